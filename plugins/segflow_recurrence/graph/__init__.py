"""The k-nearest-neighbour graph of a channel's windows, under each embedding."""
