"""Laws made from a user's own function."""
