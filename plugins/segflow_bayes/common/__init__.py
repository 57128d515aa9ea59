"""What `auto`, `trend` and `gp` share."""
