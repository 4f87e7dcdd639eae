"""Quick checks of concrete parameters, and what takes traced ones to their limits.

The checks run in Python before each eager call, so they look at little more than the least value.
Whatever they refuse, the laws mark under tracing.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..inputs.arguments import require
from ..inputs.intake import as_numbers
from ..inputs.parameters import as_real, with_axes
from ..numerics.short_axis import each_entry, over_last_axis
from ..tracing.concrete import out_of_reach
from ..tracing.extension.watching import watched
from ..tracing.subnormals import flushed
from ..tracing.types import Array, ArrayLike, DType, Numeric
from .conventions import working

# How far past a bound rounding may have carried a parameter, relative to the others: the
# precision of bfloat16.
SLACK = 2.0**-7


def real(name: str, x: ArrayLike) -> Numeric:
    """Whatever a user has, as an argument for a compiled function."""
    return x if type(x) is float or isinstance(x, jax.Array) else as_real(name, x)


def seen(x: Array) -> Any:
    """A concrete argument as a float or a NumPy array, and a traced one as None."""
    if isinstance(x, float | np.ndarray):
        return x
    if out_of_reach(x):
        return None
    with jax.transfer_guard_device_to_host("allow"):  # The guard is for the user's own transfers.
        return np.asarray(x)


def checked(name: str, x: ArrayLike, low: float = 0, high: float = math.inf) -> Array:
    """`real`, with concrete values from `low` to `high`."""
    shown = seen(x := real(name, x))
    if watched.value if shown is None else not _all_within(shown, low, high):
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        allowed = "a number" if low == -math.inf else bounds
        shown = x if shown is None else as_numbers(name, shown)
        require(name, shown, (shown >= low) & (shown <= high), allowed)
    return x


def number(name: str, x: ArrayLike) -> Array:
    """A real argument, which is refused if it is a concrete NaN."""
    return checked(name, x, -math.inf)


def _all_within(x: Array, low: float, high: float) -> bool:
    if type(x) is not float:
        if x.size != 1:
            return not x.size or bool(x.min() >= low and (high == math.inf or x.max() <= high))
        x = x.item()
    return bool(low <= x <= high)


def checked_weights(name: str, p: ArrayLike) -> Array:
    """Weights on a last axis, which are negative by no more than rounding explains."""
    if not isinstance(p, jax.Array):
        p = as_numbers(name, p)
        if p.dtype != np.float32 and p.size and p.ndim:
            # Float32 might hold none of the weights, and only their ratios count.
            top = p.max(-1, keepdims=True)
            if not 1e-20 < top.min() <= top.max() < 1e20:
                with np.errstate(over="ignore"):
                    p = p / np.where((top > 0) & (top < np.inf), top, 1)
        p = as_real(name, p)
    shown = seen(p)
    if shown is not None and shown.ndim and not _all_within(shown, 0, math.inf):
        ok = shown >= -SLACK * np.fmax(shown, 0).max(-1, keepdims=True)
        require(name, shown, ok, "at least 0, not negative or NaN")
    return p


def usable_weights(p: Array) -> tuple[Array, Array]:
    """Traced weights that a law accepts, and whether none in each row is above zero."""
    p = with_axes("p", flushed(as_real("p", p)), 1)
    top = over_last_axis("max", p)

    def usable(x: Array, top: Array) -> Array:
        # Beside an infinite weight the others vanish, and beside zeros alone, all are equal.
        limit = jnp.where((top == np.inf) | (top == 0), x == top, jnp.maximum(x, 0))
        return jnp.where(x >= -SLACK * top, limit, np.nan)

    return each_entry(usable, p, top), top == 0


def finite(x: Array, dtype: DType) -> Array:
    """x with infinity as the greatest float, from which draws give the limit to rounding."""
    x = as_real("a parameter", x)
    greatest = float(min(np.finfo(x.dtype).max, np.finfo(working(dtype)).max))
    return jnp.where(x > greatest, greatest, x)


def summable(x: Array, largest: Array, count: int, dtype: DType) -> Array:
    """`count` concentrations, in the same ratios, whose gamma variates have a finite sum."""
    room = 2 * jnp.asarray(count, x.dtype)
    return jnp.where(largest > np.finfo(working(dtype)).max / room, x / room, x)
