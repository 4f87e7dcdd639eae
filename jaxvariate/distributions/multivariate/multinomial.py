"""The multinomial law."""

import functools
import math
from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
from jax import lax

from ...engine.laws.declarations import alternative
from ...engine.laws.forms import NO_PARAMETERS
from ...engine.sampling.draw import SIGNED_UNIFORM
from ...engine.sampling.elements import run
from ...engine.sampling.grids import converted
from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe, unchanged
from ...extend import Array, DiscreteMultivariate, Probability, parameter, whole
from ...generators.base import Generator, Source
from ...numerics.divergences import categorical_divergence
from ...numerics.elementary import LOG_2, log
from ...numerics.float32.compensated import (
    Pair,
    exact_sum,
    pair_exp,
    pair_product_minus,
    sum_over_last_axis,
)
from ...numerics.float32.density import Density
from ...numerics.float32.logs import TINY, log_over
from ...numerics.float32.saddle_point import poisson_term
from ...numerics.log_gamma import log_poisson
from ...numerics.short_axis import log_shares, over_last_axis, sums_of_others
from ...tables.steps import as_weights, shares
from ...tracing.derivatives import pointwise
from ...tracing.fences import stored_if_many
from ...tracing.platforms import platform
from ...tracing.types import FLOAT64, ArrayLike, DType, Shape, in_float64
from ..discrete.binomial import Binomial
from ..discrete.logits import (
    as_logits,
    by_logits,
    exactly_one,
    softmax,
    with_nearest_weights,
)
from .vectors import with_total


