"""Whether an array's values can be looked at, and moving those that can."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .types import Array, require_x64, x64_enabled


def out_of_reach(x: Any) -> bool:
    if isinstance(x, jax.core.Tracer):
        return True
    return isinstance(x, jax.Array) and not (x.is_fully_addressable or x.is_fully_replicated)


def is_traced(tree: Any) -> bool:
    """Whether any leaf's value cannot be looked at: a tracer, or partly another process's."""
    return any(map(out_of_reach, jax.tree.leaves(tree)))


def stays_on_device(x: Any) -> bool:
    """Whether an array is traced, or split over devices in a way that NumPy would forget."""
    return isinstance(x, jax.core.Tracer) or (
        isinstance(x, jax.Array) and not x.is_fully_replicated
    )


def holds_values(tree: Any) -> bool:
    """Whether all leaves are concrete arrays, and not tracers, shapes or axis numbers."""
    kinds = np.ndarray | np.generic | jax.Array
    return all(isinstance(x, kinds) and not out_of_reach(x) for x in jax.tree.leaves(tree))


def namespace(tree: Any) -> Any:
    """jax.numpy if anything is traced or sharded, and otherwise NumPy."""
    return jnp if any(map(stays_on_device, jax.tree.leaves(tree))) else np


def on_host(tree: Any) -> Any:
    """Concrete leaves as NumPy arrays, so that sums on them stay concrete under `jit`.

    Sharded ones keep their place.
    """
    return jax.tree.map(lambda x: x if stays_on_device(x) else np.asarray(x), tree)


def fetched(tree: Any) -> Any:
    """`on_host` for checks: it takes sharded leaves too, if this process holds them."""
    return jax.tree.map(lambda x: x if is_traced(x) else np.asarray(x), tree)


def on_device(tree: Any) -> Any:
    """Large NumPy leaves as JAX arrays, so that each eager call need not copy them again."""

    def placed(leaf: Array) -> Array:
        return jax.device_put(leaf) if isinstance(leaf, np.ndarray) and leaf.size > 4096 else leaf

    with jax.core.eval_context():
        return jax.tree.map(placed, tree)


_INTEGERS_OF_64_BITS = {np.dtype("int64"), np.dtype("uint64")}


def refuse_narrowing(leaves: Iterable[Any]) -> None:
    """Raise for a 64-bit integer of which JAX, with x64 off, would silently keep the low half."""
    for x in leaves:
        wide_integers = getattr(x, "dtype", None) in _INTEGERS_OF_64_BITS
        if wide_integers and not x64_enabled() and holds_values(x) and x.size:
            values, narrow = np.asarray(x), np.iinfo(f"{x.dtype.kind}4")
            if values.min() < narrow.min or values.max() > narrow.max:
                require_x64(
                    f"a law that holds the integer {max(values.min(), values.max(), key=abs)}"
                )
