"""Solving: one level, refinement to a tolerance, and the verb."""
