"""Our laws as NumPyro distributions. Importing any module here imports NumPyro."""
