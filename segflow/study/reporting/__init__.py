"""A study's stored results, and the tables, charts and page made from them."""
