"""Fit a quantile function by polynomials, on the host.

The pieces start as the octave buckets of `search.py`, so that a smooth law needs no search at
all, and are halved where the error in u is too large.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..tracing.types import Numeric
from .search import OCTAVE_BUCKETS, OCTAVE_FLOOR, OCTAVE_SHIFT, probability_of

DEGREE = 4
# Chebyshev's extreme points, which include both ends and so join the pieces.
_NODES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_CHECKS = np.concatenate([(_NODES[1:] + _NODES[:-1]) / 2, [0.03, 0.97]])
_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True))
_MOST_PIECES = 200_000


class Pieces(NamedTuple):
    """Piece i covers `widths[i]` keys from `starts[i]`, as a polynomial in the share covered."""

    starts: Numeric
    widths: Numeric
    coefficients: Numeric
    # The largest error in u that was seen, and the x where.
    error: float
    worst_x: float


def _evaluate(coefficients: Numeric, t: Numeric) -> Numeric:
    return np.polynomial.polynomial.polyval(t, coefficients[:, None], tensor=False)


def _probabilities(starts: Numeric, widths: Numeric, t: Numeric) -> tuple[Numeric, Numeric]:
    """p and q at shares t of each piece, inside which the tail is linear in the key."""
    first, last = probability_of(starts), probability_of(starts + widths)
    return first.p + t[:, None] * (last.p - first.p), first.q + t[:, None] * (last.q - first.q)


def fit(
    quantile: Callable[[Numeric, Numeric], Numeric],
    tails: Callable[[Numeric], tuple[Numeric, Numeric]],
    tolerance: float,
) -> Pieces:
    """`quantile(p, q)` and `tails(x)` describe the law, on flat float64 arrays."""

    def error_of(x: Numeric, p: Numeric, q: Numeric) -> Numeric:
        got_p, got_q = (y.reshape(x.shape) for y in tails(x.ravel()))
        return np.where(p <= q, got_p - p, q - got_q)

    starts = OCTAVE_FLOOR + (np.arange(OCTAVE_BUCKETS) << OCTAVE_SHIFT)
    kept = []
    for shift in range(OCTAVE_SHIFT, 0, -1):
        widths = np.full(len(starts), 1 << shift)
        p, q = _probabilities(starts, widths, _NODES)
        values = quantile(p.ravel(), q.ravel()).reshape(p.shape)
        if not np.isfinite(values).all():
            tail = np.minimum(p, q)[~np.isfinite(values)].max()
            raise ValueError(
                f"no table can hold this law: its quantile overflows at a tail of {tail:.2g}"
            )
        coefficients = _FROM_VALUES @ (values - values[0])
        coefficients[0] = values[0]
        mass = np.where(p[0] < q[0], p[-1] - p[0], q[0] - q[-1])
        # A piece that wiggles spans a jump or a cusp. Hold it level, so that it skips any gap.
        steps = np.diff(_evaluate(coefficients, np.linspace(0, 1, 17)[:, None]), axis=0)
        rounding = 4 * np.spacing(abs(values).max(0))
        coefficients[1:, (steps < -rounding).any(0)] = 0
        x = _evaluate(coefficients, _CHECKS[:, None])
        p, q = _probabilities(starts, widths, _CHECKS)
        error = abs(error_of(x, p, q))
        # Far tails are also kept to one part in a million, as far as a few halvings can.
        strict = shift > OCTAVE_SHIFT - 2
        allowed = np.minimum(tolerance / 2, np.minimum(p, q) * (1e-6 if strict else np.inf))
        split = ~(error <= allowed).all(0)
        # Halving cannot help where the polynomial is already right to rounding.
        x, p, q, allowed = (y[:, split] for y in (x, p, q, allowed))
        over, under = error_of(x - rounding[split], p, q), -error_of(x + rounding[split], p, q)
        split[split] = (np.maximum(over, under) > allowed).any(0)
        split &= (mass > tolerance / 2) | strict
        kept.append([y[..., ~split] for y in (starts, widths, coefficients, error.max(0))])
        starts = np.append(starts[split], starts[split] + (1 << shift - 1))
        if not len(starts):
            break
        if len(starts) > _MOST_PIECES:
            raise ValueError(
                f"an error in u of {tolerance:g} needs over {_MOST_PIECES} pieces, since the law "
                f"is too rough near x = {np.median(values[0, split]):.6g}; allow a larger u_error"
            )
    starts, widths, coefficients, error = (np.concatenate(y, -1) for y in zip(*kept, strict=True))
    order = np.argsort(starts)
    worst = float(coefficients[0, error.argmax()])
    return Pieces(starts[order], widths[order], coefficients[:, order], float(error.max()), worst)


def moments(pieces: Pieces) -> tuple[float, float]:
    """The mean and variance: infinite or NaN if the last octaves still add to them."""
    nodes, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    p, q = _probabilities(pieces.starts, pieces.widths, np.array([0, 1]))
    mass = np.where(p[0] < q[0], p[1] - p[0], q[0] - q[1])
    x = _evaluate(pieces.coefficients, (nodes[:, None] + 1) / 2)

    def expected(values: Numeric) -> float:
        parts = weights @ values * mass / 2
        ends = [parts[tail < 2.0**-64].sum() for tail in (p[0], q[0])]
        return float(
            parts.sum() + sum(np.sign(e) * np.inf for e in ends if abs(e) > 1e-5 * abs(parts).sum())
        )

    mean = expected(x)
    return mean, expected((x - mean) ** 2) if np.isfinite(mean) else abs(mean)
