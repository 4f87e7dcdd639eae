"""What laws on the integers share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jax import lax

from ...engine.evaluation.float32 import is_built_in
from ...engine.sampling.method import Method, Methods
from ...numerics.adding import (
    expectation_by_adding,
    log_of_product,
    moments_by_adding,
    tails_by_adding,
)
from ...numerics.probability import Probability, tails_within
from ...numerics.series import log_sum_between
from ...tracing.types import Array, Numeric
from .masses_alone import if_short, quantile_from_masses, survey_of
from .on_the_line import quantile_by_bisection
from .univariate import INVERSION, Univariate

# MRG32k3a's uniforms come no nearer than exp(-REACH) to either end.
REACH = 45.1


class Discrete(Univariate):
    """The base of a law on the integers. See :doc:`/new-laws` for the hooks.

    It works in float64, which keeps rare events right with x64 off. Subclasses see only whole
    numbers in `_log_tails` and `_log_density`. Without `_log_tails`, the tails are sums of the
    masses.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxvariate import extend
        >>> class Halving(extend.Discrete):
        ...     def _log_density(self, k):
        ...         return -(k + 1) * jnp.log(2)
        >>> print(f"{Halving().cdf(1):.2f}")
        0.75
    """

    _methods: ClassVar[Methods] = {"inversion": INVERSION}

    _discrete = True

    @property
    def _iterative(self) -> bool:
        return not self._gives("_quantile", Discrete)

    def _support(self) -> tuple[Numeric, Numeric]:
        return 0.0, jnp.inf

    @property
    def _adds_masses(self) -> bool:
        return not self._gives("_log_tails", Discrete)

    def _method(self, name: str | None) -> Method:
        method = super()._method(name)
        adds = self._adds_masses and method.recipe is INVERSION and self._iterative
        return replace(method, specialised=if_short) if adds else method

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_by_adding(self._log_prob, survey_of(self), x)

    def _quantile(self, u: Probability) -> Array:
        return (quantile_from_masses if self._adds_masses else quantile_by_bisection)(self, u)

    def _member_moments(self) -> tuple[Array, Array]:
        return moments_by_adding(self._log_prob, survey_of(self))

    def _summed_mean(self, size: Callable[[Array], Array]) -> Array:
        """The mean of a function that is never negative."""
        if not is_built_in(type(self)):
            return expectation_by_adding(self._log_prob, survey_of(self), size)
        # Our own masses are smooth, and gather at the mean or at the ends. So no search is needed.
        fixed = lax.stop_gradient(self)
        (low, high), mean, variance = fixed._support(), fixed._mean(), fixed._variance()
        # A skewed count's tail falls by e in about variance / mean.
        reach = jnp.ceil(300 + 60 * (variance**0.5 + jnp.where(low < 0, 0, variance / mean)))
        middle = jnp.clip(jnp.floor(mean), low, high)
        ends = (
            jnp.where(jnp.isinf(end), middle + jnp.sign(end) * jnp.nan_to_num(reach), end)
            for end in (low, high)
        )
        near, far = (
            jnp.stack(jnp.broadcast_arrays(*x, *self._arrays())[:2])
            for x in ((middle, middle + 1), ends)
        )
        weighted = partial(log_of_product, self._log_density, size)
        below, above = jnp.exp(log_sum_between(weighted, jnp.minimum(near, far[1]), far))
        return jnp.where(low == high, size(low), below + jnp.where(middle < high, above, 0))

    def _entropy(self) -> Array:
        low, high = self._support()
        return jnp.where(low == high, 0, self._summed_mean(lambda k: -self._log_density(k)))

    def _log_prob(self, x: Array) -> Array:
        low, high = self._support()
        mass = jnp.where((low == high) & (x == x), 0, self._log_density(x))
        return jnp.where((x < low) | (x > high) | jnp.isinf(x) | (x > jnp.floor(x)), -jnp.inf, mass)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        low, high = self._support()
        inside = jnp.floor(x).clip(jnp.maximum(low, -1e300), jnp.minimum(high, 1e300))
        return tails_within((x < low) | (x == -jnp.inf), x >= high, self._log_tails(inside))

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        return self._log_tails_anywhere(jnp.ceil(x) - 1)
