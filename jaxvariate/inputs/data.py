"""Users' data as arrays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..tracing.concrete import is_traced, on_host, stays_on_device
from ..tracing.extension.watching import watched
from ..tracing.types import FLOAT32, FLOAT64, Array, ArrayLike, Numeric
from .arguments import require
from .intake import as_numbers, columns_of, refuse_rounded_integers
from .labels import check_aligned, has_labels
from .parameters import as_exact, as_real


def as_data(name: str, value: ArrayLike) -> Array:
    """Finite numbers with at least one axis, and at least one entry on it."""
    data = given = as_numbers(name, value, exact=True)
    if data.ndim == 0 or data.size == 0:
        raise ValueError(f"{name} must not be empty or a single number, got shape {data.shape}")
    data = on_host(as_exact(name, data))
    for fault, test in (("NaN", np.isnan), ("infinite", np.isinf)):
        if not is_traced(data) and (bad := test(data)).any():
            raise ValueError(
                f"{name} must be finite, but {bad.sum()} of {bad.size} values are {fault}"
            )
    if watched.value and is_traced(data):
        require(name, data, jnp.isfinite(data), "finite")
    _refuse_collapse(name, value, given, data)
    return data


def as_columns(name: str, data: Any) -> Any:
    """An array or a pytree of them, all of one length. A frame stands for a dict of its columns."""
    data = dict(columns_of(data)) or data

    def is_array(x: Any) -> bool:
        return isinstance(x, list) or (type(x) is tuple and all(map(np.isscalar, x)))

    parts = jax.tree.leaves_with_path(data, is_leaf=is_array)
    check_aligned(
        {name + jax.tree_util.keystr(path): x for path, x in parts if has_labels(x)}, None
    )
    data = jax.tree.map(lambda x: as_numbers(name, x), data, is_leaf=is_array)
    lengths = {x.shape[:1] for x in jax.tree.leaves(data)}
    if lengths <= {(0,)}:
        raise ValueError(f"{name} is empty")
    if len(lengths) > 1 or () in lengths:
        shapes = jax.tree.map(np.shape, data)
        raise ValueError(
            f"each array in {name} needs a first axis of the same length, got {shapes}"
        )
    return data


def as_observations(x: Numeric) -> Numeric:
    """A copy of results. In a narrow integer the least value is a real one, and not a mark."""
    x = x if is_traced(x) else np.array(x)
    return x.astype(np.int32) if x.dtype.kind == "i" and x.dtype.itemsize < 4 else x


def as_measurements(name: str, value: ArrayLike) -> Array:
    """Checked data, as JAX's default float."""
    given = as_numbers(name, value)
    if stays_on_device(given):
        return as_real(name, as_data(name, given))
    rounded = as_data(name, given.astype(np.float64))
    if given.dtype.kind in "iu" and (abs(given) > 2**53).any():
        _refuse_collapse(name, None, given - given.min(), rounded - rounded.min())
    return rounded


def _refuse_collapse(name: str, value: Any, given: Numeric, kept: Numeric) -> None:
    """Refuse a rounding that changes a column of integers, or blurs any column's spread."""
    if not isinstance(given, np.ndarray) or kept.dtype.kind != "f" or kept.dtype == given.dtype:
        return
    refuse_rounded_integers(name, value, kept)
    given, kept = (x.reshape(len(x), -1).astype(np.float64) for x in (given, kept))
    error = abs(kept - given).max(0)
    low, high = np.quantile(given[:: len(given) // 4096 + 1], [0.25, 0.75], 0)
    spread = np.where(high > low, high - low, np.ptp(given, 0))
    if (bad := (error > spread / 100) & (spread > 0)).any():
        raise ValueError(
            f"{name} would lose its meaning: rounding moves values near "
            f"{given[0, bad.argmax()]:.12g} by up to {error[bad.argmax()]:.3g}. Subtract an "
            "origin, or turn on JAX's 64-bit mode (jax_enable_x64)"
        )


def as_cuts(name: str, edges: ArrayLike, values: Numeric) -> Array:
    """Float64 edges for binning on the host. Values that were rounded meet edges rounded alike."""
    edges = as_numbers(name, edges)
    return (edges.astype(FLOAT32) if values.dtype == FLOAT32 else edges).astype(FLOAT64)


def as_edges(value: ArrayLike, count: int, *, batched: bool = False) -> Array:
    """`count` edges on the last axis, which must increase if they can be looked at."""
    edges = as_measurements("edges", value)
    if edges.shape[-1:] != (count,) or (edges.ndim > 1 and not batched):
        raise ValueError(f"edges must be a vector of {count} numbers, got shape {edges.shape}")
    if not is_traced(edges) and not (rising := np.diff(shown := np.asarray(edges)) > 0).all():
        *member, i = np.argwhere(~rising)[0]
        raise ValueError(
            f"edges must be strictly increasing in {edges.dtype}, but edges[{i + 1}] = "
            f"{shown[*member, i + 1]} follows {shown[*member, i]}"
        )
    return on_host(edges)


def increasing(edges: Array) -> Array:
    return (edges[1:] > edges[:-1]).all() & (edges[-1] - edges[0] < np.inf)
