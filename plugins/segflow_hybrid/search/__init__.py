"""The search for modes and switches, from several starts."""
