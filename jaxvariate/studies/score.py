"""The score-function gradient estimator, for draws that have no pathwise derivative."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arguments import as_index, default_float
from ..core.derivatives import undifferentiable
from ..core.extension.scope import lenient
from ..core.extension.wide import wide
from ..core.traced_function import KINK_ADVICE, TracedFunction
from ..core.types import Array
from ..distributions.base import Distribution
from ..distributions.unnormalised import Unnormalised
from ..engine.placement import evaluate_anywhere
from ..generators.keys import Rng


def score_function(
    function: Callable[[jax.Array], Any], dist: Distribution, rng: Rng, n: int
) -> tuple[Any, Rng]:
    """The mean of `function` over n draws, such that its `jax.grad` is an unbiased gradient.

    `function` takes one draw, of the law's batch and event shape, and returns a number, an
    array or a pytree. It need not be smooth in the draw, and may use the parameters too. Each
    draw's baseline is the mean of the others, so n is at least 2. Derivatives in a parameter
    that moves the support are refused: `sample` has those.
    """
    if not isinstance(dist, Distribution):
        raise TypeError(f"dist must be a jaxvariate distribution, got {dist!r:.80}")
    n = as_index("n", n, 2)
    draws, rng = lax.stop_gradient(dist._working()).sample(rng, n)
    law = _with_fixed_support(dist._working())
    normalised = not isinstance(law, Unnormalised)
    log_weight = law.log_prob(draws) if normalised else _log_target(law, draws)
    log_weight = log_weight.sum(tuple(range(1, log_weight.ndim)))
    # Worth 1, with the derivatives of the likelihood ratio (Foerster and others, 2018).
    ratio = jnp.exp(log_weight - lax.stop_gradient(log_weight))
    ratio = ratio if normalised else ratio / ratio.mean()

    @lenient
    def estimate(values: jax.Array) -> jax.Array:
        values = values.astype(default_float())
        weight = ratio.reshape(n, *[1] * (values.ndim - 1))
        mean = values.mean(0)
        baseline = lax.stop_gradient(mean + (mean - values) / (n - 1))
        return mean + ((weight - 1) * (values - baseline)).mean(0)

    return jax.tree.map(estimate, jax.vmap(function)(draws)), rng


def _with_fixed_support(law: Any) -> Any:
    """The same law, refusing the derivatives that a likelihood ratio cannot see."""
    fields = {}
    for name in law._children:
        value = getattr(law, name)
        if isinstance(value, Distribution):
            fields[name] = _with_fixed_support(value)
        elif isinstance(value, TracedFunction):
            fields[name] = value.with_fixed_jumps(KINK_ADVICE)
        elif name in law._support_parameters:
            reason = f"the score function is biased in {name}, which moves the support"
            fields[name] = undifferentiable(value, reason, "Differentiate through sample")
    return law._replace(**fields)


def _log_target(law: Unnormalised, x: Array) -> Array:
    dtype = default_float()

    def plain(law: Unnormalised, x: Array) -> Array:
        return wide(lambda law, x: law._log_target(x).astype(dtype), law._with_tables(), x)

    return evaluate_anywhere(plain, law, x, event_ndim=len(law.event_shape))
