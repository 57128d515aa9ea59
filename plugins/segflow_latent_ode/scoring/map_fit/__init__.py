"""A segment's likelihood, and its maximum a posteriori (MAP) latent vector."""
