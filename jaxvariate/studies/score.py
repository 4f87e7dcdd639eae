"""The score-function gradient estimator, for draws that have no pathwise derivative."""

import functools
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import lax

from ..distributions.bases.distribution import Distribution
from ..engine.laws.edges import ON_AN_EDGE, refusing_score
from ..engine.laws.law import Law
from ..engine.laws.parameters import Parameters
from ..engine.likelihoods.own_draws import log_likelihood, with_fixed_support
from ..engine.sampling.requests import Request
from ..generators.keys import Rng, kept
from ..inputs.arguments import as_index
from ..tracing.concrete import fetched, is_traced
from ..tracing.extension.ledger import Mode, recording
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.zeroed import zeroed
from ..tracing.types import Array, default_float
from .boundaries import opened_terms
from .estimates.moments import as_result


def score_function(
    function: Callable[[jax.Array], Any], dist: Distribution, rng: Rng, n: int
) -> tuple[Any, Rng]:
    """The mean of a function of one law's draws, with an unbiased gradient.

    Each draw's baseline is the mean of the others. On the edge of a parameter's range, the
    derivative is one-sided where it can be. For a whole simulation, use `expectation`.

    Args:
        function: Takes one draw, of the law's batch and event shape, and returns a number, an array
            or a pytree. It need not be smooth, and may use the parameters too.
        dist: A law with a density or mass.
        rng: A generator or a JAX key.
        n: How many draws, at least 2.

    Returns:
        `(mean, rng)`, with floats of the structure and shapes of one result.

    Raises:
        TypeError: For a derivative in a parameter that moves the support.
        ValueError: For one on an edge that it cannot serve. Under `jit`, that is NaN.

    Example:
        >>> import jax, jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def chance_of_none(rate):
        ...     return jv.score_function(lambda k: k == 0, jv.Poisson(rate), rng, 100_000)[0]
        >>> print(f"{jax.grad(chance_of_none)(1.0):.2f}")
        -0.37
    """
    if not isinstance(dist, Distribution):
        raise TypeError(f"dist must be a jaxvariate distribution, got {dist!r:.80}")
    n = as_index("n", n, 2)
    if recording.value:  # Inside a model, `expectation` counts the draws.
        with recording(Mode.LIKELIHOOD):
            draws, rng = dist.sample(rng, n)
        results = jax.tree.map(as_result, jax.vmap(function)(draws))
        return jax.tree.map(lambda x: x.astype(default_float()).mean(0), results), rng
    again, method = kept(rng), dist._method(None)
    draws, rng = cast(Distribution, lax.stop_gradient(dist._working())).sample(rng, n)
    law = _refusing_edges(with_fixed_support(dist._working(), "Differentiate through sample"))
    request = Request(draws.shape[: draws.ndim - len(law.event_shape)], draws.dtype, method)
    log_weight = log_likelihood(law, again, request, draws, normalised=False)
    log_weight = log_weight.sum(tuple(range(1, log_weight.ndim)))
    # Equal to 1, but with the derivatives of the likelihood ratio (Foerster and others, 2018).
    ratio = jnp.exp(zeroed(log_weight) + jnp.where(jnp.isnan(log_weight), jnp.nan, 0))
    ratio = ratio if law._normalised else ratio / ratio.mean()

    @standard_promotion
    def estimate(values: jax.Array, opened: Array) -> jax.Array:
        values = values.astype(default_float())
        weight = ratio.reshape(n, *[1] * (values.ndim - 1))
        mean = values.mean(0)
        baseline = lax.stop_gradient(mean + (mean - values) / (n - 1))
        return mean + ((weight - 1) * (values - baseline)).mean(0) + opened

    values = jax.tree.map(as_result, jax.vmap(function)(draws))
    opened = standard_promotion(opened_terms)(function, law, draws, values, rng)
    return jax.tree.map(estimate, values, opened), rng


@standard_promotion
def _refusing_edges(law: Parameters, nested: bool = False) -> Any:
    # `opened_terms` covers the edges at which the law says what opens, but not inside another law.
    opens = not nested and isinstance(law, Law) and bool(list(law._openings()))
    for name, value in law._stored().items():
        declared = law._parameters[name]
        edges = declared.refused_edges(opens)
        if edges and is_traced(value) and not declared.moves_support:
            fixed = fetched(lax.stop_gradient(value))
            on_edge = functools.reduce(operator.or_, (fixed == edge for edge in edges))
            law = refusing_score(law, name, on_edge, ON_AN_EDGE)
    return law._map_nested(partial(_refusing_edges, nested=True))
