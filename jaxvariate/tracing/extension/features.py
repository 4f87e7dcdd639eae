"""What a user's traced function uses of JAX, and what of that a law cannot run."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
from jax import lax

from ..types import FLOAT64, is_symbolic, last_symbolic
from .labels import MapsOver, label_p
from .loops import bodies
from .program import rewritten

# What a `while_loop` and one of this library's own programs are taken to cost.
_OPEN_TURNS, _STEPS_IN_A_DRAW = 100, 10


def with_inner(eqns: Sequence[Any]) -> Iterator[Any]:
    """Each equation and then all inside it, other than those of this library's own programs."""
    for eqn in eqns:
        yield eqn
        for inner in bodies(eqn):
            yield from with_inner(inner.eqns)


def equations(jaxpr: Any) -> Iterator[Any]:
    return with_inner(jaxpr.eqns)


def holds(eqn: Any, primitive: str) -> bool:
    """Whether a call, a branch or a loop uses a primitive whose name starts so."""
    return any(uses(body, primitive) for body in bodies(eqn))


def uses(jaxpr: Any, primitive: str) -> bool:
    return any(eqn.primitive.name.startswith(primitive) for eqn in equations(jaxpr))


def is_ref(var: Any) -> bool:
    return hasattr(var.aval, "inner_aval")


def largest_array(jaxpr: Any) -> int:
    shapes = [getattr(x.aval, "shape", ()) for eqn in equations(jaxpr) for x in eqn.outvars]
    return max([1, *(math.prod(shape) for shape in shapes if not last_symbolic(shape))])


class Workload(NamedTuple):
    """A rough count of a program's operations and of the numbers that they make, over all turns."""

    steps: int
    numbers: int


def workload(jaxpr: Any, open_turns: int = _OPEN_TURNS) -> Workload:
    steps = numbers = 0
    for eqn in jaxpr.eqns:
        if inner := bodies(eqn):
            turns = open_turns if eqn.primitive.name == "while" else eqn.params.get("length", 1)
            for body in (workload(x, open_turns) for x in inner):
                weight = 1 if is_symbolic(turns) else turns
                steps, numbers = steps + weight * body.steps, numbers + weight * body.numbers
        elif eqn.primitive is not label_p:
            shapes = [getattr(x.aval, "shape", ()) for x in eqn.outvars]
            size = max([1, *(math.prod(shape) for shape in shapes if not last_symbolic(shape))])
            weight = _STEPS_IN_A_DRAW if "program" in eqn.params else 1
            steps, numbers = steps + weight, numbers + weight * size
    return Workload(steps, numbers)


def runs_at_once(jaxpr: Any) -> int:
    """How many runs of a model it makes side by side, or 0 if it makes none."""
    labels = (eqn.params["label"] for eqn in equations(jaxpr) if eqn.primitive is label_p)
    return max((x.runs for x in labels if isinstance(x, MapsOver)), default=0)


def unsupported(jaxpr: Any, x64: bool) -> str | None:
    """What it uses that cannot run inside `in_x64`, and what to do. `x64` is the user's mode."""
    for eqn in equations(jaxpr):
        name = eqn.primitive.name
        dtypes = {getattr(x.aval, "dtype", None) for x in (*eqn.invars, *eqn.outvars)}
        if name == "check":
            return "checkify.check or debug_check; check its args or the draws outside it"
        if any(map(is_ref, eqn.outvars)):
            return "jax.new_ref; use plain arrays"
        axes = jax.tree.leaves([eqn.params.get(key) for key in ("axis_name", "axes")])
        named = {axis for axis in axes if not isinstance(axis, int)}
        if named and not (
            name == "axis_index" and named <= set(jax.sharding.get_abstract_mesh().manual_axes)
        ):
            return f"{name} over the named axis {named.pop()!r}; pass its result in args"
        if name in ("pure_callback", "io_callback") and not x64 and FLOAT64 in dtypes:
            return f"{name} in float64, which needs jax_enable_x64; or cast to float32 around it"
    return None


def with_precise_slopes(jaxpr: Any) -> Any:
    """JAX finds the slopes of tanh and the sigmoid from their values, which round to 1 too soon."""

    def precise(eqn: Any) -> Any:
        if eqn.primitive not in (lax.tanh_p, lax.logistic_p):
            return eqn
        return eqn.replace(params={**eqn.params, "accuracy": lax.AccuracyMode.HIGHEST})

    return rewritten(jaxpr, precise)
