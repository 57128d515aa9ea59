"""The test that sees every row: what is normal, and the evidence against it."""
