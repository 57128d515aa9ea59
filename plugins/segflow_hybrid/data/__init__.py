"""From trajectories to the arrays that the regressions read."""
