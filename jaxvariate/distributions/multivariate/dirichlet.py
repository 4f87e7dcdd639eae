"""The Dirichlet law."""

import functools
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.evaluation.float32 import evaluate_in_float32, suits_float32
from ...engine.laws.edges import off_zero
from ...engine.sampling.draw import draw_any_shape
from ...engine.sampling.independent import independent
from ...engine.sampling.latent import for_one_step
from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe, Rejection, Trial, unchanged
from ...extend import Array, Multivariate, parameter
from ...generators.base import Generator, Source
from ...generators.keys import Rng
from ...numerics.divergences import dirichlet_divergence
from ...numerics.elementary import log
from ...numerics.float32.compensated import (
    Pair,
    pair_product_minus,
    sum_over_last_axis,
)
from ...numerics.float32.density import Density
from ...numerics.float32.logs import LARGEST, TINY, log_over
from ...numerics.float32.saddle_point import gamma_term, gamma_term_at_offset, lifted
from ...numerics.log_gamma import dirichlet_entropy, log_gamma_density
from ...numerics.short_axis import log_shares, over_last_axis, sums_of_others
from ...tracing.derivatives import pointwise
from ...tracing.extension.x64 import in_x64
from ...tracing.fences import stored_if_many
from ...tracing.types import FLOAT64, DType, DTypeLike, Shape, ShapeLike
from ..continuous.gamma import Gamma
from ..continuous.gamma_family import LOG_OVER_CENTRE
from ..continuous.marsaglia_tsang import CONCENTRATION, centre, in_proportion
from .bartlett import rows_of


def _normalised(concentration: Array, offsets: Array) -> Array:
    """Gamma variates over their sum, from log(variate / centre), which never underflows."""
    weights = lax.stop_gradient(centre(concentration.astype(offsets.dtype)))
    parts = weights * jnp.exp(offsets - lax.stop_gradient(offsets.max(-1, keepdims=True)))
    return parts / parts.sum(-1, keepdims=True)


def _log_normalised(concentration: Array, offsets: Array) -> Array:
    weights = lax.stop_gradient(centre(concentration.astype(offsets.dtype)))
    return log_shares(offsets + jnp.log(weights / weights.max(-1, keepdims=True)))


