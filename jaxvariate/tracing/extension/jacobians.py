"""A program that gives its whole Jacobian too, by forward mode."""

from functools import partial
from typing import Any

import jax

from ..derivatives import forward_jacobian
from ..types import Array, is_real
from .program import evaluated


def with_jacobian(program: Any, moving: list[int]) -> tuple[Any, list[int], Any]:
    """The closed jaxpr, the places of the real results, and the structure of its outputs.

    Those are a pair: for each real result, a column for each moving input; and all the results.
    """
    real = [k for k, x in enumerate(program.out_avals) if is_real(x)]

    def both(*inputs: Array) -> Any:
        columns, found = forward_jacobian(partial(evaluated, program), moving, inputs)
        return [columns[k] for k in real], found

    sloped, shapes = jax.make_jaxpr(both, return_shape=True)(*program.in_avals)
    return sloped, real, jax.tree.structure(shapes)
