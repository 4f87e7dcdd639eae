"""Shuffles, choices and resampling."""
