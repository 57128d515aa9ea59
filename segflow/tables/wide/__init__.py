"""Tables whose columns are times."""
