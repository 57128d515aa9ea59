"""From what a caller gives `update` to a bounded window of numbers."""
