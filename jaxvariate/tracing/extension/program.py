"""A function of flat arrays, traced in 64-bit mode once for each platform that needs it."""

import functools
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import partial_eval

from ..meshes import one_of
from ..platforms import Platform, platform
from ..types import Array, Numeric, is_real
from .labels import label_p
from .loops import opened
from .scope import x64_scope
from .watching import may_fail_p


class Program:
    def __init__(self, function: Callable[..., Sequence[Array]], inputs: Sequence[Array]) -> None:
        self._function = function
        self.inputs = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in inputs]
        self._traced: dict[Platform, Any] = {}
        # Any platform's trace gives the types and the effects.
        self.first = self.traced()

    def traced(self) -> Any:
        """The closed jaxpr for the current platform."""
        if (target := platform()) not in self._traced:
            with x64_scope(target):
                self._traced[target] = jax.make_jaxpr(self._function)(*self.inputs)
        return self._traced[target]

    def __call__(self, *args: Numeric) -> list[Array]:
        return core.jaxpr_as_fun(self.traced())(*args)

    @functools.cached_property
    def sources(self) -> list[frozenset[int]]:
        """The inputs on which each output may depend."""
        return follow(self.first.jaxpr, [Sources([i]) for i in range(len(self.inputs))], depends_on)

    def __repr__(self) -> str:
        return str(self.first)


# What a walk has found that a value depends on.
Sources = frozenset[Any]
# (an equation, what reaches each of its inputs) -> what reaches each of its outputs
Passage = Callable[[Any, list[Sources]], list[Sources]]


def follow(jaxpr: Any, inputs: Sequence[Sources], step: Passage) -> list[Sources]:
    """What reaches each output of a jaxpr, given what reaches its last inputs."""
    nothing, given = Sources(), list(inputs[max(len(inputs) - len(jaxpr.invars), 0) :])
    given = [nothing] * (len(jaxpr.invars) - len(given)) + given
    closed = SimpleNamespace(jaxpr=jaxpr, consts=jaxpr.constvars)
    return interpreted(closed, given, lambda _, eqn, x: step(eqn, x), lambda _: nothing)


def depends_on(eqn: Any, given: list[Sources]) -> list[Sources]:
    """The plain step, which sees into programs and calls."""
    if isinstance(inner := eqn.params.get("program"), Program):
        return [Sources().union(*(given[i] for i in used)) for used in inner.sources]
    if eqn.primitive is label_p or eqn.primitive is may_fail_p:
        return given[: len(eqn.outvars)]
    if eqn.primitive.name not in ("jit", "custom_jvp_call"):
        return [Sources().union(*given)] * len(eqn.outvars)
    outputs = follow(next(core.jaxprs_in_params(eqn.params)), given, depends_on)
    if eqn.primitive.name == "jit":
        return outputs
    # Its derivative may read what its value does not.
    reals = Sources().union(
        *(x for x, var in zip(given, eqn.invars, strict=True) if is_real(var.aval))
    )
    return [
        x | reals if is_real(var.aval) else x for x, var in zip(outputs, eqn.outvars, strict=True)
    ]


def pruned(program: Any) -> Any:
    """A closed jaxpr without the equations that its results do not need."""
    jaxpr, constants = opened(program)
    wanted = [True] * len(jaxpr.outvars)
    return core.ClosedJaxpr(partial_eval.dce_jaxpr(jaxpr, wanted, instantiate=True)[0], constants)


def rewritten(program: Any, change: Callable[[Any], Any]) -> Any:
    """A jaxpr with `change` applied to each plain equation, however deep."""
    done: dict[int, Any] = {}

    def rewrite(item: Any) -> Any:
        if type(item) is tuple:
            return tuple(map(rewrite, item))
        if not isinstance(item, core.Jaxpr | core.ClosedJaxpr):
            return item
        if id(item) not in done:
            if isinstance(item, core.Jaxpr):
                done[id(item)] = item.replace(eqns=list(map(equation, item.eqns)))
            else:
                done[id(item)] = item.replace(jaxpr=rewrite(item.jaxpr))
        return done[id(item)]

    def equation(eqn: Any) -> Any:
        if not any(core.jaxprs_in_params(eqn.params)):
            return change(eqn)
        return eqn.replace(params={name: rewrite(value) for name, value in eqn.params.items()})

    return rewrite(program)


def interpreted(
    program: Any,
    inputs: Sequence[Any],
    step: Callable[[Any, Any, list[Any]], Sequence[Any]],
    constant: Callable[[Any], Any] = lambda x: x,
) -> list[Any]:
    """A program's outputs, where `step(its jaxpr, an equation, the inputs)` gives each equation's.

    The values need not be arrays: `constant` says what stands for a literal or a constant.
    """
    jaxpr, constants = opened(program)
    given = [*map(constant, constants), *inputs]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def value(x: Any) -> Any:
        return constant(x.val) if isinstance(x, core.Literal) else known[x]

    for eqn in jaxpr.eqns:
        known.update(zip(eqn.outvars, step(jaxpr, eqn, list(map(value, eqn.invars))), strict=True))
    return list(map(value, jaxpr.outvars))


def evaluated(program: Any, inputs: Sequence[Any]) -> list[Any]:
    return jax.core.eval_jaxpr(*opened(program), *inputs)


def traced_openly(function: Callable[..., Any], *types: Any) -> tuple[Any, list[Any], Any]:
    """A closed jaxpr of flat inputs, the values for its first inputs, and its results' structure.

    Those values are what the function closes over, which may be traced.
    """
    closed, results = jax.make_jaxpr(function, return_shape=True)(*types)
    with_all = jax.make_jaxpr(lambda c, x: jax.core.eval_jaxpr(closed.jaxpr, c, *x))
    constants = list(closed.consts)
    return with_all(constants, jax.tree.leaves(types)), constants, jax.tree.structure(results)


def traced_for_one(
    function: Callable[[Any, Any], Any],
    mapped: Any,
    shared: Any,
    retyped: Callable[[Any], Any] = lambda aval: aval,
) -> tuple[Any, list[Array], tuple[bool, ...], Any]:
    """The closed jaxpr of `function(one of mapped, shared)`; its inputs, with the mapped ones
    whole; which those are; and its results' structure."""
    types = jax.tree.map(one_of, mapped), jax.tree.map(jax.typeof, shared)
    program, constants, structure = traced_openly(function, *jax.tree.map(retyped, types))
    own = jax.tree.leaves(mapped)
    inputs = [*constants, *own, *jax.tree.leaves(shared)]
    is_own = tuple(0 <= i - len(constants) < len(own) for i in range(len(inputs)))
    return program, inputs, is_own, structure


def evaluated_alone(jaxpr: Any, eqn: Any, inputs: list[Any]) -> list[Any]:
    """The outputs of one of a jaxpr's equations."""
    read = {x: y for x, y in zip(eqn.invars, inputs, strict=True) if isinstance(x, core.Var)}
    alone = jaxpr.replace(constvars=[], invars=list(read), eqns=[eqn], outvars=eqn.outvars)
    return jax.core.eval_jaxpr(alone, [], *read.values())
