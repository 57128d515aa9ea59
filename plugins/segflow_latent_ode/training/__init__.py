"""From pieces to a trained and calibrated Latent ODE."""
