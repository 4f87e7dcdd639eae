"""Whether a trace's arithmetic on some integers is Python's, which never overflows."""

import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .loops import Loop, bodies, called
from .program import interpreted

# Bounds on the size of a result, from bounds on its operands. Any other is no larger than those.
_GROWTH = {
    "add": operator.add,
    "sub": operator.add,
    "mul": operator.mul,
    "square": lambda x: x * x,
    "shift_left": lambda x, y: x * 2.0 ** min(y, 64),
}


def may_overflow(jaxpr: Any, given: Sequence[int | None]) -> bool:
    """`given` has the integers among its last inputs, with None for the others."""
    found = []

    def size_of(x: Any) -> float | None:
        return (
            abs(float(x))
            if np.ndim(x) == 0 and jnp.issubdtype(jnp.result_type(x), np.integer)
            else None
        )

    def step(_: Any, eqn: Any, sizes: list[Any]) -> list[Any]:
        name, outputs = eqn.primitive.name, [x.aval for x in eqn.outvars]
        if called(eqn):
            return interpreted(called(eqn), sizes, step, size_of)
        if name in ("scan", "while"):
            loop = Loop.of(eqn)
            unknown = [None] * (len(sizes) - loop.carry.start)
            interpreted(loop.body, sizes[loop.constants] + unknown, step, size_of)
            if name == "while":
                test = eqn.params["cond_jaxpr"]
                interpreted(test, sizes[: loop.constants.start] + unknown, step, size_of)
        elif name == "cond":
            for branch in eqn.params["branches"]:
                interpreted(branch, sizes[1:], step, size_of)
        known = [x for x, var in zip(sizes, eqn.invars, strict=True) if var.aval.dtype != bool]
        is_whole = len(outputs) == 1 and jnp.issubdtype(outputs[0].dtype, np.integer)
        if bodies(eqn) or not is_whole or not known or None in known:
            return [None] * len(outputs)
        size = _GROWTH[name](*known) if name in _GROWTH else max(known)
        size = min(size, 2.0**64) ** min(eqn.params["y"], 15) if name == "integer_pow" else size
        # JAX raises an integer to a traced power by shifts, and gives 0 for a negative one.
        is_power = name in ("pow", "shift_right_logical") or eqn.params.get("y", 0) > 15
        found.append(is_power or size > jnp.iinfo(outputs[0].dtype).max)
        return [size]

    sizes = [None] * (len(jaxpr.invars) - len(given)) + [x if x is None else abs(x) for x in given]
    interpreted(jaxpr, sizes, step, size_of)
    return any(found)