def _counts(law: "Multinomial", signed: Array, shallow: bool) -> Array:
    """The counts for uniforms on a first axis.

    Each but the last is binomial, given those before.
    """
    probs = jnp.moveaxis(in_float64(law).probs, -1, 0)
    rest = lax.cumsum(probs, reverse=True)
    chances = jnp.where(probs == 0, 0, jnp.minimum(probs / rest, 1))

    def quantile(n: Array, p: Array, signed: Array) -> Array:
        u = Probability.from_signed(signed, shallow)
        return Binomial._unchecked(n=n, p=p, _is_unlimited=True)._quantile(u)

    def split(left: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        # Element by element, nothing is gathered from other devices.
        count = (jnp.vectorize(quantile) if platform().devices > 1 else quantile)(left, *given)
        return left - count, count

    total = jnp.where(law._valid(), law.n.astype(FLOAT64), jnp.nan)
    total = jnp.broadcast_to(total, signed.shape[1:])
    left, counts = lax.scan(split, total, (chances[:-1], signed))
    counts = jnp.concatenate([jnp.moveaxis(counts, 0, -1), left[..., None]], -1)
    return jnp.where(jnp.isnan(left)[..., None], jnp.nan, counts)


def _splits(law: "Multinomial") -> int:
    return int(law.event_shape[0] - 1)


def _conditional_binomials(
    law: "Multinomial", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    signed, later = run(SIGNED_UNIFORM, NO_PARAMETERS, rng, (*shape, _splits(law)), FLOAT64)
    return converted(_counts(law, jnp.moveaxis(signed, -1, 0), rng._has_lanes), dtype), later


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int) -> Recipe:
    def point(law: "Multinomial", source: Source) -> Array:
        u = source(slice(0, size - 1))
        return _counts(law, u.signed, u.shallow)

    return Recipe(unchanged, point, size - 1, (size,), precise=True)


class Multinomial(DiscreteMultivariate):
    r"""How n trials fall among d classes.

    .. math:: P(k) = n! \prod_i \frac{p_i^{k_i}}{k_i!}

    - Support: counts that sum to n. Draws are integers, with event shape `(d,)`.
    - SciPy: `multinomial(n, probs)`.
    - Method "conditional_binomial": a binomial count at a time.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        n: The number of trials, whole and up to 1e15.
        probs: On the last axis, finite, at least 0 and not all 0. They need not sum to 1.
        logits: The logs of the weights, in their place. Minus infinity masks a class.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `probs` and `logits` is given.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.Multinomial(10, [0.2, 0.3, 0.5])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 3) [2. 3. 5.]
    """

    n: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)
    probs: Array = parameter(ndim=1, edges=(0,))
    logits = alternative(parameter(ndim=1), "probs", softmax)

    _methods = {
        "conditional_binomial": Method(
            lambda law: _as_proposal(*law.event_shape),
            _conditional_binomials,
            _splits,
            chunked=True,
            loops=True,
            precise=True,
        )
    }
    _divergence_needs_equal = ("n",)

    def __init__(self, n: ArrayLike, probs: ArrayLike = None, *, logits: ArrayLike = None) -> None:
        exactly_one("probs", probs, logits)
        self._set(
            **{"probs": as_weights("probs", probs)}
            if logits is None
            else {"logits": as_logits(logits)}
        )
        self._init(n=n)

    def _canonical(self) -> Self:
        if by_logits(self):
            return self._replace(logits=as_logits(self.logits))
        return self._replace(probs=shares(as_weights("probs", self.probs)))

    def _nearest_valid(self) -> Self:
        return with_nearest_weights(super()._nearest_valid(), self._children[1])

    def _valid(self) -> Array:
        return super()._valid() & (self.probs >= 0).all(-1)

    def _reach(self) -> tuple[Array, Array]:
        return 0, self.n

    def _openings(self) -> Iterator[tuple[Array, Array, Any]]:
        if not by_logits(self):  # For each class: one trial there, and the rest as drawn.
            n, others = self.n[..., None], self._replace(n=jnp.maximum(self.n, 1) - 1)
            yield (self.probs == 0) & (n > 0), n * self.probs, others

    def _shares(self) -> tuple[Array, Array]:
        """The probabilities, summing to 1 in float64, and logs that serve if they underflow."""
        if by_logits(self):
            return self.probs, log_shares(self.logits)
        probs = self.probs / self.probs.sum(-1, keepdims=True)
        return probs, jnp.full_like(probs, -jnp.inf)

    def _in_float64(self, x: Array) -> Array:
        return with_total(x, self.n)

    def _log_density(self, x: Array) -> Array:
        """The log mass as Poisson masses given their sum, so that nothing of n's size cancels."""
        n, (probs, logs) = self.n.astype(FLOAT64), self._shares()
        parts = pointwise(_log_part, [x, n[..., None], probs, logs], [])
        possible = ((x >= 0) & (x % 1 == 0)).all(-1) & (x.sum(-1) == n)
        top = jnp.arange(x.shape[-1]) == jnp.argmax(x, -1)[..., None]
        value = (parts - jnp.where(top, log_poisson(n, n)[..., None], 0)).sum(-1)
        return jnp.where(possible, value, -jnp.inf)

    def _float32_weights(self) -> tuple[Pair, Array]:
        """Numbers in proportion to the probabilities, and logs that serve if those underflow."""
        if by_logits(self):
            logs = exact_sum(self.logits, -over_last_axis("max", self.logits)[..., None])
            return pair_exp(logs), logs.rounded
        return Pair(self.probs), jnp.full_like(self.probs, -jnp.inf)

    def _float32_density(self, x: Array) -> Density:
        (weights, logs), n, counts = self._float32_weights(), Pair.of(self.n), Pair.of(x)
        k, total = counts.rounded, over_last_axis("sum", weights.rounded)
        trials = sum_over_last_axis(k).plus(
            Pair(over_last_axis("sum", counts.rest + jnp.zeros_like(k)))
        )
        missing = n.minus(trials).rounded
        outside = over_last_axis("any", (k < 0) | (k > jnp.floor(k)))
        # Float32 may have rounded large counts, which then need not add up.
        slack = jnp.where((k > 2**24) & (x.dtype.kind == "f"), k * 2.0**-24, 0)
        room = over_last_axis("sum", slack)
        outside |= ~(abs(missing) <= room)
        counts = Pair(k, counts.rest + slack * (missing / jnp.maximum(room, 1))[..., None])

        # As Poisson masses given their sum. That holds for any rate, even a rounded one.
        rate = (jnp.maximum(n.rounded, 1) / total)[..., None]
        excess = stored_if_many(pair_product_minus(Pair(rate), weights, counts))
        all_excess = over_last_axis("sum", excess)
        log_ratio = log_over(jnp.maximum(weights.rounded, TINY), (k + 1) / rate)
        log_ratio += jnp.where(weights.rounded < TINY, logs - math.log(TINY), 0)
        parts = poisson_term(k + 1, excess - 1, log_ratio)[0]
        whole = poisson_term(n.rounded + 1, all_excess - 1, -LOG_2)[0]
        in_logits = (all_excess / total)[..., None] * weights.rounded - excess
        in_probs = jnp.where(k == 0, -(n.rounded / total)[..., None], in_logits / weights.rounded)
        slopes = {"logits": in_logits, "probs": in_probs}
        return Density(over_last_axis("sum", stored_if_many(parts)) - whole, slopes).outside_where(
            outside
        )

    def _mean(self) -> Array:
        return self.n[..., None] * self.probs

    def _variance(self) -> Array:
        return self._mean() * sums_of_others(self.probs)

    def _entropy(self) -> Array:
        """The mass is that of Poisson counts over that of their sum, so only margins are summed."""
        n, probs = self.n.astype(FLOAT64)[..., None], self._shares()[0]
        margins = Binomial._unchecked(n=n, p=probs)
        own = margins._summed_mean(lambda k: -log_poisson(k, n * probs))
        return own.sum(-1) + log_poisson(n, n)[..., 0]

    def _divergence(self, other: Self) -> Array:
        def logs(law: Multinomial) -> Array:
            probs, given = law._shares()
            return jnp.where(probs > 1e-290, log(probs), given)

        return jnp.where(self.n == 0, 0, self.n * categorical_divergence(logs(self), logs(other)))


def _log_part(args: list[Array], _: Any) -> Array:
    x, n, p, log_p = args
    lost = (p < 1e-290) & (log_p > -jnp.inf) & (x > 0)
    return jnp.where(lost, x * (log(n) + log_p) - lax.lgamma(x + 1), log_poisson(x, n * p))
