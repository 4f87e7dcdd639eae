"""`vmap` as one kernel, with a thread for each call. It takes derivatives and outer `vmap`s."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from ..tracing.extension.jacobians import with_jacobian
from ..tracing.extension.program import traced_for_one
from ..tracing.extension.scope import NO_MESH, standard_promotion, x64_scope
from ..tracing.meshes import varying_axes
from ..tracing.platforms import LOWERINGS
from ..tracing.types import Array
from .graph import Refusal
from .kernel import Kernel
from .launch import Launch, joined_and_cut

# Forward mode costs a pass for each number that moves, and past so many reverse mode is quicker.
MOST_SLOPES = 48


class Thread:
    """What each thread does, as a closed jaxpr, and which of its inputs differ between calls.

    The input at the place `numbered` is the call's own number, which a kernel need not read. Unless
    `hoisted`, each thread repeats the work that all share, so XLA launches nothing before it.
    """

    def __init__(
        self,
        program: Any,
        by_call: Sequence[bool],
        numbered: int | None = None,
        hoisted: bool = True,
    ) -> None:
        self.program, self.by_call = program, tuple(by_call)
        self.numbered, self.hoisted = numbered, hoisted
        self._kernel: Kernel | None = None

    def kernel(self) -> Kernel:
        """It raises a `Refusal` if there can be none."""
        own = [x or not self.hoisted for x in self.by_call]
        self._kernel = self._kernel or Kernel(self.program, own, self.numbered)
        return self._kernel

    def __repr__(self) -> str:
        return str(self.program)


# Its results lead with an axis of `members` and one of `calls`.
threads_p = core.Primitive("jaxvariate_threads")
threads_p.multiple_results = True


def _without_mesh(aval: Any) -> Any:
    return jax.core.ShapedArray(aval.shape, aval.dtype, aval.weak_type)


def thread_of(
    function: Callable[[Any, Any], Any], mapped: Any, shared: Any
) -> tuple[Thread, list[Array], Any]:
    """The thread for `function(one of mapped, shared)`, its inputs and its results' structure."""
    # A model may have been traced outside the `shard_map` that this is in, and a kernel sees none.
    apart = not varying_axes((mapped, shared))
    with jax.sharding.use_abstract_mesh(NO_MESH if apart else jax.sharding.get_abstract_mesh()):
        retyped = _without_mesh if apart else lambda aval: aval
        program, inputs, by_call, structure = traced_for_one(function, mapped, shared, retyped)
    return Thread(program, list(by_call)), inputs, structure


def in_threads(
    function: Callable[[Any, Any], Any],
    mapped: Any,
    shared: Any,
    in_rows: bool = False,
    kept: int | None = None,
) -> Any:
    """`jax.vmap(function, (0, None))(mapped, shared)`, in a function that is `planned`.

    The kernel has the calls on the last axis of its arrays, and XLA transposes them if need be. If
    `in_rows`, it reads and writes them as they are. With `kept`, the first axes of the calls'
    results are joined, and cut to that length.
    """
    calls = len(jax.tree.leaves(mapped)[0])
    return _launched(*thread_of(function, mapped, shared), calls, in_rows, kept)


def in_numbered_threads(
    function: Callable[[Array, Any, Any], Any],
    calls: int,
    mapped: Any,
    shared: Any,
    in_rows: bool = False,
    kept: int | None = None,
    hoisted: bool = True,
) -> Any:
    """`in_threads` for `function(the call's number, one of mapped, shared)`. See `Thread`."""
    both = lax.iota(np.int32, calls), mapped
    plain, inputs, structure = thread_of(lambda x, given: function(x[0], x[1], given), both, shared)
    thread = Thread(plain.program, plain.by_call, plain.by_call.index(True), hoisted)
    return _launched(thread, inputs, structure, calls, in_rows, kept)


def _launched(
    thread: Thread, inputs: list[Array], structure: Any, calls: int, in_rows: bool, kept: int | None
) -> Any:
    layout = {"members": 1, "calls": calls, "in_rows": in_rows, "kept": kept}
    found = threads_p.bind(*inputs, thread=thread, by_member=(False,) * len(inputs), **layout)
    return jax.tree.unflatten(structure, [x[0] for x in found])


