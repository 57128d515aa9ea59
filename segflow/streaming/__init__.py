"""Changes as the rows arrive: a cheap sequential test, and a model to confirm what it raises."""
