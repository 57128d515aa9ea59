"""What each column is for: the time, a channel, a state, or a label of series."""