def launch_of(thread: Thread, **layout: Any) -> Launch:
    """It raises a `Refusal` if an equation with these parameters cannot be launched."""
    return Launch(thread.kernel(), thread.by_call, **layout)


@threads_p.def_abstract_eval
def _result_types(
    *inputs: Any, thread: Thread, members: int, calls: int, kept: int | None, **_: Any
) -> Any:
    sharding = jax.NamedSharding(jax.sharding.get_abstract_mesh(), jax.P())

    def wider(x: Any) -> Any:
        shape = (calls, *x.shape) if kept is None else (kept, *x.shape[1:])
        return x.update(shape=(members, *shape), sharding=sharding)

    return list(map(wider, thread.program.out_avals))


def _lower(context: Any, *inputs: Any, **params: Any) -> Any:
    launch, plain = launch_of(**params), list(map(_without_mesh, context.avals_in))
    with x64_scope(LOWERINGS[None]):
        lowered = mlir.lower_fun(lambda *x: launch(x), multiple_results=True)
        return lowered(context.replace(avals_in=plain), *inputs)


def _batch(
    inputs: Sequence[Array], axes: Any, *, by_member: Any, members: int, **params: Any
) -> Any:
    size = next(x.shape[axis] for x, axis in zip(inputs, axes, strict=True) if axis is not None)

    def joined(x: Array, axis: int | None, varies: bool) -> Array:
        if axis is None and not varies:
            return x
        x = x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        x = x if varies else x[:, None]
        return jnp.broadcast_to(x, (size, members, *x.shape[2:])).reshape(
            size * members, *x.shape[2:]
        )

    varying = tuple(axis is not None or old for axis, old in zip(axes, by_member, strict=True))
    given = map(joined, inputs, axes, by_member)
    found = threads_p.bind(*given, by_member=varying, members=size * members, **params)
    return [x.reshape(size, members, *x.shape[1:]) for x in found], [0] * len(found)


@standard_promotion
def _jvp(
    primals: Sequence[Array],
    tangents: Sequence[Any],
    *,
    thread: Thread,
    kept: int | None,
    **params: Any,
) -> Any:
    """Each thread finds its whole Jacobian. What is linear is left to XLA, which can reverse it."""
    program = thread.program
    moving = [i for i, x in enumerate(tangents) if type(x) is not ad.Zero]
    if (count := sum(program.in_avals[i].size for i in moving)) > MOST_SLOPES:
        raise Refusal(f"it has slopes in {count} numbers, and a kernel serves {MOST_SLOPES}")
    try:
        with jax.sharding.use_abstract_mesh(program.in_avals[-1].sharding.mesh):
            sloped, real, structure = with_jacobian(program, moving)
    except (TypeError, NotImplementedError) as error:  # As from a `custom_vjp`.
        raise Refusal(f"it has no forward mode ({error})") from None
    with_slopes = Thread(sloped, thread.by_call, thread.numbered, thread.hoisted)
    found = threads_p.bind(*primals, thread=with_slopes, kept=None, **params)
    jacobian, results = jax.tree.unflatten(structure, found)

    def pushed(result: Array, columns: Sequence[Array]) -> Array:
        total = jnp.zeros_like(result)
        for i, column in zip(moving, columns, strict=True):
            leading = [params["members"] if params["by_member"][i] else 1]
            leading += [params["calls"] if thread.by_call[i] else 1, *[1] * (result.ndim - 2)]
            size = math.prod(program.in_avals[i].shape)
            terms = column.reshape(*result.shape, size) * tangents[i].reshape(*leading, size)
            total += terms.sum(-1).astype(result.dtype)
        return joined_and_cut(total, kept)

    slopes = {k: pushed(results[k], columns) for k, columns in zip(real, jacobian, strict=True)}
    results = [joined_and_cut(x, kept) for x in results]
    zeros = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results]
    return results, [slopes.get(k, zero) for k, zero in enumerate(zeros)]


mlir.register_lowering(threads_p, _lower)
batching.primitive_batchers[threads_p] = _batch
ad.primitive_jvps[threads_p] = _jvp
