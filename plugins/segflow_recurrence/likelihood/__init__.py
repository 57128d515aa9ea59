"""A segment's log likelihood ratio, from the graph's boundaries."""
