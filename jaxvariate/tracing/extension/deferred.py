"""Code that is traced only when a program is lowered for a GPU, once all about that is known.

How many runs fit on a card, and whether a kernel can take them, depends on the card and on the
`vmap`s and derivatives around the code. So the primitive here holds a function, and each of its
rules wraps that function without calling it. Where the platform is not known yet, a CPU's version
stands beside it in a branch, and JAX transforms that as usual.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from ..platforms import KERNELS_FOR, Platform, by_platform, forced, tracing_for
from ..substitution import with_some
from ..types import Array, is_symbolic, x64_enabled
from .ledger import recording
from .scope import standard_promotion
from .watching import watched


class Plan(NamedTuple):
    """What a function is told when it is traced for a GPU. For a CPU it gets None."""

    # Whether it may launch kernels of ours.
    in_kernels: bool
    # How many copies of it the enclosing `vmap`s run at once.
    members: int = 1
    differentiated: bool = False
    # Whether that is in reverse mode, which stores every step.
    reversed: bool = False
    # Whether the whole program runs on one device.
    alone: bool = False


# (the plan, the inputs) -> the outputs
Planned = Callable[..., list[Array]]
# (a function from a plan to a closed jaxpr, whether the platform has kernels) -> the one to use
Chooser = Callable[[Callable[[Plan], Any], bool], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Deferred:
    function: Planned
    outputs: list[Any]
    choose: Chooser
    # JAX's mode, the platform and the mesh where it was called.
    x64: bool
    target: Platform | None
    mesh: Any
    # Whether its version for a CPU has been traced, so that a look at that costs nothing.
    is_traced: bool = True
    # If it is a derivative: the places of the tangents, and its transpose in them, which first
    # takes the places of the results that have cotangents.
    transposed: tuple[list[int], Planned] | None = None
    inputs: Sequence[Any] = ()

    def traced(self, plan: Plan | None, inputs: Sequence[Any]) -> Any:
        with (
            jax.enable_x64(self.x64),
            tracing_for(self.target),
            jax.sharding.use_abstract_mesh(self.mesh),
            jax.disable_jit(False),
            watched(None),
            recording(None),
        ):
            return jax.make_jaxpr(standard_promotion(partial(self.function, plan)))(*inputs)

    @functools.cached_property
    def plain(self) -> Any:
        """The closed jaxpr with no plan, which says what it computes."""
        return self.traced(None, self.inputs)

    def bind(self, *inputs: Array) -> list[Array]:
        return _deferred_p.bind(
            *inputs, program=replace(self, inputs=list(map(jax.typeof, inputs)))
        )

    def __repr__(self) -> str:
        return str(self.plain)


_deferred_p = core.Primitive("jaxvariate_deferred")
_deferred_p.multiple_results = True
_deferred_p.def_abstract_eval(lambda *inputs, program: program.outputs)


def deferred(function: Callable[..., Any], choose: Chooser, *args: Any, for_a_cpu_too: bool) -> Any:
    """`function(plan, *args)`, which must have the same results for any plan.

    It must be called inside `jit`, and tracers must come in through `args`. If it has effects, it
    gets no plan.
    """
    leaves, structure = jax.tree.flatten(args)
    results: list[Any] = []

    def flat(plan: Plan | None, *inputs: Array) -> list[Array]:
        outputs, shape = jax.tree.flatten(function(plan, *jax.tree.unflatten(structure, inputs)))
        results.append(shape)
        return outputs

    plain = jax.jit(partial(flat, None))
    traced = plain.trace(*leaves).jaxpr
    if traced.effects:
        return jax.tree.unflatten(results[0], plain(*leaves))

    def planned(plan: Plan | None, *inputs: Array) -> list[Array]:
        return flat(plan, *inputs) if plan else plain(*inputs)

    scope = x64_enabled(), tracing_for.value, jax.sharding.get_abstract_mesh()
    program = Deferred(planned, list(traced.out_avals), choose, *scope)
    outputs = by_platform(plain, program.bind, *leaves) if for_a_cpu_too else program.bind(*leaves)
    return jax.tree.unflatten(results[0], outputs)


def _lower(has_kernels: bool, context: Any, *inputs: Any, program: Deferred) -> Any:
    has_kernels = forced.value.has_kernels if forced.value else has_kernels
    has_kernels &= not context.module_context.lowering_parameters.for_export
    alone = getattr(context.module_context.axis_context, "num_devices", None) == 1

    def run(*inputs: Array) -> list[Array]:
        chosen = program.choose(
            lambda plan: program.traced(plan._replace(alone=alone), inputs), has_kernels
        )
        return core.jaxpr_as_fun(chosen)(*inputs)

    with jax.enable_x64(program.x64):
        return mlir.lower_fun(run, multiple_results=True)(context, *inputs)


def _told(function: Planned, plan: Plan | None, **news: Any) -> Callable[..., list[Array]]:
    return partial(function, plan and plan._replace(**news))


def _batch(axis: Any, inputs: Sequence[Array], axes: Any, *, program: Deferred) -> Any:
    if all(dim is None for dim in axes):
        return _deferred_p.bind(*inputs, program=program), [None] * len(program.outputs)

    def mapped(plan: Plan | None, *inputs: Array) -> list[Array]:
        plan = None if is_symbolic(axis.size) else plan
        own = _told(program.function, plan, members=plan and plan.members * axis.size)
        return jax.vmap(own, tuple(axes))(*inputs)

    def wider(aval: Any) -> Any:
        spec = jax.P(axis.explicit_mesh_axis, *aval.sharding.spec)
        return aval.update(shape=(axis.size, *aval.shape), sharding=aval.sharding.update(spec=spec))

    new = replace(
        program, function=mapped, outputs=list(map(wider, program.outputs)), transposed=None
    )
    return new.bind(*inputs), [0] * len(new.outputs)


def _results_that_move(program: Deferred, primals: Sequence[Array], moving: list[int]) -> list[int]:
    """Those that move on a CPU, so that a slope that is known to be 0 there stays known."""
    moves = [jnp.issubdtype(x.dtype, jnp.inexact) for x in program.outputs]

    @jax.custom_jvp
    def watch(outputs: list[Array]) -> list[Array]:
        return outputs

    @partial(watch.defjvp, symbolic_zeros=True)
    def note(primals: Any, tangents: Any) -> Any:
        moves[:] = (not isinstance(x, SymbolicZero) for x in tangents[0])
        return primals[0], tangents[0]

    def look(*inputs: Array) -> None:
        function = with_some(lambda x: watch(program.function(None, *x)), inputs, moving)
        point = [inputs[i] for i in moving]
        jax.jvp(function, point, point)

    if program.is_traced:
        jax.make_jaxpr(look)(*primals)
    return [k for k, flag in enumerate(moves) if flag]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, program: Deferred) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    count, real = len(primals), _results_that_move(program, primals, moving)

    def of_moving(function: Callable[..., Any], primals: Any, wanted: list[int]) -> Any:
        def some(inputs: list[Array]) -> list[Array]:
            outputs = function(*inputs)
            return [outputs[k] for k in wanted]

        return with_some(some, primals, moving), [primals[i] for i in moving]

    def values(plan: Plan | None, *inputs: Array) -> list[Array]:
        """A derivative's rule may change them. XLA merges its kernel with the tangents'."""
        own = _told(program.function, plan, differentiated=True)
        function, point = of_moving(own, inputs, list(range(len(program.outputs))))
        return jax.jvp(function, point, point)[0]

    def push(plan: Plan | None, *inputs: Array) -> list[Array]:
        own = _told(program.function, plan, differentiated=True)
        function, point = of_moving(own, inputs[:count], real)
        return jax.jvp(function, point, list(inputs[count:]))[1]

    def pull(given: list[int], plan: Plan | None, *inputs: Array) -> list[Array]:
        own = _told(program.function, plan, differentiated=True, reversed=True)
        function, point = of_moving(own, inputs[:count], [real[k] for k in given])
        return list(jax.vjp(function, *point)[1](list(inputs[count:])))

    types = [x.to_tangent_aval() for x in program.outputs]
    new = replace(
        program,
        function=push,
        outputs=[types[k] for k in real],
        is_traced=False,
        transposed=(list(range(count, count + len(moving))), pull),
    )
    slopes = real and new.bind(*primals, *(tangents[i] for i in moving))
    pushed = dict(zip(real, slopes, strict=True))
    outputs = replace(program, function=values, is_traced=False, transposed=None).bind(*primals)
    return outputs, [pushed.get(k, ad.Zero(x)) for k, x in enumerate(types)]


def _transpose(cotangents: Sequence[Any], *inputs: Any, program: Deferred) -> list[Any]:
    linear = {i: x.aval for i, x in enumerate(inputs) if ad.is_undefined_primal(x)}
    known = [i for i in range(len(inputs)) if i not in linear]
    given = [k for k, x in enumerate(cotangents) if type(x) is not ad.Zero]

    def pull(plan: Plan | None, *args: Array) -> list[Array]:
        def some(inputs: list[Array]) -> list[Array]:
            outputs = _told(program.function, plan, reversed=True)(*inputs)
            return [outputs[k] for k in given]

        point = dict(zip(known, args, strict=False))
        of_linear = with_some(
            some, list(map(point.get, range(len(known) + len(linear)))), [*linear]
        )
        back = jax.vjp(of_linear, *map(ad.zeros_like_aval, linear.values()))[1]
        return list(back(list(args[len(known) :])))

    # The direct way also serves a `custom_vjp`, whose forward mode cannot be differentiated again.
    function: Planned = pull
    if program.transposed and program.transposed[0] == [*linear]:
        function = partial(program.transposed[1], given)
    new = replace(program, function=function, outputs=[*linear.values()], transposed=None)
    found = new.bind(*(inputs[i] for i in known), *(cotangents[k] for k in given))
    pulled = dict(zip(linear, found, strict=True))
    return [pulled.get(i) for i in range(len(inputs))]


@_deferred_p.def_impl
def _run(*inputs: Array, program: Deferred) -> list[Array]:
    with jax.disable_jit(False), jax.debug_nans(False), jax.debug_infs(False):
        return jax.jit(partial(_deferred_p.bind, program=program))(*inputs)


mlir.register_lowering(_deferred_p, partial(_lower, False))
mlir.register_lowering(_deferred_p, partial(_lower, True), platform=KERNELS_FOR)
batching.fancy_primitive_batchers[_deferred_p] = _batch
ad.primitive_jvps[_deferred_p] = _jvp
ad.primitive_transposes[_deferred_p] = _transpose
