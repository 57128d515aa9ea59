"""From a file's many named arrays to one table."""
