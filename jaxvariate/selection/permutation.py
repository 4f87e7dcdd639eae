"""Random permutations."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ..engine.likelihoods.counting import recorded
from ..generators.base import Generator
from ..generators.keys import Rng, RngLike, check_after, check_before, using
from ..inputs.arguments import as_flag, check_size
from ..tracing.compiling import always_compiled
from ..tracing.extension.x64 import in_x64
from ..tracing.types import Array, ArrayLike, Shape, default_int
from .items import Items, marked, picked
from .shuffle import distinct_indices


def permutation(
    x: ArrayLike, rng: Rng, *, axis: int = 0, independent: bool = False
) -> tuple[jax.Array, Rng]:
    """A uniformly random order, by Fisher and Yates's swaps.

    Args:
        x: An array of items, or an integer that stands for `arange(x)`.
        rng: A generator or a JAX key.
        axis: The axis to shuffle.
        independent: Whether each line along the axis has an order of its own.

    Returns:
        `(values, rng)`, with x's shape and dtype. The items carry their gradients.

    Raises:
        ValueError: For a bad axis or size.
        TypeError: If `independent` is not True or False.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> jv.permutation(5, rng)[0].tolist()
        [1, 3, 2, 4, 0]
    """
    items, independent = Items.of(x, axis), as_flag("independent", independent)
    others = (
        [size for i, size in enumerate(items.array.shape) if i != items.axis]
        if independent and items.array is not None
        else []
    )
    check_size(shape := (*others, items.size))
    check_before(rng, math.prod(shape))
    values, later = recorded(partial(_permuted, items.array, rng, items.axis, shape), rng)
    check_after(later)
    return values, later


@always_compiled(2, 3)
def _permuted(array: Array, rng: RngLike, axis: int, shape: Shape) -> Any:
    integer = default_int()

    def shuffle(array: Array, rng: Generator) -> tuple[Array, Generator]:
        order, rng = distinct_indices(shape[-1], rng, shape)
        if len(shape) == 1:
            return picked(array, axis, order, integer), rng
        order = jnp.moveaxis(order, -1, axis)
        return marked(jnp.take_along_axis(array, order, axis, mode="clip"), order >= 0), rng

    return using(rng, partial(in_x64, shuffle, array))
