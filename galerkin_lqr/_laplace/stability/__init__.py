"""Poles, stability and margins on the PDE."""
