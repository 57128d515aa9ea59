"""The user's rows in the network's units, as padded batches."""
