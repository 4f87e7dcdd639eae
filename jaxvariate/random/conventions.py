"""How `jax.random` reads shapes, dtypes and shardings."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import as_shape
from ..core.extension.scope import lenient
from ..core.pytree import is_traced
from ..core.types import Array, DType, DTypeLike, Shape
from ..distributions.derived.components import broadcast_batch
from ..generators.mrg32k3a import MRG32k3a

_Function = TypeVar("_Function", bound=Callable[..., jax.Array])


def like_jax(function: _Function) -> _Function:
    """Shows only the arguments that the installed JAX has, and places the result."""
    own, theirs = (inspect.signature(f) for f in (function, getattr(jax.random, function.__name__)))
    call: Any = lenient(function)

    @functools.wraps(function)
    def placed(*args: Any, **kwargs: Any) -> jax.Array:
        values, sharding = call(*args, **kwargs), kwargs.get("out_sharding")
        return values if sharding is None else jax.reshard(values, sharding)

    shown = [p for p in own.parameters.values() if p.name in theirs.parameters]
    result: Any = placed
    result.__signature__ = own.replace(parameters=shown)
    return result


def dtype_of(dtype: DTypeLike, kind: Any = jnp.floating, default: type = float) -> DType:
    """As in JAX, a 64-bit type becomes a 32-bit one when x64 is off, with a warning."""
    asked = default if dtype is None else dtype
    result = np.dtype(jax.dtypes.canonicalize_dtype(asked))
    if not jnp.issubdtype(result, kind):
        raise ValueError(f"dtype must be a {kind.__name__} type, got {result}")
    if result != np.dtype(asked) and not any(asked is plain for plain in (float, int, complex)):
        warnings.warn(
            f"dtype {np.dtype(asked)} needs jax_enable_x64, so {result} is used", stacklevel=5
        )
    return result


def one_of(name: str, value: Any, *allowed: Any) -> None:
    """For options that trade accuracy for speed in JAX. Here every one of them is exact."""
    if value not in allowed:
        raise ValueError(f"{name} must be one of {allowed}, got {value!r}")


def leading(law: Any, shape: Any) -> tuple[Any, Shape]:
    """JAX's shape includes the parameters'. This gives the law, and the axes before its batch."""
    if shape is None:
        return law, ()
    shape, batch = as_shape(shape), law.batch_shape
    cut = len(shape) - len(batch)
    if cut < 0 or any(own not in (1, full) for own, full in zip(batch, shape[cut:], strict=True)):
        raise ValueError(f"the parameters' shape {batch} does not broadcast to shape {shape}")
    return broadcast_batch(law, shape[cut:]), shape[:cut]


def held_fixed(tree: Any) -> Any:
    """In JAX a discrete draw has a derivative of zero, and programs rely on that."""
    return lax.stop_gradient(tree) if is_traced(tree) else tree


def drawn(law: Any, key: Array, shape: Any, dtype: DType) -> jax.Array:
    law, shape = leading(law, shape)
    law = held_fixed(law) if law._discrete else law
    values: jax.Array = law.sample(MRG32k3a.from_key(key), shape, dtype=dtype)[0]
    return values
