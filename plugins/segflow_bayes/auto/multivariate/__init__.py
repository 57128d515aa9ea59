"""From the channels' selected models to one score of a segment."""
