"""The PDE's transfer function and characteristic function."""
