"""Checks that use NumPy and SciPy alone, and share no code with the package.

discretization  a linear plant as plain functions, its matrices, and its optimal regulator
sampled         that plant under a sampled controller: eigenvalues, mean cost, and the best one
shift_registers a chain of shift registers, as a check on `solve`
swept_kernel    the kernel's regular part, along its characteristics
tank_register   the sampled loop of `tank`, likewise
plants          the models, typed anew from their equations
stored          the values that the tests hold, each with its source
recompute       the script that gives those values again
"""
