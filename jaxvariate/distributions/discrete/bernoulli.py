"""The Bernoulli law."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...arrays.marks import mark
from ...engine.laws.law import Law
from ...engine.sampling.recipe import Recipe
from ...extend import Array, Discrete, Probability, parameter, within
from ...generators.mrg32k3a_uniforms import Digits, roughly
from ...numerics.divergences import bernoulli_divergence
from ...numerics.elementary import xlogy
from ...numerics.float32.density import Density
from ...tracing.types import ArrayLike, DType, DTypeLike
from ..bases.univariate import invert
from .logits import chance_of, exactly_one, log_odds


def _by_integers(law: "Bernoulli", digits: Digits) -> Array:
    chance, one = law._chance(), np.uint64(1)
    # The rarer outcome is measured from its own end.
    rare = Digits.of_fixed((chance.tail * 2.0**64).astype(np.uint64)).key()
    least = jnp.where(
        chance.lower, Digits(np.uint32(0), np.uint32(0)).flipped().key() - rare + one, rare
    )
    return mark((digits.key() >= least).astype(np.int32), law._valid())


def _at_a_glance(law: "Bernoulli", high: Array) -> tuple[Array, Array]:
    gap = roughly(high) - law._chance().q.astype(np.float32)
    return (gap > 0).astype(np.int32), abs(gap) > 2.0**-19


_INVERSION = Recipe(
    invert,
    precise=True,
    fused=True,
    in_float32=lambda law: _by_integers,
    at_a_glance=lambda law: _at_a_glance,
)


class Bernoulli(Discrete):
    """One trial, which gives 1 with probability p and otherwise 0.

    .. math:: P(k) = p^k (1 - p)^{1 - k}

    - Support: 0 and 1. Draws are integers, or booleans with `dtype=bool`.
    - SciPy: `bernoulli(p)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        p: From 0 to 1.
        logits: The log odds, in place of `p`. They stay accurate where p rounds to 1.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `p` and `logits` is given.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Bernoulli(0.3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        0.3 0.3
    """

    p: Array = parameter(within(0, 1), edges=(0, 1))
    logits = log_odds()

    _methods = {"inversion": _INVERSION}

    def __init__(self, p: ArrayLike = None, *, logits: ArrayLike = None) -> None:
        self._init(**exactly_one("p", p, logits))

    _chance = chance_of

    def _dtype(self, dtype: DTypeLike) -> DType:
        return np.dtype(bool) if dtype in (bool, "bool", jnp.bool_) else super()._dtype(dtype)

    def _reach(self) -> tuple[Array, Array]:
        return 0, 1

    def _openings(self) -> Iterator[tuple[Array, Array, Array]]:
        return trial_openings(self, 1)

    def _support(self) -> tuple[Array, Array]:
        return trial_support(self._chance(), 1.0)

    def _quantile(self, u: Probability) -> Array:
        chance, tie = self._chance(), 1 + 2.0**-40
        return jnp.where(jnp.where(u.lower, u.p > chance.q * tie, u.q * tie < chance.p), 1.0, 0.0)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return self._chance().log_q() + 0 * x, self._chance().log_p() + 0 * x

    def _log_density(self, x: Array) -> Array:
        return jnp.where(x == 1, self._chance().log_p(), self._chance().log_q() + 0 * x)

    def _float32_density(self, x: Array) -> Density:
        chance, hit = self._chance(), x == 1
        own = jnp.where(hit, chance.p, chance.q)
        slopes = {
            "p": jnp.where(hit, 1 / own, -1 / own),
            "logits": jnp.where(hit, chance.q, -chance.p),
        }
        value = chance.flipped_where(~hit).log_p()
        return Density(value, slopes, depth=jnp.where(hit | (x == 0), 0, -1))

    def _mean(self) -> Array:
        return self._chance().p

    def _variance(self) -> Array:
        return self._chance().p * self._chance().q

    def _entropy(self) -> Array:
        chance = self._chance()
        return -xlogy(chance.p, chance.log_p()) - xlogy(chance.q, chance.log_q())

    def _divergence(self, other: Self) -> Array:
        return bernoulli_divergence(self._chance(), other._chance())


def trial_support(chance: Probability, n: Array) -> tuple[Array, Array]:
    return jnp.where(chance.log_q() == -jnp.inf, n, 0), jnp.where(chance.log_p() == -jnp.inf, 0, n)


def trial_openings(law: Law, n: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The openings of a law of trials. It has none if it was given by logits."""
    if (p := law._stored().get("p")) is not None:
        yield (p == 0) & (n > 0), n * p, 1
        yield (p == 1) & (n > 0), n * (1 - p), n - 1
