"""A chosen segment's posterior predictive distribution."""
