"""The networks, their Pyro model and guide, and the compiled solver."""
