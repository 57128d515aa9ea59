"""Base models with priors in place of weights, Pyro functions among them."""
