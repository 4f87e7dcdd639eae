"""Questions about how values flow through a user's traced function."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .closure import Closure
from .labels import JUMP, label_p
from .loops import bodies
from .program import Sources, depends_on, follow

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


def in_mapped_branches(jaxpr: Any) -> set[int]:
    """The ids of the equations that came from the branches of a `cond` under `vmap`.

    JAX leaves no other sign of them than their shape: it opens each by selecting between an
    operand and its stopped copy, and joins them by a select. Only random states are followed.
    """
    found, copies = set[int](), {}

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        reached = Sources().union(*given)
        if eqn.primitive.name == "stop_gradient":
            copies[id(eqn.outvars[0])] = eqn.invars[0]
        elif eqn.primitive is lax.select_n_p:
            reached, (_, first, *others) = Sources.intersection(*given[1:]), eqn.invars
            dtype = first.aval.dtype
            is_state = dtype == np.uint32 or jnp.issubdtype(dtype, jax.dtypes.prng_key)
            if is_state and others and copies.get(id(first), first) is others[0]:
                reached |= {id(eqn)}
        if reached:
            found.add(id(eqn))
        return [reached] * len(eqn.outvars)

    follow(jaxpr, [], step)
    return found
