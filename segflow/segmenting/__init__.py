"""`segment` and its result."""
