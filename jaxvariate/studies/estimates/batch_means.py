"""A steady-state mean from one long run, with its warm-up and its batches chosen from the data."""

import warnings
from typing import Any

import jax
import numpy as np

from ...inputs.arguments import as_index, require
from ...inputs.data import as_columns, as_observations
from ...tracing.concrete import is_traced
from ...tracing.types import Numeric
from .estimate import Estimate
from .intervals import students_multiple
from .means import BATCHES
from .moments import as_float, flat, shaped_like

_FEWEST_BATCHES, _MOST_BATCHES = 6, 100
# In correlation times: the length that a batch aims at, and the shortest run without a warning.
_BATCH_LENGTH, _SHORTEST_RUN = 30, 50
# Independence is tested on batches so many times shorter, where a correlation shows better.
_FINER = 4
# Into how many stretches a series is averaged to find its start, and its correlation time.
_COARSE, _FINE = 128, 4096
# A start is cut if it lies so many deviations out, or makes the squared error so many times the
# least. It is then cut until that is nearly the least.
_FAR, _TOLERATED, _NEARLY = 2.5, 2.5, 1.05


def batch_means(series: Any, *, warm_up: int | None = None) -> Estimate:
    """The steady-state mean of a long run, whose error comes from the means of long batches.

    The batches are made longer until they seem independent. If the run is too short for its
    correlation, or has not settled in its first half, it warns and the error is infinite.

    Args:
        series: An array with time on the first axis, a DataFrame, or a pytree of arrays. Other axes
            hold several outputs or runs. All share one warm-up and one set of batches, so that
            `Estimate.apply` can combine them.
        warm_up: How many of the first points to leave out. None chooses that from the data.

    Returns:
        An `Estimate`, whose `n` is the number of batches, whose `values` are their means, and whose
        `warm_up` is the one used.

    Raises:
        ValueError: If the series is not finite, or has fewer than two points after the warm-up.
        TypeError: Under tracing.

    Example:
        >>> import jaxvariate as jv
        >>> from scipy import signal
        >>> shocks, rng = jv.Normal(1).sample(jv.MRG32k3a.from_seed(1), 100_000)
        >>> series = signal.lfilter([1], [1, -0.9], shocks, zi=[1000])[0]
        >>> estimate = jv.batch_means(series)
        >>> print(f"{estimate.mean:.0f} ± {estimate.stderr:.2f}")
        10 ± 0.03
    """
    if is_traced(series):
        raise TypeError(
            "batch_means chooses its batches from the data; return the series from jit first"
        )
    given = jax.tree.map(as_observations, as_columns("series", series))
    series = jax.tree.map(as_float, given)
    for x in jax.tree.leaves(series):
        require("series", x, np.isfinite(x), "finite")
    if len(columns := flat(series, 1)) < 2:
        raise ValueError("series must have at least two points, got one")
    columns = columns / np.ldexp(1.0, np.frexp(abs(columns).max(0))[1] - 1)  # So squares fit.
    unsettled: Numeric = np.zeros(columns.shape[1], bool)
    if warm_up is None:
        warm_up, unsettled = _warm_up(columns)
    warm_up = as_index("warm_up", warm_up, 0, len(columns) - 2)
    count, short = _batch_count(columns[warm_up:])
    estimate = Estimate.from_values(jax.tree.map(lambda x: _batches(x[warm_up:], count), series))
    excess = flat(estimate._sampling_error) * _excess_error(columns[warm_up:], count)
    unseen = np.where(unsettled | short | (np.ptp(columns[warm_up:], axis=0) == 0), np.inf, excess)
    return estimate._of_results_like(given)._replace(
        _unit=BATCHES,
        _booleans=estimate._booleans,
        warm_up=warm_up,
        _unseen=shaped_like(estimate.mean, unseen),
    )


def _batches(series: Numeric, count: int) -> Numeric:
    """Means of nearly equal stretches, weighted so that their own mean is that of the series."""
    mean, starts = series.mean(0), np.arange(count) * len(series) // count
    return mean + np.add.reduceat(series - mean, starts) * (count / len(series))


def _warm_up(columns: Numeric) -> tuple[int, Numeric]:
    """The longest that any column needs, up to half of the run; and which need more."""
    half = len(columns) // 2
    needed = np.maximum(2 * _first_crossing(columns), _least_error_start(columns))
    if unsettled := int((needed > half).sum()):
        warnings.warn(
            f"{_some(unsettled, columns)} too short: it has not settled in its first half, so its "
            "mean may be biased; run it for longer",
            RuntimeWarning,
            stacklevel=3,
        )
    return min(int(needed.max()), half, len(columns) - 2), needed > half


