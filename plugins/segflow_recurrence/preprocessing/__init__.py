"""From rows to evenly spaced, detrended channels."""
