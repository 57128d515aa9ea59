"""ODE solves, padded batches and torch's process-wide settings."""
