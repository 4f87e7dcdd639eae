"""Quantiles and tail means of sorted points with counts, on the host or under tracing."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...inputs.arguments import require
from ...inputs.intake import as_numbers
from ...tracing.concrete import is_traced, namespace
from ...tracing.derivatives import held, undifferentiable
from ...tracing.extension.scope import standard_promotion
from ...tracing.extension.zeroed import zeroed
from ...tracing.types import FLOAT64, ArrayLike, Numeric, default_float
from .intervals import students_multiple
from .moments import as_float
from .tally import points_and_counts

_FEWEST_IN_A_TAIL = 10


def as_levels(p: ArrayLike) -> Numeric:
    if is_traced(p):
        raise TypeError("p must be concrete, but it is traced; make it static")
    p = np.asarray(as_numbers("p", p), np.float64)
    require("p", p, (p >= 0) & (p <= 1), "from 0 to 1")
    return p


def quantile_ranks(n: int, p: Numeric) -> Numeric:
    """The rank of the least result that a share p of them do not exceed."""
    return np.maximum(np.ceil(n * p * (1 - 2.0**-50)), 1)


def interval_ranks(n: int, p: Numeric, tail: float) -> Numeric:
    """The count of results below a true quantile is binomial, whatever the law."""
    from scipy.stats import binom

    return np.stack([binom.ppf(tail, n, p), binom.isf(tail, n, p) + 1]).clip(0)


def _unless_nan(x: Numeric, points: Numeric, counts: Numeric) -> Numeric:
    xp = namespace((points, counts))
    return xp.where((xp.isnan(points) & (counts > 0)).any(), np.nan, x)


def quantiles(p: Numeric, n: int, points: Numeric, counts: Numeric) -> Numeric:
    ranks = quantile_ranks(n, p)
    found = at_ranks(ranks, n, points, counts)
    if not (is_traced(points) and len(points) == n):
        return found
    slopes = [_near(int(rank), held(points), points) for rank in np.ravel(ranks)]
    return _first_order(jnp.stack(slopes).reshape(p.shape), found, points)


def _near(rank: int, fixed: Numeric, points: Numeric) -> Numeric:
    """A number with the quantile's slope, which is the mean slope of the results that equal it.

    That is found by a straight line through the slopes of its neighbours. The slope of the one
    result at that rank would not converge.
    """
    reach = int(min(rank, len(points) + 1 - rank) ** 0.8 / 2)
    near = slice(rank - 1 - reach, rank + reach)
    x = jnp.where(jnp.isfinite(fixed[near]), fixed[near] - fixed[rank - 1], 0)
    centred = x - x.mean()
    spread = (centred**2).sum()
    weights = 1 / len(x) - x.mean() * centred / jnp.where(spread > 0, spread, 1)
    # On an atom, the results that tie are the ones that equal it.
    ties = x == 0
    return (jnp.where(ties.sum() > len(x) / 4 + 1, ties / ties.sum(), weights) * points[near]).sum()


@jax.custom_jvp
def _first_order(sloped: Numeric, value: Numeric, points: Numeric) -> Numeric:
    """`value`, with the slope of `sloped`. A second slope would miss that results change places."""
    return value


@_first_order.defjvp
def _first_order_jvp(primals: Any, tangents: Any) -> tuple[Numeric, Numeric]:
    reason = "a quantile or a tail mean has only its first derivative"
    fixed = undifferentiable(primals[2], reason, "Take differences of that")
    return _first_order(*primals), tangents[0] * (1 + zeroed(fixed[0]))


def at_ranks(ranks: Numeric, n: int, points: Numeric, counts: Numeric) -> Numeric:
    """Rank 1 is the least result. Ranks beyond the results are infinite."""
    xp = namespace((points, counts))
    x = points[xp.searchsorted(counts.cumsum(), ranks.clip(1, n).astype(counts.dtype))]
    return _unless_nan(xp.where(ranks < 1, -np.inf, xp.where(ranks > n, np.inf, x)), points, counts)


def _tail_weights(p: Numeric, n: int, points: Numeric, counts: Numeric) -> Numeric:
    """Each point's share of the greatest n (1 - p) results. The last may count in part."""
    above = (counts[::-1].cumsum()[::-1] - counts).astype(points.dtype)
    wanted = np.maximum(n - n * p, 1e-3)[..., None].astype(points.dtype)
    return namespace((points, counts)).clip(wanted - above, 0, counts.astype(points.dtype)) / wanted


