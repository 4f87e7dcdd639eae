"""Mathematics: modular arithmetic, special functions, roots and quadrature."""
