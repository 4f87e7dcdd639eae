"""The normal correlations that give a Gaussian copula its rank correlations.

With mid-ranks for ties, Spearman's correlation is that of two step functions of the normal
variables. Mehler's formula makes it a power series in their correlation, whose coefficients are the
products of the two functions' Hermite coefficients.
"""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from ...tracing.extension.scope import eagerly
from ...tracing.types import Array, Numeric
from ..bases.univariate import Univariate

_TERMS = 4096
# Atoms that lie between these levels are merged, which moves a correlation by under 1e-6.
_TAIL = np.geomspace(1e-14, 1e-3, 256)
_LEVELS = np.r_[_TAIL, np.linspace(1e-3, 1 - 1e-3, 2048), 1 - _TAIL[::-1]]
# What a float32 correlation may be off by.
_SLACK = 1e-6


class _Ranks(NamedTuple):
    """A marginal's mid-rank as a step function of its level, with mean 0 and variance 1."""

    cuts: Numeric
    heights: Array
    hermite: Numeric

    @classmethod
    def of(cls, law: Univariate, place: int) -> "_Ranks":
        from scipy import special  # It takes longer to import than this whole package.

        with eagerly(), jax.enable_x64(True):
            x = law.icdf(_LEVELS)
            cuts = np.unique(
                [0, 1, *np.r_[law.cdf(x), law._evaluate("_cdf_before", x=x)].round(15)]
            )
        heights = (cuts[1:] + cuts[:-1] - 1) / 2
        if not (variance := np.diff(cuts) @ heights**2) > 0:
            raise ValueError(f"marginal {place} has one value, so it has no rank correlation")
        heights /= variance**0.5
        z = special.ndtri(cuts[1:-1])
        # The normal density times each orthonormal Hermite polynomial, at the steps.
        before, own = 0 * z, np.diff(heights) * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5
        hermite = np.empty(_TERMS)
        for k in range(_TERMS):
            hermite[k] = own.sum() / (k + 1) ** 0.5
            before, own = own, (z * own - k**0.5 * before) / (k + 1) ** 0.5
        return cls(cuts, heights, hermite)

    def at(self, levels: Array) -> Array:
        return self.heights[np.searchsorted(self.cuts, levels).clip(1, len(self.heights)) - 1]


def _extreme(first: _Ranks, second: _Ranks, sign: int) -> float:
    """The rank correlation if the two levels are equal, or for a sign of -1, add up to 1."""
    cuts = np.union1d(first.cuts, 0.5 + sign * (second.cuts - 0.5))
    middles = (cuts[1:] + cuts[:-1]) / 2
    return float(np.diff(cuts) @ (first.at(middles) * second.at(0.5 + sign * (middles - 0.5))))


def _solved(wanted: float, first: _Ranks, second: _Ranks, pair: tuple[int, int]) -> float:
    from scipy import optimize, special

    least, most = (_extreme(first, second, sign) for sign in (-1, 1))
    if not least - _SLACK <= wanted <= most + _SLACK:
        raise ValueError(
            f"the ties in marginals {pair[0]} and {pair[1]} allow a rank correlation only from "
            f"{least:.6g} to {most:.6g}, got {wanted:.6g}"
        )
    sign, end = (1, most) if wanted > 0 else (-1, least)
    if wanted == 0 or abs(wanted) >= abs(end):
        return float(np.sign(wanted))
    powers = np.arange(1, _TERMS + 1)
    terms = first.hermite * second.hermite * sign**powers

    def excess(size: float) -> float:
        # The terms that were left out matter only next to 1. They fall as k^(-3/2).
        y = -_TERMS * np.log(max(size, 1e-300))
        share = np.exp(-y) - np.sqrt(np.pi * y) * special.erfc(np.sqrt(y))
        return float(terms @ size**powers + (end - terms.sum()) * share - wanted)

    return sign * float(optimize.brentq(excess, 0, 1))


def normal_correlations(spearman: Array, marginals: list[Any]) -> Numeric:
    """The normal correlations for concrete matrices of Spearman's, with one law for each row."""
    ranks = [_Ranks.of(law, place) for place, law in enumerate(marginals)]
    found = np.array(spearman, np.float64)
    for matrix in found.reshape(-1, *found.shape[-2:]):
        for i, j in itertools.combinations(range(len(ranks)), 2):
            matrix[i, j] = matrix[j, i] = _solved(matrix[i, j], ranks[i], ranks[j], (i, j))
    return found
