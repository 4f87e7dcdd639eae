"""Laws made from data."""
