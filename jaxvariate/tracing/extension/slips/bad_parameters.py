"""Checks the parameters that a model works out from its arguments alone.

Inside a model they are traced, so a bad one only marks its draws, and a comparison would hide that.
The steps of the trace that lead to them are run by themselves, with no draw.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ...compiling import always_compiled
from ...concrete import fetched, is_traced
from ...types import Array
from ..closure import Closure
from ..features import with_inner
from ..labels import label_p
from ..lines import line_of_equation
from ..loops import Loop, called, opened
from ..program import evaluated_alone, interpreted
from ..scope import eagerly
from ..watching import Required

# For each rule in the trace: its value and where that keeps it, or None if those depend on a draw.
Found = list[tuple[Array, Array] | None]


def _rules_in(eqns: Sequence[Any]) -> list[Any]:
    """The notes of rules in these equations, however deep."""
    return [
        eqn
        for eqn in with_inner(eqns)
        if eqn.primitive is label_p and isinstance(eqn.params["label"], Required)
    ]


def _run(program: Any, inputs: Sequence[Array | None]) -> tuple[list[Array | None], Found]:
    """Run a program as far as the inputs that are not None allow."""
    found: Found = []

    def step(jaxpr: Any, eqn: Any, given: list[Array | None]) -> Sequence[Array | None]:
        rules = len(_rules_in([eqn]))
        if rules and called(eqn):
            outputs, more = _run(called(eqn), given)
            found.extend(more)
            return outputs
        if rules:
            found.extend(_inside(eqn, given) or [None] * rules)
        if not eqn.effects and all(x is not None for x in given) and _is_plain(eqn):
            return evaluated_alone(jaxpr, eqn, given)
        return [None] * len(eqn.outvars)

    return interpreted(program, inputs, step), found


def _is_plain(eqn: Any) -> bool:
    """A callback must run no more often than the model does."""
    return not any("callback" in x.primitive.name for x in with_inner([eqn]))


def _inside(eqn: Any, given: list[Array | None]) -> Found | None:
    kind = eqn.primitive.name
    if eqn.primitive is label_p:
        return (
            None if given[1] is None else [(given[1] if given[0] is None else given[0], given[1])]
        )
    if kind == "cond":
        return [
            pair and (pair[0], pair[1] if given[0] is None else pair[1] | (given[0] != index))
            for index, body in enumerate(eqn.params["branches"])
            for pair in _run(body, given[1:])[1]
        ]
    if kind not in ("scan", "while"):
        return None
    loop = Loop.of(eqn)

    def turn(slices: list[Array | None]) -> Found:
        return _run(loop.body, [*given[loop.constants], *[None] * len(given[loop.carry]), *slices])[
            1
        ]

    slices = given[loop.slices]
    found = jax.vmap(turn)(slices) if jax.tree.leaves(slices) else turn(slices)
    in_condition = _rules_in(opened(eqn.params["cond_jaxpr"])[0].eqns) if kind == "while" else ()
    return [None for _ in in_condition] + found


def _first_fault(value: Array, ok: Array) -> tuple[Array, Array]:
    """The first value that breaks a rule, so that only two numbers leave the device."""
    value, ok = jnp.asarray(value), jnp.asarray(ok)
    if not ok.size or value.shape != ok.shape:
        return jnp.zeros(0), ok.all()
    return value.ravel()[ok.argmin()], ok.all()


@always_compiled()
def _faults(model: Closure) -> Found:
    inputs: list[Array | None] = [*model.inputs(())]
    unknown = [None] * (len(model.trace.jaxpr.invars) - len(inputs))
    return [pair and _first_fault(*pair) for pair in _run(model.trace.jaxpr, inputs + unknown)[1]]


def bad_parameters(model: Closure) -> list[str]:
    """A warning for each rule that is broken."""
    rules = _rules_in(model.trace.jaxpr.eqns)
    if not rules or is_traced(model):
        return []
    with eagerly():
        found = fetched(_faults(model))
    messages = {}
    for eqn, pair in zip(rules, found, strict=True):
        if pair and not pair[1] and (line := line_of_equation(eqn)) not in messages:
            name, allowed = eqn.params["label"]
            shown = f", got {pair[0]!s}" if pair[0].size and pair[0].dtype != bool else ""
            messages[line] = (
                f"{name} must be {allowed}{shown}, at {line}. Its draws are NaN or the least "
                "integer, which a comparison would hide"
            )
    return list(messages.values())
