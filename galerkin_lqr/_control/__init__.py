"""Sampled controllers: their design from a few sensors, and their loops on the PDE."""
