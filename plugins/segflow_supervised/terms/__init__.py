"""The terms of a segment's score."""
