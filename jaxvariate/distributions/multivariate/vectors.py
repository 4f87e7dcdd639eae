"""What laws on vectors share."""

from ...core.arguments import as_real
from ...core.types import Array, ArrayLike


def as_vectors(name: str, value: ArrayLike) -> Array:
    array = as_real(name, value)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(
            f"{name} must be a non-empty vector or a batch of them, got shape {array.shape}"
        )
    return array
