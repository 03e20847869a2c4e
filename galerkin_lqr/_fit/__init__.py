"""Fitting the constants of a family of plants to measured logs."""
