"""Users' data as arrays."""

import numpy as np

from .arguments import as_exact, as_numbers, as_real, on_host
from .pytree import is_traced
from .types import Array, ArrayLike


def as_data(name: str, value: ArrayLike) -> Array:
    """Finite numbers with at least one axis, and at least one entry on it."""
    data = as_numbers(name, value)
    if data.ndim == 0 or data.size == 0:
        raise ValueError(f"{name} must not be empty or a single number, got shape {data.shape}")
    data = on_host(as_exact(name, data))
    for fault, test in (("NaN", np.isnan), ("infinite", np.isinf)):
        if not is_traced(data) and (bad := test(data)).any():
            raise ValueError(
                f"{name} must be finite, but {bad.sum()} of {bad.size} values are {fault}"
            )
    return data


def as_edges(value: ArrayLike, count: int, *, batched: bool = False) -> Array:
    """`count` edges on the last axis, which must increase if they can be looked at."""
    edges = as_real("edges", as_data("edges", value))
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
