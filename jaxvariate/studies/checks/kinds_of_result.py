"""What a model's trace says of its results, for the estimate of their mean."""

from typing import Any

from ...tracing.extension.closure import Closure
from ...tracing.extension.control_flow import through_control
from ...tracing.extension.labels import label_p
from ...tracing.extension.loops import bodies
from ...tracing.extension.program import Sources, follow
from ...tracing.extension.watching import DRAWN
from .shadows import is_opaque


def results_that_vary(model: Closure) -> list[bool]:
    """Whether each may depend on the stream."""

    def step(eqn: Any, given: list[Sources]) -> list[Sources]:
        found = None if is_opaque(eqn) else through_control(eqn, given, step)
        return found or [Sources().union(*given)] * len(eqn.outvars)

    jaxpr = model.trace.jaxpr
    if model.trace.has_callbacks or model.trace.has_refs:
        return [True] * len(jaxpr.outvars)
    return list(
        map(bool, follow(jaxpr, [Sources([0])] * (len(jaxpr.invars) - len(model.constants)), step))
    )


def only_averages_points(model: Closure) -> bool:
    """Whether it calls `quasi`, and makes no draw of its own on which that might be conditional."""

    def draws(eqn: Any) -> bool:
        if eqn.primitive is label_p:
            return bool(eqn.params["label"] == DRAWN)
        return not is_opaque(eqn) and any(draws(x) for body in bodies(eqn) for x in body.eqns)

    return model.trace.runs_at_once > 0 and not any(map(draws, model.trace.jaxpr.eqns))
