"""The Concrete law, also called Gumbel-softmax."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.laws.declarations import alternative
from ...engine.laws.law import NoFormula
from ...extend import (
    Array,
    Multivariate,
    Rule,
    from_draws,
    non_negative,
    parameter,
    positive,
    setting,
)
from ...generators.base import Generator
from ...inputs.arguments import as_flag
from ...numerics.log_gamma import log_factorial
from ...tracing.derivatives import straight_through
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT32, FLOAT64, ArrayLike, DType, Shape, in_float64
from ..continuous.gumbel import Gumbel
from ..continuous.relaxed_bernoulli import StraightThrough
from ..discrete.logits import by_logits, exactly_one


def _log_values(law: "RelaxedCategorical", draw: Callable[[Any], Array]) -> Array:
    """A masked class has a log of 0 here, so that no infinity meets a derivative."""
    logs, possible = law._log_probs()
    noisy = (logs + draw(Gumbel())) / law.temperature[..., None]
    return jnp.where(possible, jax.nn.log_softmax(noisy, where=possible), 0)


def _values(law: "RelaxedCategorical", draw: Callable[[Any], Array]) -> Array:
    logs, possible = _log_values(law, draw), law._log_probs()[1]
    soft = jnp.where(possible, jnp.exp(logs), 0)
    return straight_through(soft, _one_hot(logs, possible)) if law.straight_through else soft


def _one_hot(logs: Array, possible: Array) -> Array:
    largest = jnp.where(possible, logs, -jnp.inf).argmax(-1)
    return jax.nn.one_hot(largest, logs.shape[-1], dtype=logs.dtype)


def _unrounded(
    law: "RelaxedCategorical",
    drawing: "RelaxedCategorical",
    rng: Generator,
    shape: Shape,
    dtype: DType,
) -> tuple[Array, Any]:
    """The draws' log density from their logs, since at a low temperature most values underflow."""

    def log_density(law: "RelaxedCategorical", logs: Array) -> Array:
        law, logs = in_float64(law), logs.astype(FLOAT64)
        if not law.straight_through:
            return law._log_density_of_logs(logs).astype(dtype)
        # Adding the logs keeps their marks.
        return law._log_density(_one_hot(logs, law._log_probs()[1]) + 0 * logs).astype(dtype)

    logs, rng = _LOGS.run(drawing, rng, shape, dtype)
    return in_x64(log_density, law, logs), rng


_LOGS = from_draws(_log_values)


def _below_infinity(name: str, x: Array) -> Rule:
    return Rule(name, x, x < np.inf, "below infinity")


class RelaxedCategorical(StraightThrough, Multivariate):
    r"""The Concrete law, or Gumbel-softmax: a one-hot draw, smoothed to have a derivative.

    .. math::

        f(x) = (d - 1)! \, \lambda^{d - 1} \prod_i \frac{w_i x_i^{-\lambda - 1}}{\sum_j w_j
        x_j^{-\lambda}}

    The gradient of a draw is **biased** for the discrete law; `expectation` gives an unbiased one.
    At a low temperature components underflow, and only `sample_and_log_prob` gives their density.
    The soft law has no `mean` or `variance`.

    - Support: the simplex of the d classes that have weight. Draws are floats, with a component for
      each class.
    - SciPy: none.
    - Method "gumbel_softmax": the softmax of the logits plus Gumbel noise (Maddison, Mnih and Teh,
      2017; Jang, Gu and Poole, 2017).

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        temperature: λ, positive. A lower one gives values nearer to the discrete law's.
        weights: On the last axis, finite, at least 0 and not all 0. They need not sum to 1.
        logits: The logs of the weights, in their place. Minus infinity masks a class.
        straight_through: If true, the values are the discrete law's, as floats, and their
            derivatives are the relaxed law's. The formulas are then the discrete law's.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `weights` and `logits` is given.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.RelaxedCategorical(2, [3, 7])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(np.mean(x > 0.5, 0), 1))
        (10000, 2) [0.3 0.7]
    """

    temperature: Array = parameter(positive)
    weights: Array = parameter(non_negative, ndim=1, edges=(0,))
    logits = alternative(parameter(_below_infinity, ndim=1), "weights", jax.nn.softmax)
    straight_through: bool = setting(as_flag)

    _methods = {"gumbel_softmax": dataclasses.replace(from_draws(_values), log_density=_unrounded)}

    def __init__(
        self,
        temperature: ArrayLike,
        weights: ArrayLike = None,
        *,
        logits: ArrayLike = None,
        straight_through: bool = False,
    ) -> None:
        given = exactly_one("weights", weights, logits)
        self._init(temperature=temperature, straight_through=straight_through, **given)

    def _rules(self) -> Iterator[Rule]:
        if by_logits(self):
            yield Rule("logits", self.logits, (self.logits > -np.inf).any(-1), "not all masked")
        else:
            yield Rule("weights", self.weights, (self.weights > 0).any(-1), "not all zero")

    def _logits(self) -> tuple[Array, Array]:
        """Finite ones, and which classes are not masked."""
        if by_logits(self):
            return jnp.where(self.logits > -jnp.inf, self.logits, 0), self.logits > -jnp.inf
        return jnp.log(jnp.where(self.weights > 0, self.weights, 1)), self.weights > 0

    def _log_probs(self) -> tuple[Array, Array]:
        logits, possible = self._logits()
        return jnp.where(possible, jax.nn.log_softmax(logits, where=possible), 0), possible

    def _component_ends(self) -> tuple[Array, Array]:
        return 0.0, 1.0

    def _log_density_of_logs(self, log_x: Array) -> Array:
        """The log density on the face of the simplex that the unmasked classes span."""
        (logs, possible), temperature = self._log_probs(), self.temperature[..., None]
        scores, possible = jnp.broadcast_arrays(logs - temperature * log_x, possible)
        free = possible.sum(-1) - 1.0
        parts = jnp.where(possible, jax.nn.log_softmax(scores, where=possible) - log_x, 0)
        return log_factorial(free) + free * jnp.log(self.temperature) + parts.sum(-1)

    def _log_density(self, x: Array) -> Array:
        logs, possible = self._log_probs()
        outside = ((x < 0) | (x > 0) & ~possible).any(-1)
        outside |= abs(x.sum(-1) - 1) > 1e-6 * min(x.shape[-1], 100)
        if self.straight_through:
            outside |= ((x != 0) & (x != 1)).any(-1)
            return jnp.where(outside & (x == x).all(-1), -jnp.inf, (x * logs).sum(-1))
        # A component that has underflowed is taken just inside.
        log_x = jnp.log(jnp.where(x > 0, x, np.finfo(FLOAT32).tiny))
        return jnp.where(outside, -jnp.inf, self._log_density_of_logs(log_x))

    def _mean(self) -> Array:
        if not self.straight_through:
            raise NoFormula("a RelaxedCategorical has no moments in closed form; average its draws")
        logs, possible = self._log_probs()
        return jnp.where(possible, jnp.exp(logs), 0)

    def _variance(self) -> Array:
        return self._mean() * (1 - self._mean())
