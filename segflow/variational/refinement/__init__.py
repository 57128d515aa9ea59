"""After screening: importance-sampled scores, and proposals for moving or removing each cut."""
