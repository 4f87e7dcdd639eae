"""Compiles a traced function to one GPU kernel, with a thread for each of its calls."""
