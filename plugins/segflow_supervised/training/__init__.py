"""From marked recordings to a fitted model, with its settings chosen by cross-validation."""
