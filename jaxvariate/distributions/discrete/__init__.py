"""Laws on the integers, or on given values."""
