"""The result of a solve, as data."""
