"""Read a jaxpr into a graph: inline its calls, and set aside the work that all threads share."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ...loops.flat import flattened
from ...tracing.extension.deferred import Deferred
from ...tracing.extension.features import is_ref, with_inner
from ...tracing.extension.ledger import entry_p, parts
from ...tracing.extension.lines import is_users
from ...tracing.extension.loops import Loop, bodies, opened
from ...tracing.extension.program import Program, interpreted
from ...tracing.extension.scope import x64_scope
from ...tracing.extension.watching import may_fail_p
from ...tracing.platforms import KERNELS_FOR, THREAD, forced
from ..graph import KEY, Body, Graph, Operation, Refusal, Value, is_key
from .expansions import expansion
from .pruning import pruned
from .stepwise import taken_out

# Their results are their inputs.
_UNCHANGED = {
    *("copy", "copy_p", "stop_gradient", "optimization_barrier", "name", "stage", "device_put"),
    *("sharding_constraint", "reshard", "pvary", "random_clone", "consume", "jaxvariate_label"),
}
# They run one program on their inputs.
_CALLS = {
    *("jit", "closed_call", "core_call", "remat2", "checkpoint", "eval_jaxpr"),
    *("custom_jvp_call", "custom_vjp_call", "custom_vmap_call"),
}


def graph_of(program: Any, shared: Sequence[bool]) -> Graph:
    """The graph of a closed jaxpr, given which of its inputs are the same in all threads."""
    inputs = [Value.like(x, flag) for x, flag in zip(program.in_avals, shared, strict=True)]
    reader = _Reader()
    with forced(THREAD), x64_scope(THREAD):
        flat = flattened(program, [not x for x in shared])
        body = reader.body(flat, [], inputs, _Place())
    return pruned(Graph(body, reader.shared))


class _Place:
    """Where in a function the reading is."""

    def __init__(self, guarded: bool = False, origin: Any = None) -> None:
        # Whether a test decides that it is reached.
        self.guarded = guarded
        # Inside JAX's functions and ours, the user's equation that called them.
        self.origin = origin
        self.operations: list[Operation] = []

    def within(self, origin: Any) -> "_Place":
        inner = _Place(self.guarded, origin)
        inner.operations = self.operations
        return inner


def _constant(x: Any, aval: Any) -> Value:
    value = Value.like(aval, shared=True)
    if is_key(aval.dtype):
        with jax.core.eval_context():
            x = np.ascontiguousarray(jax.random.key_data(x)).view(KEY)[..., 0]
    empty = aval.dtype == jax.dtypes.float0
    value.constant = np.zeros(value.shape, bool) if empty else np.asarray(x, value.dtype)
    return value


class _Reader:
    def __init__(self) -> None:
        self.shared: list[Operation] = []

    def body(self, program: Any, given: list[Value], inputs: list[Value], place: _Place) -> Body:
        """A body of its own, for a program that takes some outer values and then its inputs."""
        inner = _Place(place.guarded, place.origin)
        return Body(inputs, inner.operations, self.inlined(program, [*given, *inputs], inner))

    def inlined(self, program: Any, inputs: Sequence[Value], place: _Place) -> list[Value]:
        def typed(atoms: Sequence[Any], values: list[Any]) -> list[Value]:
            pairs = zip(atoms, values, strict=True)
            return [x if isinstance(x, Value) else _constant(x, atom.aval) for atom, x in pairs]

        def step(jaxpr: Any, eqn: Any, given: list[Any]) -> list[Value]:
            return self.equation(jaxpr, eqn, typed(eqn.invars, given), place)

        return typed(opened(program)[0].outvars, interpreted(program, inputs, step))

    def equation(self, jaxpr: Any, eqn: Any, inputs: list[Value], place: _Place) -> list[Value]:
        name, params, origin = eqn.primitive.name, eqn.params, place.origin or eqn
        is_cast = name == "convert_element_type"
        if name in _UNCHANGED or (is_cast and params["new_dtype"] == eqn.invars[0].aval.dtype):
            return inputs
        if eqn.primitive is may_fail_p:
            return inputs[:1]
        if eqn.primitive is entry_p:
            return list(parts(inputs, **params)[2])
        if name in _CALLS:
            (inner,) = (x for x in params.values() if hasattr(x, "eqns"))
            return self.inlined(
                inner, inputs, place.within(place.origin if is_users(inner) else origin)
            )
        if name == "platform_index":
            return [_constant(_own_branch(params["platforms"]), eqn.outvars[0].aval)]
        if name == "cond" and (platforms := params.get("branches_platforms")):
            return self.inlined(params["branches"][_own_branch(platforms)], inputs[1:], place)

        op = Operation(name, params, inputs, [], jaxpr, eqn, origin)
        if eqn.effects or any(is_ref(x) for x in eqn.outvars) or _leaves_the_device(eqn):
            if not bodies(eqn):  # Otherwise the equation inside it that is to blame is named.
                raise op.refusal("has effects, or calls code outside JAX")
        elif all(x.shared for x in inputs) and not (place.guarded and _may_not_end(eqn)):
            op.outputs = [Value.like(x.aval, shared=True) for x in eqn.outvars]
            self.shared.append(op)
            return op.outputs

        if isinstance(program := params.get("program"), Program):
            return self.inlined(program.traced(), inputs, place.within(origin))
        if isinstance(program, Deferred):
            return self.inlined(program.plain, inputs, place.within(origin))
        try:
            simpler = expansion(eqn)
        except Refusal as refusal:
            raise op.refusal(str(refusal)) from None
        if simpler is not None:
            return self.inlined(simpler, inputs, place.within(origin))
        op.outputs = [Value.like(x.aval) for x in eqn.outvars]
        self._read_bodies(op, _Place(place.guarded or name != "scan", place.origin))
        place.operations.append(op)
        return op.outputs

    def _read_bodies(self, op: Operation, place: _Place) -> None:
        if op.name == "cond":
            op.inputs, given = op.inputs[:1], op.inputs[1:]
            op.bodies = [self.body(x, given, [], place) for x in op.params["branches"]]
        elif op.name in ("while", "scan"):
            self._read_loop(op, place)
        elif op.name == "reduce" or op.name.startswith("scatter"):
            for inner in bodies(op.eqn):
                op.bodies = [
                    self.body(inner, [], [Value.like(x.aval) for x in inner.invars], place)
                ]

    def _read_loop(self, op: Operation, place: _Place) -> None:
        given, loop = op.inputs, Loop.of(op.eqn)
        op.inputs, op.carried = given[loop.carry.start :], len(given[loop.carry])
        constants = given[loop.constants]
        types = [x.aval for x in opened(loop.body)[0].invars[len(constants) :]]
        shared = [False] * op.carried + [x.shared for x in given[loop.slices]]
        if any(shared):
            before = len(self.shared)
            op.bodies = [
                self.body(loop.body, constants, list(map(Value.like, types, shared)), place)
            ]
            self.shared[before:] = (found := taken_out(op, self.shared[before:]))
            if found:
                return
        inputs = list(map(Value.like, types))
        op.bodies = [self.body(loop.body, constants, inputs, place)]
        if op.name == "while":
            test = op.params["cond_jaxpr"], given[: loop.constants.start]
            op.bodies.insert(0, self.body(*test, inputs, place))


def _own_branch(platforms: Sequence[Any]) -> int:
    return next(i for i, names in enumerate(platforms) if names is None or KERNELS_FOR in names)


def _leaves_the_device(eqn: Any) -> bool:
    return any(word in eqn.primitive.name for word in ("callback", "ffi_call"))


def _may_not_end(eqn: Any) -> bool:
    """A loop that is guarded by a test may run for ever if it is moved before that test."""
    return any(x.primitive.name == "while" for x in with_inner([eqn]))
