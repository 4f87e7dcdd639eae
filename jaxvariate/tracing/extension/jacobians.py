"""A program that gives its whole Jacobian too, by forward mode."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ..substitution import with_some
from ..types import Array
from .program import evaluated


def with_jacobian(program: Any, moving: list[int]) -> tuple[Any, list[int], Any]:
    """The closed jaxpr, the places of the real results, and the structure of its outputs.

    Those are a pair: for each real result, a column for each moving input; and all the results.
    """
    real = [k for k, x in enumerate(program.out_avals) if jnp.issubdtype(x.dtype, jnp.floating)]

    def both(*inputs: Array) -> Any:
        def twice(*moved: Array) -> Any:
            found = with_some(partial(evaluated, program), inputs, moving)(*moved)
            return [found[k] for k in real], found

        places = tuple(range(len(moving)))
        return jax.jacfwd(twice, places, has_aux=True)(*(inputs[i] for i in moving))

    sloped, shapes = jax.make_jaxpr(both, return_shape=True)(*program.in_avals)
    return sloped, real, jax.tree.structure(shapes)
