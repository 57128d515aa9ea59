"""Series as users give them, as models see them, and with their true changes."""
