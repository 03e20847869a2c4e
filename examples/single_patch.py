"""One patch over the whole length of a pipe: z_t + z_x = u."""

import galerkin_lqr as gl

solution = gl.solve(gl.models.single_patch())
print(solution)
print(f"Gain at x = 0.25: {solution.gain(0.25).item():.4f}")

solution.plot().savefig("single_patch.png")
print("Wrote single_patch.png")
