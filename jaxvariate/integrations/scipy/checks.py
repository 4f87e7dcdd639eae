"""Whether a law of ours is SciPy's, in JAX's default float."""

from typing import Any

import numpy as np

from ...tracing.types import Numeric, default_float
from .tables import Function, quietly

_LEVELS = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
# The most that the two distribution functions may differ by, beyond rounding.
_DIFFERENCE = 1e-3
# The most probability that rounding may move: in working out a draw, and in storing it.
_IN_A_DRAW, _IN_A_FLOAT = 1e-3, 1e-2


def _moved_by_rounding(cdf: Function, x: Numeric, size: Numeric) -> Numeric:
    step = np.finfo(default_float()).eps * size / 2
    return cdf(x + step) - cdf(x - step)


def _points(icdf: Function) -> Numeric:
    return icdf(_LEVELS.reshape(-1, *[1] * np.ndim(icdf(0.5))))


def check_resolution(cdf: Function, icdf: Function, loc: Numeric, cancels: bool) -> None:
    """Raise if rounding would change the law. If it `cancels`, a draw is a sum with loc."""
    with quietly():
        x = _points(icdf)
        # Without a location, a law that crowds against an end is rounded as ours would be.
        moved = np.where(loc != 0, _moved_by_rounding(cdf, x, abs(x)), 0)
        larger = cancels & (abs(loc) > 4 * abs(x))
        cancelled = np.where(larger, _moved_by_rounding(cdf, x, 4 * abs(loc)), 0)
    if (moved > _IN_A_FLOAT).any() or (cancelled > _IN_A_DRAW).any():
        share = max(moved.max(), cancelled.max())
        raise ValueError(
            f"rounding to {default_float()} would move {share:.0%} of its mass. Leave out its loc "
            "and add that later, or turn on JAX's 64-bit mode (jax_enable_x64)"
        )


def check_faithful(ours: Any, cdf: Function, icdf: Function, loc: Numeric = 0.0) -> None:
    if not ours._discrete:
        check_resolution(cdf, icdf, loc, cancels=True)
    with quietly():
        x = _points(icdf).astype(default_float()).astype(np.float64)
        wanted, slack = cdf(x), _moved_by_rounding(cdf, x, 4 * abs(x))
    differences = abs(np.asarray(ours.cdf(x), np.float64) - wanted) - slack * (not ours._discrete)
    if (differences > _DIFFERENCE).any():
        raise ValueError(
            f"our law would differ from it by {np.nanmax(differences):.2g} in probability"
        )
