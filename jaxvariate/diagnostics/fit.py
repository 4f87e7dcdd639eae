"""Tests of whether a sample follows a law."""

from typing import Any

import numpy as np
from scipy import stats

from ..distributions.bases.univariate import Univariate
from ..distributions.continuous.uniform import Uniform
from ..inputs.arguments import as_index
from ..inputs.data import as_cuts
from ..tracing.types import ArrayLike, Numeric
from .samples import Result, Sample, as_the_law_holds, check_law, in_double_precision

_KS_CELLS = 2**20
_LEAST_EXPECTED = 10


def count_cells(u: Numeric, bins: int) -> Numeric:
    """Counts of the rows of u in a grid over the unit cube, with `bins` cells along each axis."""
    digits = np.clip(np.asarray(u) * float(bins), 0, bins - 1).astype(np.int64)
    cell = sum(digits[:, axis] * bins**axis for axis in range(u.shape[1]))
    return np.bincount(cell, minlength=bins ** u.shape[1])


def _count_between(x: Numeric, edges: Numeric, law: Univariate) -> Numeric:
    if x.dtype.kind in "iu" and max(-int(x.min()), int(x.max())) > 2**53:
        raise ValueError(
            "the sample has integers past 2**53, which float64 blurs; subtract an origin"
        )
    x = as_the_law_holds(x, law) if law._discrete and law._dtype(None).kind == "f" else x
    return np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1)


@in_double_precision
def ks_test(x: Any, dist: Any = None, *, n: int | None = None) -> Result:
    """Kolmogorov and Smirnov's test against a continuous law. With atoms, it is conservative.

    Args:
        x: A concrete sample, or a generator or a key to draw one from in constant memory. Then the
            distance is measured at 2^20 points.
        dist: A univariate law; by default, uniform on (0, 1). If it was fitted to the sample, use
            `fitted_test`.
        n: How many to draw, if it is a generator or a key.

    Returns:
        A `diagnostics.Result`, whose statistic is the greatest distance between the distribution
        functions.

    Raises:
        ValueError: For a sample that is too short, constant or not finite, or a discrete law.
        TypeError: Under tracing, or if n is missing or needless.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> x, rng = jv.Normal(0.1).sample(rng, 10_000)
        >>> diagnostics.ks_test(x, jv.Normal()).pvalue < 1e-6
        True
    """
    if dist is not None:
        check_law(dist)
        if dist._discrete:
            raise ValueError(
                "ks_test needs a continuous law; use chi_square_test for a discrete one"
            )
    sample = Sample(x, n, 5, dist)

    def levels(batch: Numeric) -> Numeric:
        """P(X < x) and P(X <= x), which differ at an atom."""
        after = batch if dist is None else np.asarray(dist.cdf(batch))
        atoms = dist is not None and dist._may_have_atoms
        return np.stack([dist._evaluate("_cdf_before", x=batch), after] if atoms else [after])

    if sample.is_array:
        found = np.sort(np.concatenate(list(map(levels, sample)), -1, dtype=float))
        ranks = np.arange(sample.n)
        gaps = found[0] - ranks / sample.n, (ranks + 1) / sample.n - found[-1]
    else:
        counts = sum(
            np.stack([count_cells(u[:, None], _KS_CELLS) for u in levels(batch)])
            for batch in sample
        )
        excess = np.cumsum(counts, -1) / sample.n - np.arange(1, _KS_CELLS + 1) / _KS_CELLS
        gaps = -excess[0], excess[-1]
    distance = np.max(gaps)
    exact = sample.is_array or sample.n < 1e5
    pvalue = (
        stats.kstwo.sf(distance, sample.n)
        if exact
        else stats.kstwobign.sf(distance * sample.n**0.5)
    )
    return Result("Kolmogorov-Smirnov", float(distance), float(pvalue), sample.n)


@in_double_precision
def chi_square_test(
    x: Any, dist: Any = None, bins: ArrayLike = None, *, n: int | None = None
) -> Result:
    """Pearson's test against a continuous or a discrete law.

    Cells that expect under 10 values are pooled. A value outside the law's range gives a p-value of
    0.

    Args:
        x: A concrete sample, or a generator or a key to draw one from in constant memory.
        dist: A univariate law; by default, uniform on (0, 1). If it was fitted to the sample, use
            `fitted_test`.
        bins: A number of equally likely cells, or their edges. A cell includes its upper edge, and
            the tails beyond the edges are cells too.
        n: How many to draw, if it is a generator or a key.

    Returns:
        A `diagnostics.Result`.

    Raises:
        ValueError: For a sample that is too short, constant or not finite, or bad bins.
        TypeError: Under tracing, or if n is missing or needless.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> x, rng = jv.Poisson(4).sample(rng, 10_000)
        >>> diagnostics.chi_square_test(x, jv.Poisson(4)).pvalue > 0.001
        True
    """
    law = Uniform() if dist is None else dist
    check_law(law)
    sample = Sample(x, n, 2 * _LEAST_EXPECTED, dist)
    if np.ndim(bins):
        edges: Numeric = as_cuts("bins", bins, np.zeros(0, sample.dtype))
        if edges.ndim != 1 or not (np.diff(edges) > 0).all():
            raise ValueError(f"bins must be a number or increasing edges, got {bins}")
    else:
        count = (
            min(round(2 * sample.n**0.4), 4096)
            if bins is None
            else as_index("bins", bins, 2, 2**22)
        )
        levels = np.arange(1, count) / count
        if law._discrete:  # The quantiles alone would lump a rare value with a common one.
            tails = np.geomspace(1 / sample.n, 0.5, 200)
            levels = levels if bins is not None else np.concatenate([levels, tails, 1 - tails])
        edges = np.unique(law.icdf(levels))
    if dist is None and not np.ndim(bins):
        counts = sum(count_cells(u[:, None], count) for u in sample)
        shares = np.full(count, 1 / count)
    else:
        counts = sum(_count_between(batch, edges, law) for batch in sample)
        shares = np.diff(np.asarray(law.cdf(edges), float), prepend=0, append=1)
    low, high = np.asarray(law.icdf([0.0, 1.0]))
    ends = np.array([sample.low, sample.high], float)
    rounded = as_the_law_holds(ends, law)
    if max(ends[0], rounded[0]) < low or min(ends[1], rounded[1]) > high:
        return Result("Chi-square", np.inf, 0.0, sample.n)
    statistic, pvalue = stats.chisquare(*_pooled(counts, sample.n * shares))
    return Result("Chi-square", float(statistic), float(pvalue), sample.n)


def _pooled(counts: Numeric, expected: Numeric) -> tuple[Numeric, Numeric]:
    starts, held, left = [0], 0.0, expected.sum()
    for cell, amount in enumerate(expected[:-1].tolist()):
        held, left = held + amount, left - amount
        if min(held, left) >= _LEAST_EXPECTED - 1e-9:
            starts.append(cell + 1)
            held = 0.0
    if len(starts) < 2:
        raise ValueError(
            f"the sample is too short: no two cells expect {_LEAST_EXPECTED} values each"
        )
    return np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
