"""A table for any SciPy law that we have no family for."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...distributions.custom.numerical_inverse import NumericalInverse
from ...distributions.discrete.categorical import Categorical
from ...numerics.density_integral import DensityIntegral
from ...tables import quantile_table
from ...tracing.types import Numeric

Function = Callable[[Numeric], Numeric]

# The error in probability that a table is fitted to, and the most by which it may differ from
# SciPy's own distribution function, which is sometimes a rough integral.
_ERROR, _MOST_DISAGREEMENT = 1e-10, 1e-6
_LEVELS = np.array([1e-4, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 1 - 1e-4])
# The most values in a discrete table, and the mass that it may leave out on each side.
_MOST_VALUES, _LEFT_OUT = 2**22, 1e-12


class Formulas(NamedTuple):
    """What a table needs of one SciPy law, of either kind."""

    log_density: Function
    cdf: Function
    icdf: Function
    low: float
    high: float


@contextmanager
def quietly() -> Iterator[None]:
    """The tables call SciPy far beyond where it expects to be, and check the outcome instead."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _guarded(log_density: Function, near: tuple[float, float]) -> Function:
    """Far from where the mass is, a formula may overflow, raise, or give nonsense."""

    def guarded(x: Numeric) -> Numeric:
        logs, inside = np.full(x.shape, -np.inf), (x >= near[0]) & (x <= near[1])
        logs[inside] = log_density(x[inside])
        return np.where(np.isnan(logs), -np.inf, logs)

    return guarded


def _reach(law: Formulas, median: float, width: float, side: int) -> float:
    """Where the mass has ended on one side: it is below 1e-30 there, or the formula fails."""
    end, last = law.high if side > 0 else law.low, median + side * width
    for distance in width * 2.0 ** np.arange(1, 480):
        if side * (median + side * distance - end) >= 0:
            return end
        try:
            log_mass = law.log_density(np.array([median + side * distance]))[0] + np.log(distance)
        except ArithmeticError:
            break
        if np.isnan(log_mass) or log_mass > 5:
            break
        last = median + side * distance
        if log_mass < -70:
            break
    return float(last)


def continuous_table(
    law: Formulas, name: str, loc: float = 0, scale: float = 1
) -> NumericalInverse:
    """A table of quantiles, made from the density.

    SciPy's own quantiles are often slow or rough.
    """
    with quietly():
        first, median, last = law.icdf(np.array([1e-3, 0.5, 1 - 1e-3]))
        near = _reach(law, median, median - first, -1), _reach(law, median, last - median, 1)
        integral = DensityIntegral(_guarded(law.log_density, near), *near, np.array([median]))
        pieces = quantile_table.fit(integral.quantile, integral.tails, _ERROR)
        x = integral.quantile(_LEVELS, 1 - _LEVELS)
        disagreement = np.max(abs(law.cdf(x) - integral.tails(x)[0]))
    if not disagreement < _MOST_DISAGREEMENT:
        raise ValueError(f"its density and its cdf differ by {disagreement:.2g} in probability")
    coefficients = scale * pieces.coefficients
    coefficients[0] += loc
    pieces = pieces._replace(coefficients=coefficients, error=max(pieces.error, disagreement))
    return NumericalInverse._of_pieces(pieces, loc + scale * law.low, loc + scale * law.high, name)


def discrete_table(law: Formulas, loc: float = 0) -> Categorical:
    with quietly():
        median = float(law.icdf(np.array(0.5)))
        for reach in 2 ** np.arange(6, int(np.log2(_MOST_VALUES)) + 1, 2):
            values = np.arange(max(median - reach, law.low), min(median + reach, law.high) + 1)
            masses = np.exp(law.log_density(values))
            # As the masses at the ends would be if they fell no faster than a square.
            open_ends = np.array([values[0] > law.low, values[-1] < law.high])
            if (open_ends * masses[[0, -1]] * reach < _LEFT_OUT).all() and masses.sum() > 1 - 1e-6:
                used = masses > 0
                values = values[used] + loc
                return Categorical(masses[used], values=values.astype(float if loc % 1 else int))
    raise ValueError(f"a table of {_MOST_VALUES:,} values would not hold its tail")
