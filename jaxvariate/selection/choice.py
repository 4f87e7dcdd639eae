"""Random choices, with or without replacement."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import carries_marks, mark, noting_marks
from ..distributions.bases.distribution import Distribution
from ..distributions.discrete.categorical import Categorical
from ..distributions.discrete.discrete_uniform import DiscreteUniform
from ..distributions.discrete.logits import as_logits, exactly_one, nearest_logits, nearest_weights
from ..engine.likelihoods.counting import Terms, counted, recorded
from ..engine.sampling.draw import draw_noise
from ..engine.sampling.recipe import Recipe
from ..generators.base import Generator
from ..generators.keys import Rng, RngLike, check_after, check_before, using
from ..inputs.arguments import as_flag, as_shape
from ..inputs.labels import check_along, check_positions
from ..numerics.elementary import log
from ..tables.sorting import largest
from ..tables.steps import as_weights
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.derivatives import undifferentiable
from ..tracing.extension.x64 import in_x64
from ..tracing.types import (
    FLOAT64,
    Array,
    ArrayLike,
    Numeric,
    Shape,
    ShapeLike,
    default_float,
    default_int,
    last_symbolic,
)
from .items import Items, picked
from .shuffle import distinct_indices

_LOG_WAIT = Recipe(lambda _, u: log(-u.log_q()), precise=True, fused=True)
_HUGE = 1e9


def choice(
    x: ArrayLike,
    rng: Rng,
    shape: ShapeLike = (),
    *,
    replace: bool = True,
    weights: ArrayLike = None,
    logits: ArrayLike = None,
    axis: int = 0,
) -> tuple[jax.Array, Rng]:
    """Random items, with or without replacement.

    Without it they come in the order of successive draws, and equal chances cost time and memory
    only for those taken.

    Args:
        x: An array of items, or an integer that stands for `arange(x)`.
        rng: A generator or a JAX key.
        shape: How many to take.
        replace: Whether an item can be taken again.
        weights: One for each item; by default they are equal.
        logits: Their logs, in their place.
        axis: The axis along which the items lie.

    Returns:
        `(values, rng)`, with x's dtype, and `shape` in place of that axis.

    Raises:
        ValueError: For bad weights, or more items than have weight. Under tracing, the surplus is
            marked.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> jv.choice([7, 8, 9], rng, 2, replace=False, weights=[5, 0, 1])[0].tolist()
        [7, 9]
    """
    items, shape = Items.of(x, axis), as_shape(shape)
    named = ("weights", weights) if logits is None else ("logits", logits)
    check_along(x, items.axis, *named)
    if items.array is None:
        check_positions(*named)
    count, given, replace = math.prod(shape), None, as_flag("replace", replace)
    if weights is not None or logits is not None:
        exactly_one("weights", weights, logits)
        given = as_weights("weights", weights) if logits is None else as_logits(logits)
        if given.shape != (items.size,):
            name = "weights" if logits is None else "logits"
            raise ValueError(f"{name} must have shape {(items.size,)}, got {given.shape}")
        if is_traced(given) and items.array is not None and not carries_marks(items.array.dtype):
            given = nearest_weights(given) if logits is None else nearest_logits(given)
    check_enough(count, items.size, replace)
    if count == 0:
        index: Numeric = np.zeros(shape, np.int32)
    elif replace:
        if given is None:
            law: Distribution = DiscreteUniform(0, items.size - 1)
        else:
            law = Categorical(given) if logits is None else Categorical(logits=given)
        index, rng = law.sample(rng, shape)
    elif given is None:
        check_before(rng, count)
        index, rng = recorded(partial(_distinct, items.size, rng, shape), rng)
    else:
        index, rng = successive_draws(given, logits is None, rng, shape)
        index = noting_marks(index, "choice") if is_traced(given) else index
        if items.array is not None and not carries_marks(items.array.dtype):
            # A surplus cannot be marked, so it repeats the first item, which has some weight.
            index = jnp.where(index < 0, index.ravel()[0], index)
    check_after(rng)
    return picked_items(items.array, items.axis, index), rng


def check_enough(count: int, size: int, replace: bool) -> None:
    if not last_symbolic((count, size)) and count and (size == 0 or (not replace and count > size)):
        raise ValueError(
            f"cannot take {count} of {size} items" + " without replacement" * (not replace)
        )


def successive_draws(
    given: Array, are_weights: bool, rng: Rng, shape: Shape, zeros_last: bool = False
) -> tuple[Array, Rng]:
    """Distinct indices for each row of weights or logits, of shape `shape` and then the batch.

    With `zeros_last`, items of no weight follow the others, where they would be refused or marked.
    """
    if not is_traced(given):
        possible = (np.asarray(given) > (0 if are_weights else -np.inf)).sum(-1).min(initial=2**62)
        if math.prod(shape) > possible:
            raise ValueError(
                f"cannot take {math.prod(shape)} items without replacement: only {possible} have "
                "positive weight"
            )
    if are_weights and isinstance(given, np.ndarray) and given.dtype != default_float():
        with np.errstate(divide="ignore"):  # Float32 could not hold every weight.
            given, are_weights = np.log(given / given.max(-1, keepdims=True)), False
    check_before(rng, given.size)
    return counted(
        lambda given: _by_race(given, are_weights, rng, shape, zeros_last),
        *(rng, given, _terms_of_race, are_weights),
    )


def _terms_of_race(given: Array, rng: RngLike, index: Array, are_weights: bool) -> Terms:
    """Each item's chance is its share of the weight that the earlier ones left."""
    order = jnp.moveaxis(index.reshape(-1, *given.shape[:-1]), 0, -1)
    possible = given > (0 if are_weights else -jnp.inf)
    logs = jnp.log(jnp.where(possible, given, 1)) if are_weights else given
    # In place of minus infinity, whose slopes are NaN.
    nothing = jnp.finfo(logs.dtype).min / 2
    logs = jnp.where(possible, logs, nothing)
    taken = jnp.take_along_axis(logs, order, -1, mode="clip")
    others = jnp.put_along_axis(logs, order, nothing, -1, inplace=False, mode="drop")
    weights = jnp.concatenate([taken, jax.nn.logsumexp(others, -1, keepdims=True)], -1)
    left = lax.cumlogsumexp(weights, weights.ndim - 1, reverse=True)[..., :-1]
    closed = jnp.where(given == 0, given, 0) if are_weights else 0.0
    return Terms(jnp.where(taken > nothing, taken - left, 0), closed)


