"""Readings: from the user's functions of `s` to linear functionals."""
