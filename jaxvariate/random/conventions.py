"""How `jax.random` reads shapes, dtypes and shardings, and the compiled call behind a draw."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.marks import noting_marks
from ..distributions.bases.distribution import Distribution
from ..distributions.derived.components import broadcast_batch
from ..generators.key_words import check_key
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import as_shape
from ..inputs.labels import check_square, has_labels, labelled, refuse_misaligned
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.extension.watching import note_draw
from ..tracing.types import FLOAT32, Array, DType, DTypeLike, Shape, default_float, default_int
from .whole_kernels import Positions, drawn_whole

_Function = TypeVar("_Function", bound=Callable[..., jax.Array])
# The arguments whose last axes do not broadcast, with how many those are; None for all.
_EVENT_AXES: dict[str, dict[str, int | None]] = {
    "choice": {"a": None},
    "multinomial": {"p": 1},
    "multivariate_normal": {"mean": 1, "cov": 2},
}


def like_jax(function: _Function) -> _Function:
    """Shows only the arguments that the installed JAX has, and checks any labels on them."""
    own, theirs = (inspect.signature(f) for f in (function, getattr(jax.random, function.__name__)))

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> jax.Array:
        if any(map(has_labels, (*args, *kwargs.values()))):
            given = dict(zip(own.parameters, args, strict=False)) | kwargs
            axes = _EVENT_AXES.get(function.__name__, {})
            refuse_misaligned([x for n, y in given.items() for x in labelled(n, y, axes.get(n, 0))])
            check_square("cov", given.get("cov"))
        return function(*args, **kwargs)

    shown = [p for p in own.parameters.values() if p.name in theirs.parameters]
    vars(checked)["__signature__"] = own.replace(parameters=shown)
    return cast(_Function, checked)


def sampler(
    body: Callable[..., Array], positions: Callable[..., Positions | None] = lambda *_, **__: None
) -> Callable[..., jax.Array]:
    """Compiles `body(rng, shape, dtype, *parameters, **options)`, whose options are static.

    The result takes `(key, shape, dtype, out_sharding, *parameters, **options)`. An eager call
    is then one cached function, and all of the work on laws happens once, in its trace.
    `positions(dtype, *parameters, **options)` may say how one kernel can make the whole result.
    """

    @always_compiled(0)
    @functools.wraps(body, ("__name__", "__qualname__"), ())
    def compiled(fixed: tuple[Any, ...], key: Array, *parameters: Array) -> Array:
        shape, dtype, sharding, *options = fixed

        def of_shape(rng: MRG32k3a, shape: Any, *parameters: Array) -> Array:
            return body(rng, shape, dtype, *parameters, **dict(options))

        def draw(key: Array, *parameters: Array) -> Array:
            layout = positions(dtype, *parameters, **dict(options))
            return drawn_whole(of_shape, layout, shape, key, *parameters)

        # On automatic axes, XLA gives each device only its own part of the work.
        placed = draw if sharding is None else jax.sharding.auto_axes(draw, out_sharding=sharding)
        return placed(key, *parameters)

    def call(
        key: Array, shape: Any, dtype: Any, sharding: Any, *parameters: Array, **options: Any
    ) -> jax.Array:
        check_key(key, "key must be one JAX key")
        shape = None if shape is None else as_shape(shape)
        if sharding is not None and jax.sharding.get_abstract_mesh().empty:
            # With no mesh in force, `jit` would not know the devices.
            return jax.reshard(call(key, shape, dtype, None, *parameters, **options), sharding)
        note_draw(key)
        values: jax.Array = compiled((shape, dtype, sharding, *options.items()), key, *parameters)
        return (
            noting_marks(values, f"random.{body.__name__[1:]}") if is_traced(parameters) else values
        )

    return call


def sampler_at(positions: Callable[..., Positions | None]) -> Callable[..., Any]:
    return functools.partial(sampler, positions=positions)


# For scalar parameters, and one position for each value. A complex value takes two.
elementwise = sampler_at(lambda dtype, *_, **__: None if dtype.kind == "c" else Positions())


def dtype_of(dtype: DTypeLike, kind: Any = jnp.floating, default: type = float) -> DType:
    """The dtype to draw in. As in JAX, with x64 off a 64-bit one is cut to 32, with a warning."""
    if dtype is None or dtype is default:
        return default_float() if default is float else default_int()
    result = np.dtype(jax.dtypes.canonicalize_dtype(dtype))
    if not jax.dtypes.issubdtype(result, kind):
        raise ValueError(f"dtype must be a {kind.__name__} type, got {result}")
    if result != np.dtype(dtype) and not any(dtype is plain for plain in (float, int, complex)):
        warnings.warn(
            f"dtype {np.dtype(dtype)} needs jax_enable_x64, so {result} is used", stacklevel=4
        )
    return result


def working(dtype: DType) -> DType:
    """The float in which values of this dtype are drawn."""
    return dtype if dtype.itemsize >= 4 else FLOAT32


def one_of(name: str, value: Any, *allowed: Any) -> None:
    """Check an option that trades accuracy for speed in JAX. Here every choice is exact."""
    if value not in allowed:
        raise ValueError(f"{name} must be one of {allowed}, got {value!r}")


def leading(law: Distribution, shape: Shape | None) -> tuple[Any, Shape]:
    """JAX's shape includes the parameters'. This gives the law, and the axes before its batch."""
    if shape is None:
        return law, ()
    batch = law.batch_shape
    cut = len(shape) - len(batch)
    if cut < 0 or any(own not in (1, full) for own, full in zip(batch, shape[cut:], strict=True)):
        raise ValueError(f"the parameters' shape {batch} does not broadcast to shape {shape}")
    return broadcast_batch(law, shape[cut:]), shape[:cut]


def drawn(
    law: Distribution, rng: MRG32k3a, shape: Shape | None, dtype: DType, logs: bool = False
) -> Array:
    """Values of the law, or their `logs`, in JAX's `shape`."""
    law, shape = leading(law, shape)
    sample = law.sample_log if logs else law.sample
    if dtype.itemsize == 1 and jnp.issubdtype(dtype, jnp.floating):  # The laws have no such floats.
        return sample(rng, shape, dtype=FLOAT32)[0].astype(dtype)
    return sample(rng, shape, dtype=dtype)[0]
