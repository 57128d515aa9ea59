"""A segment's evidence, by Laplace's approximation and importance sampling."""
