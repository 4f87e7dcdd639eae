"""Finds the draws of a model that do not come from the generator that it was given."""

from typing import Any

from ...tracing.extension.closure import Closure
from ...tracing.extension.control_flow import through_control
from ...tracing.extension.features import holds
from ...tracing.extension.labels import label_p
from ...tracing.extension.lines import is_users, line_of_equation
from ...tracing.extension.loops import called
from ...tracing.extension.program import Sources, depends_on, follow
from ...tracing.extension.watching import DRAWN
from .shadows import is_opaque

_OF_JAX = "random_bits", "raw_bits", "random_gamma", "random_poisson"


def unowned_draws(model: Closure) -> list[str]:
    """A warning for each line that has one."""
    draws, owned = dict[int, Any](), set[int]()

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        # JAX's samplers were traced for an earlier call, so only their own equation has this line.
        of_jax = called(eqn) and not (is_users(called(eqn)) or is_opaque(eqn))
        noted = eqn.primitive is label_p and eqn.params["label"] == DRAWN
        if (
            noted
            or (of_jax and any(holds(eqn, x) for x in _OF_JAX))
            or eqn.primitive.name in _OF_JAX
        ):
            draws[id(eqn)] = eqn
            owned.update([id(eqn)] if any(given) else [])
            return [Sources().union(*given)] * len(eqn.outvars)
        if is_opaque(eqn):
            return [Sources().union(*given)] * len(eqn.outvars)
        return through_control(eqn, given, step) or depends_on(eqn, given)

    jaxpr = model.trace.jaxpr
    follow(jaxpr, [Sources([0])] * (len(jaxpr.invars) - len(model.constants)), step)
    lines = dict.fromkeys(line_of_equation(x) for key, x in draws.items() if key not in owned)
    return [
        f"the draw at {line} does not come from the model's generator, so every replication gets "
        "the same numbers and the interval leaves out their error. Draw from the model's rng, or "
        "from rng.key(); if they are meant to be fixed, draw them before the study"
        for line in lines
    ]
