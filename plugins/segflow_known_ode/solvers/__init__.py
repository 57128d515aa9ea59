"""ODE solvers. To add one, map a `Problem` to a `Solution`, and choose it in `System.run`."""
