"""Noise models. Each maps its noise to Gaussian AR(1); `prewhitening` chooses and chains them."""
