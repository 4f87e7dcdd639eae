"""Runs a law's float32 log density, whose first derivatives it gives in closed form."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from ...numerics.float32.density import Density
from ...numerics.float32.logs import LARGEST
from ...numerics.short_axis import over_last_axis
from ...tracing.fences import computed_once
from ...tracing.given_slopes import Formulas, with_given_slopes
from ...tracing.types import FLOAT32, Array
from ..laws.parameters import Parameters

if TYPE_CHECKING:
    from ..laws.law import Law


def is_built_in(kind: type) -> bool:
    """Whether a class is ours. Even a user's subclass of ours may have changed a hook."""
    return kind.__module__.startswith("jaxvariate.")


def suits_float32(law: Parameters, *points: Array) -> bool:
    """Whether the law is built in, and every number is a float32 or an integer no wider."""
    arrays = jax.tree.leaves((law, points))
    narrow = all(x.dtype == FLOAT32 or (x.dtype.kind in "iub" and x.itemsize <= 4) for x in arrays)
    return narrow and is_built_in(type(law))


def evaluate_in_float32(
    density: Callable[..., Density],
    general: Callable[..., Array],
    law: "Law",
    x: Array,
    *static: Any,
    held: tuple[Array, ...] = (),
) -> Array:
    """`density(law, x, *held, *static)`, marked where the law is bad or x is NaN.

    Its second derivatives, and any first that it leaves out, are those of `general(law, x)`. The
    `held` arrays carry no derivative.
    """
    leaves, structure = jax.tree.flatten((law, x, held))

    def quick(leaves: list[Array]) -> Any:
        # In 64-bit mode, a choice between two Python numbers would be a float64.
        with jax.enable_x64(False):
            return _marked(density, static, *jax.tree.unflatten(structure, leaves))

    formulas = Formulas(
        quick,
        lambda leaves: general(*jax.tree.unflatten(structure, leaves)[:2]),
        [*_event_axes(law).values(), *[0] * len(held)],
    )
    return with_given_slopes(formulas, list(map(jnp.asarray, leaves)))


def _event_axes(law: "Law") -> dict[str, int]:
    """The number of axes beyond the batch's, for each leaf by name and then for the point."""
    paths = [path for path, _ in jax.tree.leaves_with_path(law)]
    names = [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]
    return {name: law._axes.get(name) or 0 for name in names} | {"x": len(law.event_shape)}


# Its trace is kept, since a gradient asks for the value first and then for the slopes too.
@partial(jax.jit, static_argnums=(0, 1), inline=True)
def _marked(
    density: Any, static: Any, law: "Law", x: Array, held: Any
) -> tuple[Array, list[Array | None]]:
    value, slopes = density(law, x, *held, *static)[:2]
    valid = law._valid() & (over_last_axis("all", x == x) if law.event_shape else x == x)
    value = jnp.where(valid, value, jnp.nan).astype(FLOAT32)

    def slope(name: str, axes: int) -> Array | None:
        if (found := slopes.get(name)) is None:
            return None
        # A finite slope gives 0, and not NaN, where the user's weight on it is 0.
        found = jnp.clip(found.astype(FLOAT32), -LARGEST, LARGEST)
        found = jnp.where(valid.reshape(valid.shape + (1,) * axes), found, jnp.nan)
        if law._iterative or law._nested():  # It is long, and an optimiser reads it several times.
            found = computed_once(found)
        return jnp.broadcast_to(found, value.shape + found.shape[found.ndim - axes :])

    return value, [slope(*each) for each in _event_axes(law).items()] + [None] * len(held)
