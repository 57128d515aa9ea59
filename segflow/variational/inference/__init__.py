"""One segment's posterior and evidence, by Laplace's approximation and importance sampling."""
