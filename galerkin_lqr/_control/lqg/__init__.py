"""The design of a low-order LQG controller."""
