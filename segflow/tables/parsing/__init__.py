"""What a cell or a name says: a number, a date, a missing value or a word for time."""
