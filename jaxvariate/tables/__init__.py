"""Alias, step and quantile tables, and their search."""
