"""Fit the ratio in jaxvariate/numerics/truncated_normal.py: the normal hazard h(z), less z.

It prints the largest error relative to h, then the coefficients, lowest power first.
"""

import numpy as np
from scipy import special


def fit_ratio(z, values, unit, degree):
    """The error in `unit`s, a numerator of this degree, and a denominator of the next."""
    powers = z[:, None] ** np.arange(degree + 2)
    emphasis, denominator = np.ones_like(z), (1 + z) ** (degree + 1)
    for step in range(300):
        scale = emphasis / denominator / unit
        rows = np.hstack([powers[:, :-1], -values[:, None] * powers[:, 1:]]) * scale[:, None]
        norms = np.linalg.norm(rows, axis=0)
        solution = np.linalg.lstsq(rows / norms, values * scale)[0] / norms
        above, below = solution[: degree + 1], np.append(1, solution[degree + 1 :])
        denominator = powers @ below
        error = abs(powers[:, :-1] @ above / denominator - values) / unit
        if step > 5:  # Lawson's reweighting moves least squares towards minimax.
            emphasis *= (error / error.max() + 1e-2) ** 0.2
            emphasis /= emphasis.max()
    return error.max(), above.tolist(), below.tolist()


if __name__ == "__main__":
    z = np.concatenate([np.linspace(0, 8, 600), np.geomspace(8, 300, 200)])
    hazard = np.sqrt(2 / np.pi) / special.erfcx(z / 2**0.5)
    print(*fit_ratio(z, hazard - z, hazard, 3), sep="\n")
