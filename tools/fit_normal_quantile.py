"""Fit the rational functions in jaxvariate/numerics/normal.py.

With w = -log(4pq), the normal quantile divided by (p - q) is smooth in w. This script fits
it by iteratively reweighted least squares in 80 digits, and prints the coefficients, lowest
power first, with the largest relative error at the nodes.
"""

import mpmath as mp

mp.mp.dps = 80
# Name, largest w, and the degrees of the numerator and the denominator.
FITS = [("float32", 22, 6, 5), ("float32, far", 70, 7, 6), ("float64", 44, 14, 14)]


def target(w):
    difference = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(difference) / difference


def fit(reach, top, bottom, nodes=120, rounds=12):
    angles = [mp.pi * (i + 0.5) / nodes for i in range(nodes)]
    span = mp.sqrt(reach + 4) - 2
    ws = [(2 + span * (1 - mp.cos(angle)) / 2) ** 2 - 4 for angle in angles]
    ys = [target(w) for w in ws]
    denominators = [1] * nodes
    emphasis = [1] * nodes
    for step in range(rounds):
        rows, right = [], []
        for w, y, denominator, weight in zip(ws, ys, denominators, emphasis, strict=True):
            scale = mp.sqrt(weight) / (y * denominator)
            rows.append(
                [scale * w**k for k in range(top + 1)]
                + [-scale * y * w**k for k in range(1, bottom + 1)]
            )
            right.append(scale * y)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(right))[0])
        above, below = solution[: top + 1], [mp.mpf(1), *solution[top + 1 :]]
        denominators = [mp.polyval(below[::-1], w) for w in ws]
        errors = [
            abs(mp.polyval(above[::-1], w) / denominator / y - 1)
            for w, y, denominator in zip(ws, ys, denominators, strict=True)
        ]
        if step > 3:  # Lawson's reweighting moves least squares towards minimax.
            worst = max(errors)
            emphasis = [old * e / worst for old, e in zip(emphasis, errors, strict=True)]
    return [float(c) for c in above], [float(c) for c in below], float(max(errors))


if __name__ == "__main__":
    for name, reach, top, bottom in FITS:
        print(name, *fit(reach, top, bottom), sep="\n")
