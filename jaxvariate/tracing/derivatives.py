"""Tools for derivatives that are finite where they exist and refused where they do not."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .concrete import is_traced
from .extension.scope import standard_promotion
from .extension.x64 import in_x64
from .extension.zeroed import zeroed
from .substitution import with_some
from .types import Array, Numeric, is_real

Pointwise = Callable[[list[Array], list[Array]], Array]


class SlopedAs(NamedTuple):
    """A function whose derivatives are taken from another, which agrees with it to rounding."""

    function: Pointwise
    for_slopes: Pointwise

    def __call__(self, args: list[Numeric], shared: list[Array]) -> Array:
        return self.function(args, shared)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def pointwise(function: Pointwise, args: list[Array], shared: list[Array]) -> Array:
    """`function(args, shared)` in 64-bit mode, for a function elementwise in `args`.

    Its derivative is built from one forward-mode partial per argument. So reverse mode stores
    no loop, and a NaN in the branch that a `where` drops cannot leak, to any order.
    """
    return in_x64(function, args, shared)


@standard_promotion
def _pointwise_jvp(function: Pointwise, primals: Any, tangents: Any) -> tuple[Array, Array]:
    args, shared = primals
    value = pointwise(function, args, shared)
    total, function = jnp.zeros_like(value), getattr(function, "for_slopes", function)
    for index in moving(tangents[0]):
        slope = pointwise(partial(_partial_derivative, function, index), args, shared)
        tangent = tangents[0][index].astype(value.dtype)
        total = total + slope * jnp.broadcast_to(tangent, value.shape)
    if chosen := moving(tangents[1]):
        pushed = jvp_of_some(
            lambda tables: in_x64(function, args, tables), shared, tangents[1], chosen
        )
        total = total + pushed[1]
    return value, total


pointwise.defjvp(_pointwise_jvp, symbolic_zeros=True)


def _partial_derivative(
    function: Pointwise, index: int, args: list[Array], shared: list[Array]
) -> Array:
    ones = {index: jnp.ones_like(args[index])}
    return saturate(jvp_of_some(lambda moved: function(moved, shared), args, ones, [index])[1])


def saturate(slope: Array) -> Array:
    """Keep a slope finite, so that a zero weight on it gives zero and not NaN."""
    largest = jnp.finfo(slope.dtype).max
    return jnp.where(jnp.isinf(slope), jnp.sign(slope) * largest, slope)


def moving(tangents: Sequence[Any]) -> list[int]:
    """The positions of the tangents that are not known to be zero."""
    return [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]


def jvp_of_some(
    function: Callable[[list[Array]], Any], args: Sequence[Array], tangents: Any, chosen: list[int]
) -> tuple[Any, Any]:
    """`jax.jvp` in the chosen arguments only, so that no slope is multiplied by a zero."""
    of_chosen = with_some(function, args, chosen)
    return jax.jvp(of_chosen, [args[i] for i in chosen], [tangents[i] for i in chosen])


@jax.custom_jvp
def straight_through(x: Array, to: Array) -> Array:
    """`to`, which differs from `x` only by rounding, with the derivative of `x`."""
    return to


@straight_through.defjvp
def _straight_through_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return straight_through(*primals), jnp.broadcast_to(tangents[0], jnp.shape(primals[1]))


@jax.custom_jvp
def unless_differentiated(exact: Array, x: Array) -> Array:
    """`exact`, which differs from `x` only by rounding. Under a derivative it is `x` instead.

    So a program that is differentiated never computes `exact`, which must carry no derivative.
    """
    # This keeps the derivative even where JAX drops the rule, as in a scan that it has
    # differentiated once in something else.
    return exact + zeroed(x)


unless_differentiated.defjvp(lambda primals, tangents: (primals[1], tangents[1]))


def flat_where(flat: Array, x: Numeric) -> Array:
    """x, with a slope of 0 in places, such as where it is so far out that it would be 0 * inf."""
    return jnp.where(flat, jax.lax.stop_gradient(x), x)


def held(tree: Any) -> Any:
    """`stop_gradient` that leaves concrete arrays concrete."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def no_tangent(tree: Any) -> Any:
    """Symbolic zeros, for the results that a `custom_jvp` does not move."""
    return jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), tree)


def with_forward_slopes(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, which may hold a `while_loop` and still be differentiated in reverse.

    The Jacobian is found by forward mode alone, to any order, so its cost grows with the number of
    inputs that move. Tracers must come in through `args`.
    """
    leaves, structure = jax.tree.flatten(args)
    return _by_forward_mode(lambda leaves: function(*jax.tree.unflatten(structure, leaves)), leaves)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_forward_mode(function: Callable[[list[Array]], Any], args: list[Array]) -> Any:
    return function(args)


def forward_jacobian(
    function: Callable[[list[Array]], Any], chosen: list[int], args: Sequence[Array]
) -> tuple[list[list[Array] | None], Any]:
    """For each real leaf of the result, a column for each chosen argument; and the result."""

    def twice(moved: list[Array]) -> Any:
        found = with_some(function, args, chosen)(*moved)
        return [x if is_real(x) else None for x in jax.tree.leaves(found)], found

    return jax.jacfwd(twice, has_aux=True)([args[i] for i in chosen])


def _by_forward_mode_jvp(function: Any, primals: Any, tangents: Any) -> Any:
    chosen = moving(tangents[0])

    def pushed(value: Array, columns: list[Array] | None) -> Numeric:
        if columns is None:
            return no_tangent(value)
        parts = (column * tangents[0][i] for column, i in zip(columns, chosen, strict=True))
        return sum(x.sum(range(value.ndim, x.ndim)).astype(value.dtype) for x in parts)

    jacobian, found = _by_forward_mode(partial(forward_jacobian, function, chosen), *primals)
    leaves, structure = jax.tree.flatten(found)
    return found, jax.tree.unflatten(structure, map(pushed, leaves, jacobian))


_by_forward_mode.defjvp(standard_promotion(_by_forward_mode_jvp), symbolic_zeros=True)


_USE_SCORE = (
    "Use jaxvariate.expectation for an unbiased gradient of a model's mean, score_function for one "
    "law's"
)


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def undifferentiable(tree: Any, reason: str, advice: str = _USE_SCORE) -> Any:
    """`tree` itself, but an error if a derivative flows into it."""
    return tree


def _refuse(reason: str, advice: str, primals: Any, tangents: Any) -> Any:
    if moving(jax.tree.leaves(tangents)):
        raise TypeError(
            f"{reason}. {advice}, or jax.lax.stop_gradient to hold the parameter fixed."
        )
    return primals[0], tangents[0]


undifferentiable.defjvp(_refuse, symbolic_zeros=True)


def without_slope(missing: Array, x: Array) -> Array:
    """x, whose derivative is NaN where none exists, or where a plain one would mislead."""
    return straight_through(x * jnp.where(missing, np.nan, 1).astype(x.dtype), x)
