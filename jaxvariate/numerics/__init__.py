"""Modular arithmetic, special functions, roots and quadrature, written so as to compile well."""
