"""Runs a sampling method over an array: rows, chunks, shards and the rejection loop."""
