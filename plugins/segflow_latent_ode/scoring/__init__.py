"""A trained Latent ODE's evidence and reconstruction for one trajectory."""
