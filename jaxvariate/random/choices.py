"""The choices and shuffles of `jax.random`. As there, the weights have a derivative of zero."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.marks import carries_marks
from ..distributions.discrete.categorical import Categorical
from ..distributions.discrete.logits import nearest_weights
from ..engine.sampling.grids import converted
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import as_flag, as_index
from ..numerics.short_axis import over_last_axis
from ..selection.choice import check_enough, picked_items, successive_draws
from ..selection.choice import choice as choose
from ..selection.items import Items
from ..selection.permutation import permutation as permute
from ..tracing.extension.ledger import held_unless_recording
from ..tracing.fences import stored_if_many
from ..tracing.types import Array, ArrayLike, DType, default_float, default_int
from .conventions import leading, like_jax, one_of, sampler, sampler_at
from .parameters import checked_weights, finite, number, usable_weights
from .whole_kernels import Positions


@like_jax
def categorical(
    key: Array,
    logits: ArrayLike,
    axis: int = -1,
    shape: Any = None,
    replace: bool = True,
    mode: Any = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """Classes drawn by their log weights, from `Categorical`.

    Infinite or huge logits that tie are equally likely, where JAX takes the first. As in JAX, the
    derivative is 0, but `expectation` counts the draw. `random` says how every function here
    differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        logits: The log weights. Minus infinity masks a class, and a row that is all masked gives 0.
        axis: The axis of the classes.
        shape: The result's shape. It ends in that of the other axes, and by default is that.
        replace: Whether a row can give a class again.
        mode: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Integers of `shape`.

    Raises:
        ValueError: For a concrete NaN, or too few classes without replacement.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.categorical(random.key(0), np.log([0.2, 0.8]), shape=(10_000,))
        >>> print(f"{x.mean():.1f}")
        0.8
    """
    one_of("mode", mode, None, "low", "high", "highest")
    options = {"axis": as_index("axis", axis), "replace": as_flag("replace", replace)}
    return _categorical(
        key, shape, default_int(), out_sharding, number("logits", logits), **options
    )


def _categorical_positions(_: DType, logits: Array, axis: int, replace: bool) -> Positions | None:
    return Positions(event_axes=(1,), only_small=True) if replace and logits.ndim == 1 else None


@sampler_at(_categorical_positions)
def _categorical(
    rng: MRG32k3a, shape: Any, dtype: DType, logits: Array, axis: int, replace: bool
) -> Array:
    logits = finite(held_unless_recording(logits), default_float())
    logits = jnp.moveaxis(logits, axis, -1) if logits.ndim else logits
    law, shape = leading(Categorical(logits=logits), shape)
    if replace:
        masked = over_last_axis("max", logits) == -np.inf
        return stored_if_many(jnp.where(masked, 0, law.sample(rng, shape)[0]))
    check_enough(math.prod(shape), logits.shape[-1], replace)
    index = successive_draws(law.logits, False, rng, shape, zeros_last=True)[0]
    return converted(index, np.dtype("int32"))


@like_jax
def choice(
    key: Array,
    a: ArrayLike,
    shape: Any = (),
    replace: bool = True,
    p: ArrayLike = None,
    axis: int = 0,
    mode: Any = None,
) -> jax.Array:
    """Random items, by `jaxvariate.choice`.

    Negative weights are refused, and so are items that 32 bits would blur with x64 off. As in JAX,
    the derivative is 0, but `expectation` counts the draw. `random` says how every function here
    differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        a: An array of items, or an integer that stands for `arange(a)`.
        shape: How many to take.
        replace: Whether an item can be taken again. Without it, those of no weight come last.
        p: A weight for each item; by default they are equal. If all are 0, the first is taken.
        axis: The axis along which the items lie.
        mode: Checked and then ignored: every draw is exact.

    Returns:
        Items, with `shape` in place of that axis.

    Raises:
        ValueError: For bad concrete weights, or too few items.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.choice(random.key(0), np.array([7, 9]), (10_000,), p=np.array([0.25, 0.75]))
        >>> print(f"{x.mean():.1f}")
        8.5
    """
    one_of("mode", mode, None, "low", "high", "highest")
    items, replace = Items.of(a, axis), as_flag("replace", replace)
    p = None if p is None else checked_weights("the weights p", p)
    options = {"size": items.size, "axis": items.axis, "replace": replace}
    return _choice(key, shape, default_int(), None, items.array, p, **options)


def _choice_positions(_: DType, array: Array, p: Array, **options: Any) -> Positions | None:
    serves = options["replace"] and (array is None or array.ndim == 1)
    return Positions(event_axes=(1, 1), only_small=p is not None) if serves else None


@sampler_at(_choice_positions)
def _choice(
    rng: MRG32k3a,
    shape: Any,
    dtype: DType,
    array: Array,
    p: Array,
    size: int,
    axis: int,
    replace: bool,
) -> Array:
    shape = shape or ()
    if p is not None and p.shape != (size,):
        raise ValueError(f"the weights p must have shape {(size,)}, got {p.shape}")
    if p is None or math.prod(shape) == 0:
        return choose(size if array is None else array, rng, shape, replace=replace, axis=axis)[0]
    check_enough(math.prod(shape), size, replace)
    p, empty = usable_weights(held_unless_recording(p))
    if array is not None and not carries_marks(array.dtype):
        p = nearest_weights(p)
    if replace:
        index = Categorical(p).sample(rng, shape)[0]
        index = stored_if_many(jnp.where(empty, jnp.minimum(index, 0), index))
    else:
        index = successive_draws(jnp.where(empty, 0 * p, p), True, rng, shape, zeros_last=True)[0]
    return picked_items(array, axis, index)


@like_jax
def permutation(
    key: Array, x: ArrayLike, axis: int = 0, independent: bool = False, *, out_sharding: Any = None
) -> jax.Array:
    """A uniformly random order, by `jaxvariate.permutation`.

    It swaps where JAX sorts, so every order is equally likely at any size. `random` says how every
    function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        x: An array, or an integer that stands for `arange(x)`.
        axis: The axis to shuffle.
        independent: Whether each line along the axis has an order of its own.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        An array of x's shape and dtype.

    Raises:
        ValueError: For a bad axis.
        TypeError: If `independent` is not True or False.

    Example:
        >>> from jaxvariate import random
        >>> x = random.permutation(random.key(0), 5)
        >>> print(x)
        [3 2 0 1 4]
    """
    items, independent = Items.of(x, axis), as_flag("independent", independent)
    options = {"axis": items.axis, "independent": independent}
    return _permutation(key, (items.size,), None, out_sharding, items.array, **options)


@sampler
def _permutation(
    rng: MRG32k3a, shape: Any, dtype: DType, array: Array, axis: int, independent: bool
) -> Array:
    x = shape[0] if array is None else array
    return permute(x, rng, axis=axis, independent=independent)[0]
