"""Everything between a law's mathematics and the arrays that a user gets."""
