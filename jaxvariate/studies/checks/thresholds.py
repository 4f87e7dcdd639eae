"""Where a parameter and a continuous draw meet in a comparison or a rounding, in a trace."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ...tracing.extension.control_flow import through_control
from ...tracing.extension.dataflow import may_jump
from ...tracing.extension.lines import is_in_a_law
from ...tracing.extension.loops import bodies
from ...tracing.extension.program import Sources, depends_on, follow
from .shadows import is_opaque

# A value may depend on a generator's state, on a continuous draw, on the parameter at a place, and
# on a threshold in that parameter.
_STATE, _CONTINUOUS, _MOVES, _THRESHOLD = ("state", 0), ("continuous", 0), "moves", "threshold"
# A generator's own boolean, which says that it is spoiled. It depends on nothing else.
_FLAG = ("flag", 0)


def parameters_at_thresholds(
    program: Any, constants: int, moving: Sequence[int], is_slope: bool
) -> list[set[int]]:
    """For each result, the places of the moving constants that meet a draw on the way to it.

    The slope of a `maximum` tests for equality, so that counts if the program `is_slope`.
    """

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        given = list(map(_as_any_state, given, eqn.invars))
        name, every = eqn.primitive.name, Sources().union(*given)
        found = None if is_opaque(eqn) else through_control(eqn, given, step)
        if found is not None:
            return found
        found = depends_on(eqn, given)
        if name == "stop_gradient":
            found = [Sources(x for x in every if x[0] != _MOVES)]
        compares = (
            may_jump(eqn) or (is_slope and name == "eq") or (name == "sort" and len(given) > 1)
        )
        met = Sources((_THRESHOLD, i) for kind, i in every if kind == _MOVES)
        own = not (bodies(eqn) or name.startswith("jaxvariate_"))
        if compares and own and met and _CONTINUOUS in every and not is_in_a_law(eqn):
            found = [x | met for x in found]
        return list(map(_settled, found, eqn.outvars))

    inputs = [Sources([(_MOVES, i)] * (i in moving)) for i in range(constants)]
    inputs += [
        Sources([_FLAG if x.dtype == jnp.bool_ else _STATE]) for x in program.in_avals[constants:]
    ]
    return [{i for kind, i in x if kind == _THRESHOLD} for x in follow(program.jaxpr, inputs, step)]


def _is_word(dtype: Any) -> bool:
    return any(jnp.issubdtype(dtype, x) for x in (jnp.unsignedinteger, jax.dtypes.prng_key))


def _as_any_state(sources: Sources, var: Any) -> Sources:
    """Which state was picked has no bearing on the law of its draws."""
    if _STATE in sources and _is_word(var.aval.dtype):
        return Sources([_STATE])
    return Sources([_FLAG]) if _FLAG in sources and var.aval.dtype == jnp.bool_ else sources


def _settled(sources: Sources, var: Any) -> Sources:
    """A real number that is made from a state is a draw, and only a real number moves."""
    dtype = var.aval.dtype
    if dtype == jnp.bool_ and sources == {_FLAG}:
        return sources
    sources -= {_FLAG}
    if jnp.issubdtype(dtype, jnp.inexact):
        return sources - {_STATE} | {_CONTINUOUS} if _STATE in sources else sources
    return Sources(x for x in sources if x[0] == _THRESHOLD or (x == _STATE and _is_word(dtype)))
