"""Continuous laws on the real line."""
