"""The PDE itself in the Laplace domain."""
