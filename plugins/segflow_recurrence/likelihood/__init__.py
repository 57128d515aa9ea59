"""A segment's log likelihood ratio, from the kNN graph's edges."""
