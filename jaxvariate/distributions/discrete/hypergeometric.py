"""The hypergeometric law."""

import itertools
import math
from collections.abc import Iterator

import jax.numpy as jnp

from ...engine.sampling.recipe import Recipe, Rejection, Trial, unchanged
from ...extend import INVERSION, Array, Rule, parameter, whole
from ...generators.base import Source
from ...numerics.elementary import log_unchecked
from ...numerics.log_gamma import log_poisson, whole_stirling_error
from ...tracing.concrete import namespace
from ...tracing.types import FLOAT64
from .summed import Summed

# Stadlober's (1989) hat has the half-width _WIDTH sqrt(variance + 1/2) + _MARGIN.
_WIDTH, _MARGIN = math.sqrt(2 / math.e), 1.5 - math.sqrt(3 / math.e)


# Over so few values the hat is loose, and inversion is cheap.
_FEW = 6


def _among_few(law: "Hypergeometric", u: Array) -> Array:
    (good, bad, draws), (low, high) = law._sizes(), law._support()
    masses = [jnp.ones_like(low)]
    for k in (low + i for i in range(_FEW)):
        ratio = (good - k) * (draws - k) / ((k + 1) * (bad - draws + k + 1))
        masses.append(jnp.where(k < high, masses[-1] * ratio, 0))
    *sums, total = itertools.accumulate(masses)
    return low + sum(jnp.where(x < u * total, 1.0, 0.0) for x in sums)


def _attempt(law: "Hypergeometric", source: Source) -> Trial:
    """The ratio of uniforms. Masses are taken relative to the mode's, so nothing large cancels."""
    good, bad, draws = law._sizes()
    (low, high), height = law._support(), source(0).p
    reach = _WIDTH * jnp.sqrt(law._variance() + 0.5) + _MARGIN
    k = jnp.floor(law._mean() + 0.5 + reach * source(1).centred / height)
    mode = jnp.clip(jnp.floor((draws + 1) * (good + 1) / (good + bad + 2)), low, high)
    cells = mode + 1, good - mode + 1, draws - mode + 1, bad - draws + mode + 1
    step = jnp.clip(k, low, high) - mode
    fall = step * jnp.log(cells[0] / cells[1] * (cells[3] / cells[2]))
    for cell, change in zip(cells, (step, -step, -step, step), strict=True):
        fall += (cell + change - 0.5) * log_unchecked(
            (cell + change) / cell, change / cell
        ) - change
        fall += whole_stirling_error(cell + change) - whole_stirling_error(cell)
    accepted, few = (
        (k >= low) & (k <= high) & (height * height <= jnp.exp(-fall)),
        high - low <= _FEW,
    )
    return Trial(jnp.where(few, _among_few(law, height), k), accepted | few)


# At least a fifth of the attempts are accepted.
RATIO_OF_UNIFORMS = Recipe(unchanged, Rejection(_attempt, 300, often_rejects=True), 2, precise=True)


def log_urn_mass(taken: Array, held: Array) -> Array:
    """The log chance of taking so many of each kind, written as Poisson masses, which do not
    cancel."""
    draws, total = taken.sum(0), held.sum(0)
    taken, held = (jnp.concatenate([x, x.sum(0)[None]]) for x in (taken, held))
    means = [held * (x / jnp.maximum(total, 1)) for x in (draws, total - draws)]
    masses = log_poisson(jnp.stack([taken, held - taken, held]), jnp.stack([*means, held]))
    binomials = masses[0] + masses[1] - masses[2]
    return binomials[:-1].sum(0) - binomials[-1]


class Hypergeometric(Summed):
    r"""The number of good items among those taken without replacement.

    .. math::

        P(k) = \frac{\binom{\text{good}}{k} \binom{\text{bad}}{\text{draws} - k}}{\binom{\text{good}
        + \text{bad}}{\text{draws}}}

    - Support: max(0, `draws` − `bad`) to min(`draws`, `good`). Draws are integers.
    - SciPy: `hypergeom(good + bad, good, draws)`.
    - Method "ratio_of_uniforms": rejection (Stadlober, 1989).
    - Method "inversion": slower, and monotone in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        good: How many items are good.
        bad: How many are not. There are at most 1e15 in all.
        draws: How many are taken, at most all of them.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Hypergeometric(7, 13, 8)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        2.8 2.8
    """

    good: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)
    bad: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)
    draws: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)

    _methods = {
        "ratio_of_uniforms": RATIO_OF_UNIFORMS,
        "inversion": INVERSION,
    }

    def _sizes(self) -> tuple[Array, Array, Array]:
        return self.good.astype(FLOAT64), self.bad.astype(FLOAT64), self.draws.astype(FLOAT64)

    def _rules(self) -> Iterator[Rule]:
        fits = (self.draws <= self.good) | (self.draws - self.good <= self.bad)
        yield Rule("draws", self.draws, fits, "at most good + bad", lambda: self.good + self.bad)

    def _reach(self) -> tuple[Array, Array]:
        return 0, namespace(self).minimum(self.good, self.draws)

    def _support(self) -> tuple[Array, Array]:
        good, bad, draws = self._sizes()
        return jnp.maximum(draws - bad, 0), jnp.minimum(good, draws)

    def _log_density(self, x: Array) -> Array:
        x, good, bad, draws = jnp.broadcast_arrays(x, *self._sizes())
        return log_urn_mass(jnp.stack([x, draws - x]), jnp.stack([good, bad]))

    def _mean(self) -> Array:
        good, bad, draws = self._sizes()
        return draws * good / jnp.maximum(good + bad, 1)

    def _variance(self) -> Array:
        good, bad, draws = self._sizes()
        total = jnp.maximum(good + bad, 2)
        return self._mean() * (bad / total) * (good + bad - draws) / (total - 1)
