"""Whether a trace's arithmetic on some integers is Python's, which never overflows."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...tracing.extension.loops import Loop, bodies, called
from ...tracing.extension.program import interpreted

# Bounds on the size of a result, from bounds on its operands. Any other is no larger than those.
_GROWTH: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.add,
    "mul": operator.mul,
    "square": lambda x: x * x,
    "shift_left": lambda x, y: x * 2.0 ** min(y, 64),
}
# JAX raises an integer to a traced power by shifts, and gives 0 for a negative one.
_POWERS = "pow", "shift_right_logical"


class _Bound(NamedTuple):
    """Of an integer that is made from the given ones and from constants."""

    size: float
    is_constant: bool


def _of_constant(x: Any) -> _Bound | None:
    is_whole = np.ndim(x) == 0 and jnp.issubdtype(jnp.result_type(x), np.integer)
    return _Bound(abs(float(x)), True) if is_whole else None


def _size_of(eqn: Any, sizes: list[float]) -> float:
    name = eqn.primitive.name
    if name == "integer_pow":
        return float(2 ** min(np.log2(max(sizes[0], 1)) * eqn.params["y"], 65))
    return np.inf if name in _POWERS else _GROWTH[name](*sizes) if name in _GROWTH else max(sizes)


def may_overflow(jaxpr: Any, given: Sequence[int | None]) -> bool:
    """`given` has the integers among its last inputs, with None for the others."""
    found = []

    def walk(program: Any, bounds: list[Any]) -> list[Any]:
        return interpreted(program, bounds, step, _of_constant)

    def step(_: Any, eqn: Any, bounds: list[Any]) -> list[Any]:
        name, outputs = eqn.primitive.name, [x.aval for x in eqn.outvars]
        if called(eqn):
            return walk(called(eqn), bounds)
        if name in ("scan", "while"):
            loop = Loop.of(eqn)
            unknown = [None] * (len(bounds) - loop.carry.start)
            walk(loop.body, bounds[loop.constants] + unknown)
            if name == "while":
                walk(eqn.params["cond_jaxpr"], bounds[: loop.constants.start] + unknown)
        for branch in eqn.params["branches"] if name == "cond" else ():
            walk(branch, bounds[1:])
        known = [x for x, var in zip(bounds, eqn.invars, strict=True) if var.aval.dtype != bool]
        is_whole = len(outputs) == 1 and jnp.issubdtype(outputs[0].dtype, np.integer)
        if bodies(eqn) or not is_whole or not known or None in known:
            return [None] * len(outputs)
        bound = _Bound(_size_of(eqn, [x.size for x in known]), all(x.is_constant for x in known))
        found.append(not bound.is_constant and bound.size > jnp.iinfo(outputs[0].dtype).max)
        return [bound]

    own = [None if x is None else _Bound(abs(x), False) for x in given]
    walk(jaxpr, [None] * (len(jaxpr.invars) - len(own)) + own)
    return any(found)
