"""The finite-volume scheme of a linear problem."""
