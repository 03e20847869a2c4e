"""Smooth runs: Legendre polynomials in x, as in the design, and exponential steps in time."""
