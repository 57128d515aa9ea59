"""A user's network with a Pyro model and guide, trained and scored as a base model."""
