"""A pilot segmentation of each channel, which sets the weights and the penalties."""
