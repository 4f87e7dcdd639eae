"""SciPy's laws as ours."""
