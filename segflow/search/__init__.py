"""From a scorer's scores to boundaries and their probabilities."""
