"""A user's Pyro function as a family."""
