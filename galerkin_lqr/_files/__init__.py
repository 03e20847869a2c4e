"""Saved files and exports."""
