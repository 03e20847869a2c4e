"""The finite-volume scheme of a nonlinear plant."""
