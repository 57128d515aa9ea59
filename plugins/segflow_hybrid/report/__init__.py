"""What a user sees: words, SymPy expressions, a figure, warnings and predictions."""
