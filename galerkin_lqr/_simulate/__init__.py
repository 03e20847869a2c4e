"""Time stepping: on a spectral model where a run is smooth, and else by finite volumes."""
