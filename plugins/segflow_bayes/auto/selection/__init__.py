"""Model selection: each channel's best candidate."""
