"""Which of several means may be the greatest."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...inputs.arguments import as_flag
from ...tracing.concrete import fetched
from ...tracing.types import Numeric
from .intervals import students_multiple, tail_of
from .means import Means
from .moments import flat


def best_among(estimates: Sequence[Means], level: float, minimize: bool) -> Numeric:
    """A mask over all their numbers. Several estimates are of the same streams."""
    estimates = fetched(estimates)

    def each(figure: Callable[[Means], Any]) -> Numeric:
        return np.concatenate([flat(figure(x)) for x in estimates])

    mean, stderr = each(lambda x: x.mean), each(lambda x: x._sampling_error)
    rounding = each(lambda x: jax.tree.map(np.multiply, x.mean, x._roundings))
    paired = all(x._by_run for x in estimates)
    rows = np.concatenate([x._rows() for x in estimates], 1) if paired else None
    rows = estimates[0]._rows() if len(estimates) == 1 else rows
    mean = -mean if as_flag("minimize", minimize) else mean
    errors = stderr, each(lambda x: x._unseen_error), abs(rounding)
    return _contenders(mean, *errors, rows, each(Means._flat_counts).min(), level)


def _contenders(
    mean: Numeric,
    stderr: Numeric,
    unseen: Numeric,
    rounding: Numeric,
    influence: Numeric | None,
    count: Numeric,
    level: float,
) -> Numeric:
    """A mask that holds every greatest mean, even if several tie, at that level or more.

    A mean is out if some other beats it in a paired t test. The error is shared among its rivals
    by Bonferroni's rule, and among the means by Holm's (1979), which sharpens as they drop out.
    """
    error, size = 2 * tail_of(level), len(mean)
    gap_errors = _gap_errors(stderr, influence)

    def most_behind(i: int) -> float:
        """The most that i trails another, in standard errors. A NaN neither beats nor is beaten."""
        gaps = mean - mean[i] - rounding - rounding[i]
        return float(
            np.fmax.reduce(
                np.where(gaps > 0, gaps / np.hypot(gap_errors(i), unseen + unseen[i]), 0), initial=0
            )
        )

    with np.errstate(invalid="ignore", divide="ignore"):
        behind = np.array([most_behind(i) for i in range(size)])
    order, left = np.argsort(-behind), np.arange(size, 0, -1)
    beaten = behind[order] > students_multiple(count, error / left / max(size - 1, 1))
    mask = np.ones(size, bool)
    mask[order] = ~np.logical_and.accumulate(beaten)
    return mask


def _gap_errors(stderr: Numeric, influence: Numeric | None) -> Callable[[int], Numeric]:
    if influence is None:  # No correlation can make it larger than this.
        return lambda i: stderr + stderr[i]
    variances = (influence**2).sum(0)
    return lambda i: np.sqrt(
        np.maximum(variances + variances[i] - 2 * influence[:, i] @ influence, 0)
    )
