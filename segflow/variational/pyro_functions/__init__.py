"""A Pyro function for one segment, as a family."""
