"""A formula whose first derivatives are written out, and whose higher ones come from another."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .derivatives import jvp_of_some, moving, saturate
from .extension.scope import standard_promotion
from .extension.x64 import in_x64
from .substitution import with_some
from .types import Array, Shape


class Formulas(NamedTuple):
    """Two forms of one function of arrays that broadcast. Both run in 64-bit mode."""

    # Gives the value, and for each argument a slope, a function that gives one, or None. A slope
    # has the value's shape, and then any axes of its argument that the function reduces. JAX does
    # not differentiate it.
    quick: Callable[[list[Array]], tuple[Array, Sequence[Array]]]
    # Gives the value alone. JAX differentiates it for all that the other leaves out.
    general: Callable[[list[Array]], Array]
    # For each argument, how many last axes the function reduces.
    reduced: Sequence[int]
    # False if those arguments have no other axes, and `general` could not take any.
    takes_batches: bool = True


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_given_slopes(formulas: Formulas, args: list[Array]) -> Array:
    """The value of `formulas.quick`, differentiable to any order."""
    return in_x64(partial(_value_and_slopes, formulas, ()), args)[0]


def moving_with(
    slopes: Callable[..., Sequence[Array]], general: Callable[..., Array], x: Array, *others: Array
) -> Array:
    """x itself, as a function of x and other arrays that broadcast to its shape.

    Its first derivatives are 1 and `slopes(x, *others)`. Higher ones are those of `general`.
    """

    def quick(args: list[Array]) -> tuple[Array, list[Array]]:
        given = (jnp.broadcast_to(slope, x.shape).astype(x.dtype) for slope in slopes(*args))
        return args[0], [jnp.ones_like(args[0]), *map(saturate, given)]

    args = list(map(jnp.asarray, (x, *others)))
    return with_given_slopes(Formulas(quick, lambda args: general(*args), [0] * len(args)), args)


@standard_promotion
def _first_derivative(formulas: Formulas, primals: Any, tangents: Any) -> tuple[Array, Array]:
    chosen = tuple(moving(tangents[0]))
    value, slopes = in_x64(partial(_value_and_slopes, formulas, chosen), *primals)
    changes = [
        (slope * tangents[0][i]).sum(range(value.ndim, slope.ndim))
        for i, slope in zip(chosen, slopes, strict=True)
    ]
    return value, sum(changes[1:], changes[0]) if changes else jnp.zeros_like(value)


with_given_slopes.defjvp(_first_derivative, symbolic_zeros=True)


# This rule stays inside `in_x64`. Outside, JAX would drop it from a scan that it has differentiated
# once, and go on to differentiate the quick formula's work on bits.
@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _value_and_slopes(formulas: Formulas, chosen: tuple[int, ...], args: list[Array]) -> Any:
    value, found = formulas.quick(args)
    given: list[Any] = list(found)

    def slope(i: int) -> Array:
        if given[i] is None:
            return _general_slope(formulas, i, value.shape, args)
        return given[i]() if callable(given[i]) else given[i]

    return value, list(map(slope, chosen))


def _general_slope(formulas: Formulas, index: int, shape: Shape, args: list[Array]) -> Array:
    """The slope of a value of this shape in one argument."""
    function, x = with_some(formulas.general, args, [index]), args[index]
    if not (axes := formulas.reduced[index]):
        return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
    if not formulas.takes_batches:
        return jax.jacfwd(function)(x)
    return jax.grad(lambda x: function(x).sum())(jnp.broadcast_to(x, shape + x.shape[-axes:]))


def _second_derivative(formulas: Formulas, chosen: Any, primals: Any, tangents: Any) -> Any:
    value, slopes = _value_and_slopes(formulas, chosen, *primals)

    def again(args: list[Array]) -> Any:
        general = [_general_slope(formulas, i, value.shape, args) for i in chosen]
        return with_given_slopes(formulas, args), general

    return (value, slopes), jvp_of_some(again, primals[0], tangents[0], moving(tangents[0]))[1]


_value_and_slopes.defjvp(_second_derivative, symbolic_zeros=True)
