"""Laws on vectors."""