def tail_means(p: Numeric, n: int, points: Numeric, counts: Numeric) -> Numeric:
    xp, weights = namespace((points, counts)), _tail_weights(p, n, points, counts)
    with np.errstate(invalid="ignore"):
        found = _unless_nan(
            (weights * xp.where(weights > 1e-13, points, 0)).sum(-1), points, counts
        )
    return _first_order(found, found, points) if is_traced(points) else found


@np.errstate(invalid="ignore", divide="ignore")
def tail_mean_end(
    side: int, tail: float, slack: float, p: Numeric, n: int, points: Numeric, counts: Numeric
) -> Numeric:
    """One end of an interval. To first order, a tail mean is its quantile plus the mean excess over
    that, divided by 1 - p (Rockafellar and Uryasev, 2000)."""
    xp, points = namespace((points, counts)), held(points)
    mean, edge = tail_means(p, n, points, counts), quantiles(p, n, points, counts)
    weights, share = _tail_weights(p, n, points, counts), 1 - p
    unit = xp.where(mean > edge, mean - edge, 1)
    excess = xp.where(weights > 1e-13, points - edge[..., None], 0) / unit[..., None]
    first, second, third = (share * (weights * excess**k).sum(-1) for k in (1, 2, 3))
    variance = second - first**2
    skew = (third - 3 * first * second + 2 * first**3) / variance**1.5 / n**0.5
    # Hall's cubic makes the studentised mean nearly symmetric, and is undone here.
    limit = -side * students_multiple(np.maximum(n * share, 2), tail) - skew / 6
    root = xp.cbrt(1 + skew * limit)
    end = mean - 3 * limit / (root**2 + root + 1) * unit * xp.sqrt(variance / n) / share
    unknown = (n * share < _FEWEST_IN_A_TAIL) | (mean <= edge)
    least = at_ranks(interval_ranks(n, p, tail)[0], n, points, counts)
    end = xp.where(unknown, np.inf if side > 0 else least, end)
    return _unless_nan(
        end + side * slack * abs(xp.where(unknown & (side > 0), 0, end)), points, counts
    )


# (n, sorted points, their counts) -> a figure for each p
Statistic = Callable[[int, Numeric, Numeric], Numeric]


def of_values(statistic: Statistic, n: int | None, values: Numeric) -> Numeric:
    """A statistic of each number's results on the last axis. With no n, failures are left out."""

    def one(values: Numeric) -> Numeric:
        xp = namespace(values)
        points = xp.sort(as_float(values, FLOAT64 if xp is np else default_float()))
        counts = xp.ones(len(points), np.int64 if xp is np else np.int32)
        return _of_points(statistic, n, points, counts)

    return _for_each_number(one, values, 1)


def of_tally(statistic: Statistic, n: int | None, tally: Numeric) -> Numeric:
    def one(tally: Numeric) -> Numeric:
        points, counts = points_and_counts(tally)
        points = points.astype(FLOAT64) if namespace(tally) is np else points
        return _of_points(statistic, n, points, counts)

    return _for_each_number(one, tally, 2)


def _of_points(statistic: Statistic, n: int | None, points: Numeric, counts: Numeric) -> Numeric:
    if n is not None:
        return statistic(n, points, counts)
    if is_traced(points) or is_traced(counts):
        raise TypeError("with omit_nonfinite=True, quantiles must be read outside tracing")
    if (finite := np.isfinite(points)).any():
        points, counts = points[finite], counts[finite]
        return statistic(int(counts.sum()), points, counts)
    return statistic(1, np.array([np.nan]), np.array([1]))


def _for_each_number(function: Callable[[Numeric], Numeric], x: Numeric, axes: int) -> Numeric:
    lead, rows = x.shape[: x.ndim - axes], x.reshape(-1, *x.shape[x.ndim - axes :])
    if is_traced(x):
        found = standard_promotion(jax.vmap(function))(rows)
    else:
        found = np.stack(list(map(function, rows)))
    return found.reshape(lead + found.shape[1:])[()]
