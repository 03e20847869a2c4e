"""Optimal control of 1-D first-order hyperbolic PDE systems, from the plant to a controller.

>>> import galerkin_lqr as gl
>>> problem = gl.Problem(speed=1.0, actuators=[gl.Patch(0, 1)], R=0.1)
>>> gl.solve(problem).gain(0.25).round(4)
array([[4.2666]])

The names in ``__all__`` are the public interface; every other module is private.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# __init__.pyi lists the names. They load on first use, so that `--help` answers at once.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
