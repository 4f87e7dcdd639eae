"""The beta law."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp

from ...engine.sampling.latent import Latent
from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe, Rejection, Trial, unchanged
from ...extend import INVERSION, Array, Probability, Rule, Univariate, parameter, within
from ...generators.base import Source
from ...generators.keys import Rng
from ...numerics.divergences import dirichlet_divergence
from ...numerics.draw_slopes import logit_drift
from ...numerics.elementary import log, softplus, xlogy
from ...numerics.float32.compensated import Pair
from ...numerics.float32.density import Density, just_inside
from ...numerics.float32.logs import log_over
from ...numerics.float32.saddle_point import beta_term, beta_term_at_offset, chance_excess
from ...numerics.incomplete import beta_tails_at
from ...numerics.log_gamma import dirichlet_entropy, log_beta_density
from ...numerics.quantiles import logit_beta_quantile, logit_beta_tails
from ...numerics.roots import implicit
from ...tracing.derivatives import straight_through
from ...tracing.types import FLOAT64, DTypeLike, ShapeLike
from .marsaglia_tsang import (
    CONCENTRATION,
    log_centres,
    moving_offset,
    offset_trial,
    pair_in_proportion,
    pair_recipe,
    pair_trial,
    two_gamma_trials,
)


def _two_gammas(law: "Beta", source: Source) -> Trial:
    first, second = two_gamma_trials(law.a, law.b, source)
    # Only the ratio of the boosts matters, and it cannot underflow on both sides.
    lead = first.log_boost - second.log_boost
    shrink = jnp.where((law.a < 1) | (law.b < 1), jnp.exp(-abs(lead)), 1)
    x = first.unboosted * jnp.where(lead < 0, shrink, 1)
    y = second.unboosted * jnp.where(lead < 0, 1, shrink)
    return pair_trial(jnp.where(x <= y, x, -y) / (x + y), first, second)


def _two_unboosted(law: "Beta", source: Source) -> Trial:
    first, second = two_gamma_trials(law.a, law.b, source, boosted=False)
    x, y = first.unboosted, second.unboosted
    return pair_trial(jnp.where(x <= y, x, -y) / (x + y), first, second)


def _from_gammas(law: "Beta", signed: Array, log_larger: Array = None) -> Array:
    """The value from its signed distance to the nearer end, with the slopes of its two gammas."""
    u = Probability.from_signed(signed)
    odds = u.tail * jnp.exp(jnp.sign(signed) * logit_drift(u.logit(), log_larger, law.a, law.b))
    moved = -jnp.sign(signed) * (1 - u.tail) / (1 - u.tail + odds)
    return straight_through(jnp.where(signed == 0, 0, moved), u.p)


_GAMMA_RATIO = pair_recipe(
    _from_gammas, _two_gammas, shortcut=(lambda law: (law.a < 1) | (law.b < 1), _two_unboosted)
)


def _box_rules(law: "Beta") -> list[Rule]:
    return [within(1, 1000)(f"for 'box_rejection', {name}", getattr(law, name)) for name in "ab"]


def _under_box(law: "Beta", source: Source) -> Trial:
    a, b, x = law.a - 1, law.b - 1, source(0)
    mode = jnp.where(a + b > 0, a / (a + b), 0.5)
    log_height = xlogy(a, log(mode)) + xlogy(b, log(1 - mode))
    accepted = source(1).p < jnp.exp(a * x.log_p() + b * x.log_q() - log_height)
    return Trial(x.signed, accepted)


def _from_box(law: "Beta", signed: Array) -> Array:
    t = Probability.from_signed(signed).logit()
    moved = implicit(logit_beta_tails, t, 0.0, (law.a, law.b))
    x = jnp.where(signed == 0, 0, Probability.from_logit(moved).p)
    return straight_through(x, Probability.from_signed(signed).p)


def _logit_attempt(law: "Beta", source: Source) -> Trial:
    first, second = two_gamma_trials(law.a, law.b, source)
    t = log(first.unboosted / second.unboosted) + (first.log_boost - second.log_boost)
    return pair_trial(t, first, second)


def _log_from_logit(law: "Beta", t: Array, log_larger: Array = None) -> Array:
    return -softplus(-t - logit_drift(t, log_larger, law.a, law.b))


_LOG = pair_recipe(_log_from_logit, _logit_attempt)
# The distance to the nearer end, negative if that is 1.
SIGNED_BETA = dataclasses.replace(_GAMMA_RATIO, transform=unchanged, precise=True)


def _offset_attempt(law: "Beta", source: Source) -> Trial:
    signed = _two_gammas(law, source).candidate.real
    return offset_trial(law.a, law.b, source)._replace(rider=signed)


def _offset(law: "Beta", offset: Array, log_larger: Array = None, signed: Array = None) -> Array:
    return moving_offset(law.a, law.b, offset, log_larger)


def _value_at_offset(law: "Beta", offset: Array, *noise: Array) -> Array:
    moving = Probability.from_logit(offset + log_centres(law.a, law.b)).p
    return straight_through(moving, Probability.from_signed(noise[-1]).p)


def _log_density_at_offset(law: "Beta", drawing: "Beta", offset: Array) -> Array:
    a, b = law._positive()
    return log_beta_density(Probability.from_logit(offset + log_centres(a, b)), a, b)


def _float32_density_at_offset(law: "Beta", offset: Array) -> Density:
    value, in_a, in_b, x, excess = beta_term_at_offset(law.a, law.b, offset)
    return Density(value, {"x": x.p - x.q - excess, "a": in_a, "b": in_b})


_OFFSET = Latent(
    pair_recipe(_offset, _offset_attempt, has_rider=True),
    _log_density_at_offset,
    _float32_density_at_offset,
    _value_at_offset,
)


def ends_of_beta(a: Array, b: Array, high: Array) -> tuple[Array, Array]:
    """The support from 0 to `high`, which shrinks to one end if just one concentration is 0."""
    return jnp.where((a > 0) & (b == 0), high, 0.0), jnp.where((a == 0) & (b > 0), 0.0, high)


def positive_pair(a: Array, b: Array) -> tuple[Array, ...]:
    """Float64 concentrations that the formulas can divide by, in the same ratio."""
    return tuple(straight_through(x, jnp.maximum(x, 1e-295)) for x in pair_in_proportion(a, b))


class Beta(Univariate):
    r"""The beta law.

    .. math:: f(x) = \frac{x^{a - 1} (1 - x)^{b - 1}}{B(a, b)}

    For small parameters, values round to 0 or 1: use `sample_log`. When both pass about 1e9,
    rounding x alone moves the distribution function by over 1e-10.

    - Support: 0 to 1. Draws are floats.
    - SciPy: `beta(a, b)`.
    - Method "gamma_ratio": one of two gamma variables over their sum, each by the method of
      Marsaglia and Tsang (2000).
    - Method "inversion": slower, and monotone in the uniform.
    - Method "box_rejection": rejection under the peak, for a and b from 1 to 1000.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        a: The shape at 0, from 0 to 1e15.
        b: The shape at 1, from 0 to 1e15.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Beta(2, 3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.2f} {law.mean():.2f}")
        0.40 0.40
    """

    a: Array = parameter(CONCENTRATION, degenerate=True)
    b: Array = parameter(CONCENTRATION, degenerate=True)

    _iterative = True
    _methods = {
        "gamma_ratio": _OFFSET.method(_GAMMA_RATIO),
        "inversion": INVERSION,
        "box_rejection": Recipe(
            _from_box,
            Rejection(_under_box, 100_000, often_rejects=True),
            2,
            precise=True,
            limits=_box_rules,
        ),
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
            >>> logs, rng = jv.Beta(0.001, 1).sample_log(rng, 100)
            >>> print(-np.inf < logs.min() < -1000)
            True
        """
        return self._sample_by(Method.of(_LOG), rng, shape, dtype)

    def _support(self) -> tuple[Array, Array]:
        return ends_of_beta(self.a, self.b, 1.0)

    def _positive(self) -> tuple[Array, ...]:
        return positive_pair(self.a.astype(FLOAT64), self.b.astype(FLOAT64))

    def _quantile(self, u: Probability) -> Array:
        t = logit_beta_quantile(u.astype(FLOAT64), *self._positive())
        return Probability.from_logit(t).p.astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return beta_tails_at(Probability(x, 1 - x), *self._positive())[:2]

    def _log_density_at(self, u: Probability) -> Array:
        a, b = self._positive()
        return log_beta_density(Probability.from_logit(logit_beta_quantile(u, a, b)), a, b)

    def _log_density(self, x: Array) -> Array:
        return log_beta_density(Probability(x, 1 - x), *self._positive())

    def _float32_density(self, x: Array) -> Density:
        a, b = self.a, self.b
        p, q = just_inside(x, x), just_inside(1 - x, x)
        logs = log_over(p), log_over(q)
        # Where b is 1, the density at 1 is the limit, and not that just inside.
        tail = jnp.where(x <= 0.5, p, jnp.where(b == 1, 1 - x, q))
        excess = chance_excess(Probability.from_tail(x <= 0.5, tail), Pair(a), Pair(b))
        value, in_a, in_b = beta_term(a, b, Probability(p, q, logs=logs), excess)
        plain = (a - 1) / p - (b - 1) / q
        in_x = jnp.where(jnp.minimum(a, b) < 4, plain, (p - q - excess) / (p * q))
        return Density(value, {"x": in_x, "a": in_a, "b": in_b}, jnp.where(x < 0.5, a, b) - 1)

    def _mean(self) -> Array:
        a, b = pair_in_proportion(self.a, self.b)
        return a / (a + b)

    def _variance(self) -> Array:
        a, b = pair_in_proportion(self.a, self.b)
        return (a / (a + b)) * (b / (a + b)) / (a + b + 1)

    def _entropy(self) -> Array:
        return dirichlet_entropy(jnp.stack(jnp.broadcast_arrays(self.a, self.b), -1))

    def _divergence(self, other: Self) -> Array:
        return dirichlet_divergence(
            *(jnp.stack(jnp.broadcast_arrays(law.a, law.b), -1) for law in (self, other))
        )
