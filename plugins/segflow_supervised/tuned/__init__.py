"""The model `tuned`: an untrained model whose penalty and `min_change` were chosen on marks."""
