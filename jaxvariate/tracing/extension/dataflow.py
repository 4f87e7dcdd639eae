"""Questions about how values flow through a user's traced function."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from .closure import Closure
from .labels import JUMP, label_p
from .loops import Loop, bodies, called, opened
from .program import Passage, Sources, depends_on, follow

_ROUNDINGS = {lax.sign_p, lax.floor_p, lax.ceil_p, lax.round_p, lax.rem_p}


# These test for single values, which have no probability.
_GUARDS = {lax.eq_p, lax.ne_p, lax.is_finite_p, lax.bitcast_convert_type_p}


def may_jump(eqn: Any) -> bool:
    """Whether it rounds, or makes a flag or an integer from a real number."""
    inputs, outputs = (
        [jnp.issubdtype(x.aval.dtype, jnp.inexact) for x in side]
        for side in (eqn.invars, eqn.outvars)
    )
    if eqn.primitive is label_p:
        return bool(eqn.params["label"] == JUMP)
    return eqn.primitive in _ROUNDINGS or (
        any(inputs) and not all(outputs) and eqn.primitive not in _GUARDS
    )


def through_control(eqn: Any, given: list[Sources], step: Passage) -> list[Sources] | None:
    """What reaches the outputs of a call, a branch or a loop, by `step` inside it; else None.

    What chooses a branch or ends a loop reaches all of them.
    """

    def inside(program: Any, inputs: list[Sources]) -> list[Sources]:
        return follow(opened(program)[0], inputs, step)

    if called(eqn):
        return inside(called(eqn), given)
    if eqn.primitive.name == "cond":
        each = [inside(body, given[1:]) for body in bodies(eqn)]
        return [given[0].union(*x) for x in zip(*each, strict=True)]
    if eqn.primitive.name not in ("scan", "while"):
        return None
    loop = Loop.of(eqn)
    carry, before, ending = given[loop.carry], None, Sources()
    while carry != before:
        found = inside(loop.body, [*given[loop.constants], *carry, *given[loop.slices]])
        carry, before = [x | y for x, y in zip(carry, found, strict=False)], carry
    if eqn.primitive.name == "while":
        (ending,) = inside(eqn.params["cond_jaxpr"], given[: loop.constants.start] + carry)
    return [x | ending for x in (*carry, *found[len(carry) :])]


def inputs_at_jumps(closure: Closure) -> set[int]:
    """The inputs, by place, that meet in a comparison or a rounding of the last one."""
    point, found = len(closure.constants), set[int]()

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        every, inner = Sources().union(*given), bodies(eqn)
        if eqn.primitive.name == "jit":
            return follow(inner[0], given, step)
        if eqn.primitive is label_p and not may_jump(eqn):
            return given
        if may_jump(eqn) and not inner and point in every:
            found.update(every)
        elif not eqn.primitive.name.startswith(("custom_", "jaxvariate_")):
            for body in inner:
                follow(body, [every] * len(body.invars), step)
        return [every] * len(eqn.outvars)

    follow(closure.trace.jaxpr, [Sources([i]) for i in range(point + 1)], step)
    return found


def reaches(closure: Closure, target: str, barrier: str) -> bool:
    """Whether the argument's 32-bit words reach the label `target` without passing `barrier`."""
    labels = set()

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        label = eqn.params["label"] if eqn.primitive is label_p else None
        if not any(given) or label == barrier:
            return [Sources()] * len(eqn.outvars)
        labels.add(label)
        inner = [follow(body, given, step) for body in bodies(eqn)]
        outputs = (
            inner[-1] if inner and len(inner[-1]) == len(eqn.outvars) else depends_on(eqn, given)
        )
        words = (getattr(x.aval, "dtype", None) == np.uint32 for x in eqn.outvars)
        return [x if word else Sources() for x, word in zip(outputs, words, strict=True)]

    jaxpr = closure.trace.jaxpr
    follow(jaxpr, [Sources([0])] * (len(jaxpr.invars) - len(closure.constants)), step)
    return target in labels
