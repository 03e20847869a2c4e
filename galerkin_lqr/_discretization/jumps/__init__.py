"""The kernel's discontinuities, and their subtraction."""
