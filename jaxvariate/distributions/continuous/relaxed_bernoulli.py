"""The binary Concrete law."""

from typing import Self

import jax.numpy as jnp

from ...extend import Array, Probability, Univariate, parameter, positive, setting, within
from ...inputs.arguments import as_dtype, as_flag
from ...numerics.elementary import log, log1p
from ...numerics.float32.density import Density, just_inside, logistic_term
from ...numerics.float32.logs import log_over
from ...tracing.derivatives import flat_where, straight_through
from ...tracing.types import ArrayLike, DType, DTypeLike
from ..discrete.logits import by_logits, exactly_one, log_odds


class StraightThrough:
    """A relaxed law's option to be discrete, with values that are floats and have a derivative."""

    _discrete = property(lambda self: self.straight_through)

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype)

    def _reach(self) -> tuple[Array, Array]:
        return 0, 1

    def _with_derivative_guards(self, job: str) -> Self:
        return self


class RelaxedBernoulli(StraightThrough, Univariate):
    r"""The binary Concrete law: a Bernoulli draw, smoothed so that it has a derivative.

    .. math::

        f(x) = \frac{\lambda \, p (1 - p) \, (x (1 - x))^{\lambda - 1}}{(p (1 - x)^\lambda + (1 - p)
        x^\lambda)^2}

    The gradient of a draw is **biased** for the discrete law; `expectation` gives an unbiased one.

    - Support: 0 to 1. Draws are floats.
    - SciPy: none.
    - Method "inversion": the sigmoid of a logistic variable (Maddison, Mnih and Teh, 2017).

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        temperature: λ, positive. A lower one gives values nearer to the discrete law's.
        p: The chance of a value over 1/2, from 0 to 1.
        logits: Its log odds, in place of `p`.
        straight_through: If true, the values are the discrete law's, as floats, and their
            derivatives are the relaxed law's. The formulas are then the discrete law's.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `p` and `logits` is given.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.RelaxedBernoulli(2, 0.3)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{(x > 0.5).mean():.1f}")
        0.3
    """

    temperature: Array = parameter(positive)
    p: Array = parameter(within(0, 1), edges=(0, 1))
    logits = log_odds()
    straight_through: bool = setting(as_flag)

    def __init__(
        self,
        temperature: ArrayLike,
        p: ArrayLike = None,
        *,
        logits: ArrayLike = None,
        straight_through: bool = False,
    ) -> None:
        given = exactly_one("p", p, logits)
        self._init(temperature=temperature, straight_through=straight_through, **given)

    def _odds(self) -> Array:
        return self.logits if by_logits(self) else Probability(self.p, 1 - self.p).logit()

    def _support(self) -> tuple[Array, Array]:
        if self.straight_through:
            return 0.0, 1.0
        return jnp.where(self._odds() == jnp.inf, 1.0, 0.0), 1.0 * (self._odds() > -jnp.inf)

    def _quantile(self, u: Probability) -> Array:
        t = (self._odds() + u.logit()) / self.temperature
        soft = flat_where(jnp.isinf(t), Probability.from_logit(t).p)
        return straight_through(soft, (t > 0).astype(t.dtype)) if self.straight_through else soft

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        level = Probability.from_logit(self.temperature * (log(x) - log1p(-x)) - self._odds())
        return level.log_p(), level.log_q()

    def _log_density(self, x: Array) -> Array:
        if self.straight_through:
            chance = Probability.from_logit(self._odds())
            return jnp.where(x == 1, chance.log_p(), jnp.where(x == 0, chance.log_q(), -jnp.inf))
        # At an end, the limit is 0, finite or infinite as the temperature is over, at or under 1.
        at_end = jnp.where(x == 0, -self._odds(), self._odds())
        at_end = jnp.where(self.temperature == 1, at_end, (1 - self.temperature) * jnp.inf)
        inside = log(self.temperature) + sum(self._log_tails(x)) - log(x) - log1p(-x)
        return jnp.where((x == 0) | (x == 1), at_end, inside)

    _has_float32_density = property(lambda self: not self.straight_through)

    def _float32_density(self, x: Array) -> Density:
        heat, p, q = self.temperature, just_inside(x, x), just_inside(1 - x, x)
        logit, odds = (
            log_over(p, q, rest=jnp.where(abs(x - 0.5) < 0.25, (x - (1 - q)) * (p / q), 0)),
            self._odds(),
        )
        y = heat * logit - odds
        value, slope = logistic_term(y)
        # -|y| - log(p q), in a form where the large logs have cancelled at a temperature of 1.
        rest = (heat - 1) * logit - odds
        value += (
            log_over(heat) + jnp.where(y < 0, rest, -rest) - 2 * log_over(jnp.where(y < 0, q, p))
        )
        slopes = {
            "x": (heat * slope - 1 + 2 * x) / (p * q),
            "temperature": 1 / heat + slope * logit,
            "logits": -slope,
            "p": -slope / (self.p * (1 - self.p)),
        }
        limit = (heat == 1) & ((x == 0) | (x == 1))
        return Density(jnp.where(limit, jnp.where(x == 0, -odds, odds), value), slopes, heat - 1)

    def _log_density_at(self, u: Probability) -> Array:
        x = Probability.from_logit((self._odds() + u.logit()) / self.temperature)
        return log(self.temperature) + u.log_p() + u.log_q() - x.log_p() - x.log_q()

    def _mean(self) -> Array:
        return Probability.from_logit(self._odds()).p if self.straight_through else super()._mean()

    def _variance(self) -> Array:
        chance = Probability.from_logit(self._odds())
        return chance.p * chance.q if self.straight_through else super()._variance()

    # Between its two values, the hard law has the tails that the soft one has at 1/2.

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        between = (x >= 0) & (x < 1) & self.straight_through
        return super()._log_tails_anywhere(jnp.where(between, 0.5, x))

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        between = (x > 0) & (x <= 1) & self.straight_through
        return super()._log_tails_before(jnp.where(between, 0.5, x))
