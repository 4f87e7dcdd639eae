"""`jax.jit` for the functions that users' calls enter through.

JAX keeps a function's programs for as long as the function lives, which for ours is for ever. So a
call that holds users' functions goes to a copy that is made for their traces, and is dropped in
time.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from .extension.scope import standard_promotion
from .extension.watching import watched
from .pytree import Pytree

# For how many sets of users' functions programs are kept, and for how many that no longer exist.
# The latter serve a lambda that is written afresh for each call.
_MOST_KEPT, _MOST_ORPHANS = 32, 4
# From the least recently used on: for some traces, the copy of each of our functions.
_copies: dict[tuple[Any, ...], dict[Any, Any]] = {}


def forget_programs(unwanted: Callable[[Any], bool]) -> None:
    """Drop those that hold an unwanted trace."""
    for traces in list(_copies):
        if any(map(unwanted, traces)):
            _copies.pop(traces, None)


def _copies_for(traces: tuple[Any, ...]) -> dict[Any, Any]:
    copies = _copies[traces] = _copies.pop(traces, {})
    if not copies:
        kept = list(_copies)
        orphans = [key for key in kept if any(trace.function() is None for trace in key)]
        for key in kept[:-_MOST_KEPT] + orphans[:-_MOST_ORPHANS]:
            _copies.pop(key, None)
    return copies


def _traces_in(args: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple([trace for x in args if isinstance(x, Pytree) for trace in x._traces()])


def always_compiled(
    *static_argnums: int, **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` under standard promotion, even with `jax.disable_jit`, which is for users' code.

    Step by step, ours would compile anew on each call, and its masked NaNs would set off
    `jax.debug_nans`.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        def copy() -> Any:
            return jax.jit(standard_promotion(function), static_argnums=static_argnums, **options)

        shared = copy()

        def chosen(args: tuple[Any, ...]) -> Any:
            if traces := _traces_in(args):
                copies = _copies_for(traces)
                return copies.get(call) or copies.setdefault(call, copy())
            return shared

        @functools.wraps(function)
        def call(*args: Any) -> Any:
            if not (jax.config.jax_disable_jit or watched.value):  # type: ignore[attr-defined]
                return chosen(args)(*args)
            with jax.disable_jit(False), watched(None):
                return chosen(args)(*args)

        vars(call)["jitted_for"] = chosen
        return call

    return decorate


def executable(function: Callable[..., Any], *args: Any) -> Callable[..., Any]:
    """The program of an `always_compiled` function, which takes the arguments that are not static.

    It holds this thread's settings of JAX, so another thread may call it.
    """
    with jax.disable_jit(False), watched(None):
        return vars(function)["jitted_for"](args).lower(*args).compile()  # type: ignore[no-any-return]
