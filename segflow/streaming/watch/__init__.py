"""The work of `segflow watch`: from a growing text table to its series' streams."""
