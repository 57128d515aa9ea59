"""`train`: gathering pieces, fitting a model to them and reporting on it."""
