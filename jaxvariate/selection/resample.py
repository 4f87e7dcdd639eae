"""Resampling for particle filters, in linear time."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import mark, noting_marks
from ..distributions.discrete.categorical import Categorical
from ..engine.laws.forms import NO_PARAMETERS
from ..engine.likelihoods.counting import Terms, recorded
from ..engine.sampling.elements import run
from ..engine.sampling.requests import default_draw
from ..generators.base import Generator
from ..generators.keys import Rng, RngLike, check_after, check_before, using
from ..inputs.arguments import as_index, as_method
from ..numerics.running_sum import running_count
from ..tables import totals
from ..tables.search import take, tally
from ..tables.totals import AS_FLOAT
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.derivatives import undifferentiable
from ..tracing.extension.x64 import in_x64
from ..tracing.types import FLOAT64, Array, default_int

METHODS = ("systematic", "stratified", "residual", "multinomial")


def resample(
    categorical: Categorical, rng: Rng, n: int, *, method: str = "systematic"
) -> tuple[jax.Array, Rng]:
    """Indices for a particle filter, in linear time. Each is expected n p times.

    - Method "systematic" shifts one even comb: each count is n p, rounded up or down.
    - Method "stratified" draws a point in each of n strata: each count is within 2 of n p.
    - Method "residual" takes the whole part of each n p, and draws the rest.
    - Method "multinomial" draws them all. It is the one that `expectation` can count.

    Args:
        categorical: One `Categorical`, whose `probs` are p.
        rng: A generator or a JAX key.
        n: How many indices.
        method: One of those above. The first two give sorted indices.

    Returns:
        `(indices, rng)`, with n integers. They have no derivative.

    Raises:
        TypeError: For another law.
        ValueError: For a batch of laws, a bad n or an unknown method.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> jv.resample(jv.Categorical([1, 0, 3]), rng, 4)[0].tolist()
        [0, 2, 2, 2]
    """
    if not isinstance(categorical, Categorical):
        raise TypeError(f"categorical must be a Categorical(weights), got {categorical!r:.80}")
    if categorical.batch_shape:
        raise ValueError(f"categorical is a batch of shape {categorical.batch_shape}; use jax.vmap")
    method = as_method("resample", method, METHODS)
    n = as_index("n", n, 0, 2**31 - 1)
    check_before(rng, 1 if method == "systematic" else n)
    law: Any = categorical._working()._separable()
    draw = partial(_resample, law, rng, n, method)
    index, later = recorded(draw, rng, law.probs, _terms_of_indices, method)
    check_after(later)
    return noting_marks(index, "resample") if is_traced(law) else index, later


def _terms_of_indices(probs: Array, rng: RngLike, index: Array, method: str) -> Terms:
    if method != "multinomial":
        # Its outcomes open and close as the weights move, and their scores have no bound.
        reason = f"expectation cannot count {method} resampling by its likelihood"
        probs = undifferentiable(probs, reason, "Use method='multinomial'")
    return Terms(jnp.log(probs[index]), jnp.where(probs == 0, probs, 0))


@always_compiled(2, 3)
def _resample(law: Categorical, rng: RngLike, n: int, method: str) -> Any:
    integer = default_int()

    def indices(law: Categorical, rng: Generator) -> tuple[Array, Generator]:
        probs = law.probs.astype(FLOAT64)
        if method == "multinomial":
            index, later = _independent(probs, rng, n)
        elif method == "residual":
            index, later = _residual(probs, rng, n)
        else:
            index, later = _by_strata(probs, rng, n, shared=method == "systematic")
        return mark(index.astype(integer), (probs[0] >= 0) & later._valid()), later

    if n == 0:
        return jnp.zeros(0, integer), rng
    return using(rng, partial(in_x64, indices, lax.stop_gradient(law)))


def _independent(probs: Array, rng: Generator, n: int) -> tuple[Array, Generator]:
    return default_draw(
        Categorical._unchecked(probs=probs, values=None), rng, (n,), np.dtype("int32")
    )


def _repeated(ends: Array, n: int) -> Array:
    """Index i at the places from ends[i - 1] up to ends[i]."""
    return running_count(tally(ends, n)).astype(np.int32)


def _by_strata(probs: Array, rng: Generator, n: int, shared: bool) -> tuple[Array, Generator]:
    """Counts the points (j + u) / n under each cumulative probability, and so needs no search."""
    u, later = run(AS_FLOAT, NO_PARAMETERS, rng, () if shared else (n,), FLOAT64)
    sums = running_count(totals.units(probs, whole=False))
    place = sums * (n / sums[-1])
    stratum = jnp.minimum(place.astype(np.int32), n - 1)
    ends = stratum + ((u if shared else take(u, jnp.maximum(stratum, 0))) <= place - stratum)
    return _repeated(jnp.where(sums == sums[-1], n, ends), n), later


def _residual(probs: Array, rng: Generator, n: int) -> tuple[Array, Generator]:
    expected = probs * (n / probs.sum())
    # An expected count that is whole but for rounding is taken whole.
    counts = jnp.floor(expected + jnp.minimum(expected * 2.0**-22, 0.5 / len(probs)))
    rest, ends = jnp.maximum(expected - counts, 0), running_count(counts).astype(np.int32)
    drawn, later = _independent(jnp.where(rest.sum() > 0, rest / rest.sum(), probs), rng, n)
    return jnp.where(jnp.arange(n) < ends[-1], _repeated(ends, n), drawn), later
