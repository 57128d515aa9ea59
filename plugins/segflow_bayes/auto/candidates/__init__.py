"""The candidate models of one channel, each fitted together with its changes."""
