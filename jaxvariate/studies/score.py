"""The score-function gradient estimator, for draws that have no pathwise derivative."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arguments import as_index, default_float
from ..distributions.base import Distribution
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
    draws, rng = lax.stop_gradient(dist).sample(rng, n)
    log_weight = dist._with_fixed_support()._log_weight(draws).reshape(n, -1).sum(1)
    # Worth 1, with the derivatives of the likelihood ratio (Foerster and others, 2018).
    ratio = jnp.exp(log_weight - lax.stop_gradient(log_weight))
    ratio = ratio if dist._normalised else ratio / ratio.mean()

    def estimate(values: jax.Array) -> jax.Array:
        values = values.astype(default_float())
        weight = ratio.reshape(n, *[1] * (values.ndim - 1))
        mean = values.mean(0)
        baseline = lax.stop_gradient(mean + (mean - values) / (n - 1))
        return mean + ((weight - 1) * (values - baseline)).mean(0)

    return jax.tree.map(estimate, jax.vmap(function)(draws)), rng
