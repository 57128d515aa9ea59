"""The `auto` model, which fits several models to each channel and keeps the best supported."""
