"""What a study found, and the arithmetic on that."""