def _first_crossing(columns: Numeric) -> Numeric:
    """The time at which each column first reaches its second half's mean, which ends a far
    start."""
    gaps = columns - columns[len(columns) // 2 :].mean(0)
    rounding = 1e-12 * abs(columns[len(columns) // 2 :]).max(0)
    return (gaps * np.sign(gaps[0]) <= rounding).argmax(0)


def _least_error_start(columns: Numeric) -> Numeric:
    """The earliest start whose squared error is nearly the least, which is White's (1997) measure.

    It sees a drift that the noise hides. Used on every run, it would cut the high stretches out of
    a steady queue, and bias its mean.
    """
    if (count := min(_COARSE, len(columns) // 5)) < 16:
        return np.zeros(columns.shape[1], int)
    means = _batches(columns, count)
    late = means[count // 2 :]
    far = abs(means[0] - late.mean(0)) > _FAR * late.std(0)
    backwards, kept = means[::-1] - means[-1], np.arange(1.0, count + 1)[:, None]
    squares = (backwards**2).cumsum(0) - backwards.cumsum(0) ** 2 / kept
    errors = np.maximum(squares / kept**2, 0)[::-1][: count // 2 + 1]
    far |= errors[0] > _TOLERATED * errors.min(0)
    start = np.where(far, (errors <= _NEARLY * errors.min(0)).argmax(0), 0)
    return start * len(columns) // count


def _batch_count(columns: Numeric) -> tuple[int, Numeric]:
    """The number of batches, and which columns are too short for any."""
    lengths = len(columns) / _correlation_times(columns)
    if short := int((lengths < _SHORTEST_RUN).sum()):
        warnings.warn(
            f"{_some(short, columns)} too short for its correlation: after the warm-up it spans "
            f"about {lengths.min():.0f} correlation times, and an interval needs {_SHORTEST_RUN} "
            "or more; run it for longer",
            RuntimeWarning,
            stacklevel=3,
        )
    count = np.clip(lengths.min() / _BATCH_LENGTH, _FEWEST_BATCHES, _MOST_BATCHES)
    count = min(int(count), len(columns))
    # Noise can hide a slow state from the first lags, but not from long batches.
    while count > _FEWEST_BATCHES and _are_correlated(columns, _FINER * count):
        count = max(count // 2, _FEWEST_BATCHES)
    return count, lengths < _SHORTEST_RUN


def _correlation(columns: Numeric, count: int) -> Numeric:
    """That of neighbouring batch means, less its bias."""
    means = _batches(columns, count)
    means -= means.mean(0)
    squares = (means**2).sum(0)
    return (means[1:] * means[:-1]).sum(0) / np.where(squares > 0, squares, np.inf) + 1 / count


def _are_correlated(columns: Numeric, count: int) -> bool:
    """Whether any column's means fail a test of independence, at about 10% for all together."""
    count = min(count, len(columns))
    limit = students_multiple(np.float64(count), 0.1 / columns.shape[1]) / count**0.5
    return bool((_correlation(columns, count) > limit).any())


def _excess_error(columns: Numeric, count: int) -> Numeric:
    """What the error lacks, as a share of it, if even the fewest batches are not independent.

    Neighbouring batches share only their ends, so their correlation falls as they lengthen.
    """
    finer = min(_FINER * count, len(columns))
    if count > _FEWEST_BATCHES or not _are_correlated(columns, finer):
        return np.zeros(columns.shape[1])
    return np.sqrt(2 * np.maximum(_correlation(columns, finer), 0) / _FINER)


def _correlation_times(columns: Numeric) -> Numeric:
    """How many points are worth one that is independent, by Geyer's (1992) monotone sequence."""
    count = min(_FINE, len(columns))
    means = _batches(columns, count)
    power = abs(np.fft.rfft(means - means.mean(0), 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: count - count % 2] / count
    pairs = np.minimum.accumulate(np.maximum(covariances[::2] + covariances[1::2], 0))
    of_the_mean, variance = (2 * pairs.sum(0) - covariances[0]) / count, columns.var(0)
    varies = np.ptp(columns, axis=0) > 0
    return np.maximum(len(columns) * of_the_mean / np.where(varies, variance, np.inf), 1)


def _some(count: int, columns: Numeric) -> str:
    return (
        "the series is"
        if columns.shape[1] == 1
        else f"in {count} of {columns.shape[1]} columns, the series is"
    )
