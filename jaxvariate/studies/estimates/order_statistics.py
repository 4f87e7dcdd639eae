"""Quantiles and tail means of sorted points with counts, on the host or under tracing."""

from collections.abc import Callable

import jax
import numpy as np

from ...inputs.arguments import require
from ...inputs.intake import as_numbers
from ...tracing.concrete import is_traced, namespace
from ...tracing.extension.scope import standard_promotion
from ...tracing.types import FLOAT64, Array, ArrayLike, default_float
from .moments import as_float
from .tally import points_and_counts


def as_levels(p: ArrayLike) -> Array:
    if is_traced(p):
        raise TypeError("p must be concrete, but it is traced; make it static")
    p = np.asarray(as_numbers("p", p), np.float64)
    require("p", p, (p >= 0) & (p <= 1), "from 0 to 1")
    return p


def quantile_ranks(n: int, p: Array) -> Array:
    """The rank of the least result that a share p of them do not exceed."""
    return np.maximum(np.ceil(n * p * (1 - 2.0**-50)), 1)


def interval_ranks(n: int, p: Array, tail: float) -> Array:
    """The count of results below a true quantile is binomial, whatever the law."""
    from scipy.stats import binom

    return np.stack([binom.ppf(tail, n, p), binom.isf(tail, n, p) + 1]).clip(0)


def _unless_nan(x: Array, points: Array, counts: Array) -> Array:
    xp = namespace((points, counts))
    return xp.where((xp.isnan(points) & (counts > 0)).any(), np.nan, x)


def quantiles(p: Array, n: int, points: Array, counts: Array) -> Array:
    return at_ranks(quantile_ranks(n, p), n, points, counts)


def at_ranks(ranks: Array, n: int, points: Array, counts: Array) -> Array:
    """Rank 1 is the least result. Ranks beyond the results are infinite."""
    xp = namespace((points, counts))
    x = points[xp.searchsorted(counts.cumsum(), ranks.clip(1, n).astype(counts.dtype))]
    return _unless_nan(xp.where(ranks < 1, -np.inf, xp.where(ranks > n, np.inf, x)), points, counts)


def tail_means(p: Array, n: int, points: Array, counts: Array) -> Array:
    """The mean of the greatest n (1 - p) results, the last of which may count in part."""
    xp = namespace((points, counts))
    above = (counts[::-1].cumsum()[::-1] - counts).astype(points.dtype)
    wanted = np.maximum(n - n * p, 1e-3)[..., None].astype(points.dtype)
    weights = xp.clip(wanted - above, 0, counts.astype(points.dtype)) / wanted
    with np.errstate(invalid="ignore"):
        return _unless_nan((weights * xp.where(weights > 1e-13, points, 0)).sum(-1), points, counts)


# (n, sorted points, their counts) -> a figure for each p
Statistic = Callable[[int, Array, Array], Array]


def of_values(statistic: Statistic, n: int | None, values: Array) -> Array:
    """A statistic of each number's results on the last axis. With no n, failures are left out."""

    def one(values: Array) -> Array:
        xp = namespace(values)
        points = xp.sort(as_float(values, FLOAT64 if xp is np else default_float()))
        counts = xp.ones(len(points), np.int64 if xp is np else np.int32)
        return _of_points(statistic, n, points, counts)

    return _for_each_number(one, values, 1)


def of_tally(statistic: Statistic, n: int | None, tally: Array) -> Array:
    def one(tally: Array) -> Array:
        points, counts = points_and_counts(tally)
        points = points.astype(FLOAT64) if namespace(tally) is np else points
        return _of_points(statistic, n, points, counts)

    return _for_each_number(one, tally, 2)


def _of_points(statistic: Statistic, n: int | None, points: Array, counts: Array) -> Array:
    if n is not None:
        return statistic(n, points, counts)
    if is_traced(points) or is_traced(counts):
        raise TypeError("with omit_nonfinite=True, quantiles must be read outside tracing")
    if (finite := np.isfinite(points)).any():
        points, counts = points[finite], counts[finite]
        return statistic(int(counts.sum()), points, counts)
    return statistic(1, np.array([np.nan]), np.array([1]))


def _for_each_number(function: Callable[[Array], Array], x: Array, axes: int) -> Array:
    lead, rows = x.shape[: x.ndim - axes], x.reshape(-1, *x.shape[x.ndim - axes :])
    if is_traced(x):
        found = standard_promotion(jax.vmap(function))(rows)
    else:
        found = np.stack(list(map(function, rows)))
    return found.reshape(lead + found.shape[1:])[()]
