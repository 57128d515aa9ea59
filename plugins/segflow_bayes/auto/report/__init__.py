"""What a result says: description, changes, parameters, predictions and warnings."""
