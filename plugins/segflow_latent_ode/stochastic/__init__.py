"""The Latent ODE with process noise, for rough recordings whose regimes have any length."""
