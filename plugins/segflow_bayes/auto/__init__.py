"""The `auto` model, which reads each channel in several ways and keeps the best supported."""