def _from_gammas(
    combine: Any, law: "Dirichlet", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    gammas = law._gammas(dtype)
    offsets, rng = draw_any_shape(LOG_OVER_CENTRE, gammas, rng, shape + law.event_shape, dtype)
    return combine(law.concentration, offsets), rng


def _log_part(args: list[Array], _: Any) -> Array:
    x, log_x, a, total = args
    return log_gamma_density(total * x, log(total) + log_x, a)


def _on_the_simplex(a: Array, parts: Array) -> Array:
    """The log density as gamma densities given their sum, so that nothing of that size cancels."""
    total = a.sum(-1)
    return (
        parts.sum(-1) + (a.shape[-1] - 1) * log(total) - log_gamma_density(total, log(total), total)
    )


def _log_density_at_offsets(law: "Dirichlet", offsets: Array) -> Array:
    def log_density(a: Array, offsets: Array) -> Array:
        a = off_zero(a.astype(FLOAT64))
        logs = _log_normalised(a, offsets.astype(FLOAT64))
        parts = pointwise(_log_part, [jnp.exp(logs), logs, a, a.sum(-1, keepdims=True)], [])
        return _on_the_simplex(a, parts).astype(offsets.dtype)

    return in_x64(log_density, law.concentration, offsets)


def _float32_density_at_offsets(law: "Dirichlet", offsets: Array) -> Density:
    """The log density at the gamma variates that were drawn, as their densities given their sum."""
    a, top = law.concentration, over_last_axis("max", offsets)[..., None]
    # Only their ratios matter, so variates that are all tiny are scaled up.
    offsets = jnp.where(top < -1, offsets - top, offsets)
    parts, in_a, excess = gamma_term_at_offset(a, offsets)
    total, all_excess = over_last_axis("sum", a), over_last_axis("sum", stored_if_many(excess))
    reached, b = total + all_excess, lifted(total)
    whole, in_total = gamma_term(total, all_excess - (b - total), log_over(reached, b))
    value = (
        over_last_axis("sum", stored_if_many(parts)) - whole + (a.shape[-1] - 1) * log_over(reached)
    )
    in_x = (a + excess) * ((all_excess + a.shape[-1]) / reached)[..., None] - (1 + excess)
    slopes = {"x": in_x, "concentration": in_a - jnp.minimum(in_total, LARGEST)[..., None]}
    return Density(value, {name: jnp.where(jnp.isinf(offsets), 0, x) for name, x in slopes.items()})


def _unrounded(
    law: "Dirichlet", drawing: "Dirichlet", rng: Generator, shape: Shape, dtype: DType
) -> Any:
    offsets, rng = _from_gammas(lambda _, offsets: offsets, drawing, rng, shape, dtype)
    return _log_density_at_offsets(law, offsets), rng


def _with_density(law: "Dirichlet", rng: Generator, shape: Shape, dtype: DType) -> Any:
    gammas, recipe = law._gammas(dtype), for_one_step(LOG_OVER_CENTRE)
    offsets, rng = draw_any_shape(recipe, gammas, rng, shape + law.event_shape, dtype)
    general = _log_density_at_offsets
    if suits_float32(law, offsets):
        logs = evaluate_in_float32(_float32_density_at_offsets, general, law, offsets)
    else:
        logs = general(law, offsets)
    return (_normalised(law.concentration, offsets), logs), rng


_LOG = Method(draw=partial(_from_gammas, _log_normalised), positions=rows_of, chunked=True)


@functools.lru_cache(maxsize=64)
def _as_proposal(size: int) -> Recipe:
    gammas = independent(LOG_OVER_CENTRE, (size,))

    def attempt(law: "Dirichlet", source: Source) -> Trial:
        trial = gammas.attempt(law._gammas(source(0).p.dtype), source)
        return trial._replace(candidate=_normalised(law.concentration, trial.candidate))

    return Recipe(unchanged, Rejection(attempt), gammas.uniforms, (size,))


class Dirichlet(Multivariate):
    r"""Dirichlet's law of d shares that sum to 1.

    .. math:: f(x) = \frac{\Gamma(\sum_i a_i)}{\prod_i \Gamma(a_i)} \prod_i x_i^{a_i - 1}

    For small concentrations most shares underflow to 0: use `sample_log`.

    - Support: the simplex. Draws are floats, with event shape `(d,)`.
    - SciPy: `dirichlet(concentration)`.
    - Method "gamma_ratio": gamma variables over their sum (Marsaglia and Tsang, 2000).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        concentration: a, on the last axis, each from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.Dirichlet([2, 3, 5])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 3) [0.2 0.3 0.5]
    """

    concentration: Array = parameter(CONCENTRATION, ndim=1, degenerate=True)

    _methods = {
        "gamma_ratio": Method(
            lambda law: _as_proposal(*law.event_shape),
            partial(_from_gammas, _normalised),
            rows_of,
            log_density=_unrounded,
            with_density=_with_density,
            chunked=True,
        )
    }

    def sample_log(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None
    ) -> tuple[jax.Array, Rng]:
        """The logs of what `sample` gives, precise even where those round to 0 or 1.

        Args:
            rng: A generator or a JAX key.
            shape: How many values to draw for each member of the batch: an integer, a tuple or a
                list.
            dtype: A float type; by default, JAX's.

        Returns:
            `(logs, rng)`, shaped as by `Distribution.sample`, whose errors it shares.

        Example:
            >>> import numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> logs, rng = jv.Dirichlet([0.001, 1]).sample_log(rng, 100)
            >>> print(-np.inf < logs.min() < -1000)
            True
        """
        return self._sample_by(_LOG, rng, shape, dtype)

    def _in_proportion(self, dtype: DType = FLOAT64) -> Array:
        a = self.concentration.astype(dtype)
        return in_proportion(a, over_last_axis("max", a)[..., None])

    def _gammas(self, dtype: DType) -> Any:
        a = jnp.where(next(self._all_rules()).ok, self._in_proportion(dtype), np.nan)
        return Gamma._unchecked(concentration=a, scale=np.ones((), dtype), _is_unlimited=True)

    def _log_density(self, x: Array) -> Array:
        a, reached = off_zero(self.concentration), x.sum(-1)
        total = a.sum(-1, keepdims=True)
        parts = pointwise(
            lambda at, _: _log_part([at[0], log(at[0]), *at[1:]], _), [x, a, total], []
        )
        # A pole in one component outweighs a zero in another.
        value = jnp.where((parts == jnp.inf).any(-1), jnp.inf, _on_the_simplex(a, parts))
        # Adds 0, with the slope that the textbook density has in the direction off the simplex.
        value += total[..., 0] * (reached - lax.stop_gradient(reached))
        # And a share that is 0, or was flushed to it, gets the steep slope of the least one.
        steepest = jnp.clip(lax.stop_gradient(a - 1) / float(TINY), -LARGEST, LARGEST)
        value += (jnp.where(x == 0, steepest, 0) * (x - lax.stop_gradient(x))).sum(-1)
        outside = (x < 0).any(-1) | (abs(reached - 1) > 1e-6 * min(a.shape[-1], 100))
        return jnp.where(outside, -jnp.inf, value)

    def _float32_density(self, x: Array) -> Density:
        a, inside = self.concentration, jnp.maximum(x, TINY)
        # As gamma densities given their sum. That holds for any rate, even a rounded one.
        total = sum_over_last_axis(a)
        rate, b = lifted(total.rounded), lifted(a)
        rates = Pair(rate[..., None], jnp.where(total.rounded < 1, 0, total.rest)[..., None])
        excess = pair_product_minus(rates, Pair(x), Pair(b))
        parts, in_a = gamma_term(a, excess, log_over(inside, b / rates.rounded))
        whole, in_total = gamma_term(total.rounded, *[jnp.zeros_like(rate)] * 2)
        parts = jnp.where((x > 0) | (a == 1), parts, jnp.where(a < 1, jnp.inf, -jnp.inf))
        value, off = over_last_axis("sum", stored_if_many(parts)), over_last_axis("sum", x) - 1
        value += (a.shape[-1] - 1) * log_over(rate) - whole + (rate - total.rounded) * off
        # A pole in one component outweighs a zero in another.
        value = jnp.where(over_last_axis("any", (x == 0) & (a < 1)), jnp.inf, value)
        outside = over_last_axis("any", x < 0) | (abs(off) > 1e-6 * min(a.shape[-1], 100))
        slopes = {
            "x": (a - 1) / inside,
            "concentration": in_a - jnp.minimum(in_total, LARGEST)[..., None],
        }
        return Density(value, slopes).outside_where(outside)

    def _mean(self) -> Array:
        a = self._in_proportion()
        return a / a.sum(-1, keepdims=True)

    def _variance(self) -> Array:
        a = self._in_proportion()
        total = a.sum(-1, keepdims=True)
        return self._mean() * (sums_of_others(a) / total) / (total + 1)

    def _entropy(self) -> Array:
        return dirichlet_entropy(self.concentration)

    def _divergence(self, other: Self) -> Array:
        return dirichlet_divergence(self.concentration, other.concentration)
