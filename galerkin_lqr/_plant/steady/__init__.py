"""A nonlinear plant's steady state."""
