"""The CPU's solver: the equations are traced to source, and compiled by numba."""
