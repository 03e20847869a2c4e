"""Two speeds in one direction under boundary control: the gain jumps at x = 0.6, and converges."""

from common import co_current, options, publish

import galerkin_lqr as gl

arguments = options(__doc__)
problem = co_current(gl.Boundary([1, 0]))
degrees, elements = ((8, 16), (16, 32)) if arguments.quick else ((16, 32, 64, 100), (32, 64, 128))
reference = gl.solve(problem, gl.Legendre(64 if arguments.quick else 600))
methods = [*map(gl.Legendre, degrees), *map(gl.SUPG, elements)]
methods += [gl.Upwind(4 * count) for count in elements[:2]]
publish(gl.study(problem, methods, reference), arguments.out, "co_current")
print("The gain on z2 at x = 0.1, 0.3 and 0.5:", reference.gain([0.1, 0.3, 0.5])[:, 0, 1].round(5))