@always_compiled(1, 3, 4)
def _by_race(given: Array, are_weights: bool, rng: RngLike, shape: Shape, zeros_last: bool) -> Any:
    """Exponential clocks at these rates ring in the order of successive draws."""
    integer = default_int()

    def race(given: Array, rng: Generator) -> tuple[Array, Generator]:
        logs = jnp.log(given.astype(FLOAT64)) if are_weights else given.astype(FLOAT64)
        waits, rng = draw_noise(_LOG_WAIT, rng, logs.shape, FLOAT64)
        count, top = math.prod(shape), logs.max(-1, keepdims=True)
        # Subtracting a huge logit would round away the order of ordinary ones, if any are taken.
        too_few_huge = (top > _HUGE) & ((logs > _HUGE).sum(-1, keepdims=True) < count)
        origin = jnp.where(too_few_huge | (top == -jnp.inf), 0, top)
        first, index = largest(logs - origin - waits, count)
        good = ((first > -jnp.inf) | zeros_last) & (logs < jnp.inf).all(-1, keepdims=True)
        index = jnp.moveaxis(mark(index.astype(integer), good), -1, 0)
        return index.reshape(shape + logs.shape[:-1]), rng

    reason = "a choice has no pathwise derivative in its weights"
    return using(rng, partial(in_x64, race, undifferentiable(given, reason)))


@always_compiled(0, 2)
def _distinct(size: int, rng: RngLike, shape: Shape) -> Any:
    def take(rng: Generator) -> tuple[Array, Generator]:
        index, rng = distinct_indices(size, rng, (math.prod(shape),))
        return index.reshape(shape), rng

    return using(rng, partial(in_x64, take))


@always_compiled(1)
def picked_items(array: Array, axis: int, index: Array) -> Array:
    integer = default_int()
    return in_x64(lambda array, index: picked(array, axis, index, integer), array, index)
