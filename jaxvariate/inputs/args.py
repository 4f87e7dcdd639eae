"""The `args` that go with a user's function, as arrays whose new values compile nothing."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from ..tracing.concrete import is_traced
from ..tracing.extension.closure import Closure
from ..tracing.types import (
    FLOAT64,
    Array,
    Numeric,
)
from .data import as_data
from .intake import as_numbers
from .labels import check_aligned
from .parameters import as_exact

Args = Sequence[Any]


def check_args(args: Any) -> None:
    if not isinstance(args, tuple | list):
        raise TypeError(f"args must be a tuple, as in args=(x,), got {args!r:.80}")
    check_aligned({"args": jax.tree.leaves(args)})


def as_argument(x: Any, python_number: Callable[[Any], Array]) -> Numeric:
    """A leaf of args as an array, so that new values compile nothing."""
    if isinstance(x, jax.Array):
        return x
    if isinstance(x, bool | float) or (isinstance(x, int) and abs(x) < 2**31):
        return python_number(x)
    array = as_numbers("each leaf of args (close over anything else)", x, exact=True)
    if (
        array.dtype == FLOAT64
        and array.size > 1
        and not is_traced(array)
        and np.isfinite(array).all()
    ):
        return as_data("args", array)  # It refuses data that float32 would collapse.
    return as_exact("args", array) if array.itemsize == 8 else array.copy()


def as_arguments(args: Args, python_number: Callable[[Any], Array]) -> tuple[Any, ...]:
    check_args(args)
    return jax.tree.map(partial(as_argument, python_number=python_number), tuple(args))


def closure_of(
    function: Callable[..., Any], like: Any, args: Args, source: Any, kind: type[Closure] = Closure
) -> Closure:
    """`function(x, *args)`, with the floats and JAX arrays of args traced if it allows that."""
    leaves, structure = jax.tree.flatten(args)

    def with_traced(kinds: Any) -> Closure:
        chosen = {i: x for i, x in enumerate(leaves) if isinstance(x, kinds)}

        def call(x: Any, given: dict[int, Any]) -> Any:
            return function(
                x, *jax.tree.unflatten(structure, (dict(enumerate(leaves)) | given).values())
            )

        return kind(call, like, (chosen,), source)

    try:
        return with_traced(float | np.floating | jax.Array)
    except (TypeError, IndexError):  # In a plain call, it would see them as they are.
        return with_traced(())
