"""Fit the ratio in jaxvariate/numerics/truncated_normal.py: the normal hazard h(z), less z.

It prints the largest error relative to h, then the coefficients, lowest power first.
"""

import numpy as np
from scipy import special

DEGREE = 3

z = np.concatenate([np.linspace(0, 8, 600), np.geomspace(8, 300, 200)])
hazard = np.sqrt(2 / np.pi) / special.erfcx(z / 2**0.5)
excess, powers = hazard - z, z[:, None] ** np.arange(DEGREE + 2)
emphasis, denominator = np.ones_like(z), (1 + z) ** (DEGREE + 1)
for step in range(300):
    scale = emphasis / denominator / hazard
    rows = np.concatenate([powers[:, :-1], -excess[:, None] * powers[:, 1:]], 1) * scale[:, None]
    norms = np.linalg.norm(rows, axis=0)
    solution = np.linalg.lstsq(rows / norms, excess * scale)[0] / norms
    above, below = solution[: DEGREE + 1], np.append(1, solution[DEGREE + 1 :])
    denominator = powers @ below
    error = abs(powers[:, :-1] @ above / denominator - excess) / hazard
    if step > 5:  # Lawson's reweighting moves least squares towards minimax.
        emphasis *= (error / error.max() + 1e-2) ** 0.2
        emphasis /= emphasis.max()
print(error.max(), above.tolist(), below.tolist(), sep="\n")
