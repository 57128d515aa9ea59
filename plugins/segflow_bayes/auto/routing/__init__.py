"""Whether a series goes to `recurrence` in place of the candidate models."""
