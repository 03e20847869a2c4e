"""The linear problem around a steady state."""
