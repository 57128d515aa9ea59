"""ODE solvers. To add one, write a `problem.Solver`, and offer it in `selection.py`."""
