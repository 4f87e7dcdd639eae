"""The settings under which this library traces its own code, whatever the caller's are."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

import jax
from jax.extend import core
from jax.sharding import AbstractMesh

from ..platforms import Platform, tracing_for

_P = ParamSpec("_P")
_T = TypeVar("_T")

NO_MESH = AbstractMesh((), ())
with jax.core.eval_context():
    _EAGER = core.get_opaque_trace_state()


def standard_promotion(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """`function` under standard promotion: a user's strict mode is for their own arithmetic."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return function(*args, **kwargs)

    return call


def off_the_mesh(trace: Callable[[], _T]) -> _T:
    """`trace()` as if on one device, though it may close over values that vary over a mesh."""
    results: list[_T] = []

    def unchecked() -> None:
        with jax.sharding.use_abstract_mesh(NO_MESH):
            results.append(trace())

    if not jax.sharding.get_abstract_mesh().manual_axes:
        unchecked()
    else:  # The only public way to turn off shard_map's checks of types is another shard_map.
        one = AbstractMesh((1,), ("jaxvariate",))
        with jax.sharding.use_abstract_mesh(NO_MESH), jax.sharding.use_abstract_mesh(one):
            jax.eval_shape(jax.shard_map(unchecked, in_specs=(), out_specs=None, check_vma=False))
    return results[0]


@contextlib.contextmanager
def x64_scope(target: Platform) -> Iterator[None]:
    with (
        jax.sharding.use_abstract_mesh(NO_MESH),
        tracing_for(target),
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
    ):
        yield


def outside_tracing() -> bool:
    return bool(core.get_opaque_trace_state() == _EAGER)


@contextlib.contextmanager
def eagerly() -> Iterator[None]:
    """Run checks of concrete arguments at once, even under `jit`.

    Their NaNs are flags, not faults.
    """
    with jax.core.eval_context(), jax.debug_nans(False), jax.debug_infs(False):
        yield
