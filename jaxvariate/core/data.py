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


def as_edges(value: ArrayLike, count: int) -> tuple[Array, Array]:
    """`count` increasing edges, and whether they are good, which only tracing can hide."""
    edges = on_host(as_real("edges", as_data("edges", value)))
    if edges.shape != (count,):
        raise ValueError(f"edges must be a vector of {count} numbers, got shape {edges.shape}")
    rising = edges[1:] > edges[:-1]
    if not is_traced(rising) and not rising.all():
        i = int(np.argmin(rising))
        raise ValueError(
            f"edges must be strictly increasing in {edges.dtype}, but edges[{i + 1}] = "
            f"{edges[i + 1]} follows {edges[i]}"
        )
    return edges, rising.all() & (edges[-1] - edges[0] < np.inf)
