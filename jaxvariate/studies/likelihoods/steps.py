"""Finds the results of a model that are step functions of its parameters, as `u < p` is.

Such a result changes with p in the mean but along no path, and no likelihood holds p. So its slope
would be a silent 0. That is how `jax.random` and NumPyro make their discrete draws.

The walk notes a *step* where a parameter and a continuous random number meet in a comparison or a
rounding. A step that later meets that number again may be a mere kink, as in
`where(x > a, x - a, 0)`, and is left to the check at run time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.dtypes import prng_key

from ...tracing.extension.closure import Closure
from ...tracing.extension.control_flow import through_control
from ...tracing.extension.dataflow import may_jump
from ...tracing.extension.features import equations, holds
from ...tracing.extension.labels import label_p
from ...tracing.extension.ledger import entry_p, parts
from ...tracing.extension.loops import bodies, called
from ...tracing.extension.program import Sources, depends_on, follow
from ...tracing.extension.watching import may_fail_p

# JAX's own draws, which have no entries. The newest JAX makes a Poisson count in one step.
_POISSON = "random_poisson"
_RANDOM = ("random_bits", "raw_bits", "random_gamma", _POISSON)


class _Source(NamedTuple):
    """What a value depends on: a parameter, a draw, or with both, a step where they met."""

    # Its place among the model's constants.
    parameter: int | None = None
    # The id of its equation.
    draw: int | None = None
    # For a draw whose effect has passed into a discrete value, so that it can make no new step.
    spent: bool = False

    @property
    def is_step(self) -> bool:
        return self.parameter is not None and self.draw is not None


# These mark what is made from a generator's words, and from its antithetic flag, while it keeps
# their kind of dtype. Another unsigned or boolean value may be an index or a verdict.
_WORDS, _FLAG = _Source(), _Source(spent=True)
_STATE = Sources([_WORDS, _FLAG])


def _is_continuous_draw(eqn: Any) -> bool:
    return eqn.primitive.name in _RANDOM or (eqn.primitive is entry_p and eqn.params["continuous"])


def _settled(sources: Sources, var: Any) -> Sources:
    """The sources without steps that may be kinks, and without slopes unless the value is real."""
    dtype, random = var.aval.dtype, {x for x in sources - _STATE if x.parameter is None}
    draws = {x.draw for x in random}
    steps = {x for x in sources if x.is_step and x.draw not in draws}
    if jnp.issubdtype(dtype, jnp.inexact):
        return Sources({x for x in sources - _STATE if not x.is_step} | steps)
    # Which state a step leads to changes no later draw's law.
    if dtype == jnp.bool_ and _FLAG in sources:
        return Sources([_FLAG])
    if jnp.issubdtype(dtype, jnp.signedinteger) or dtype == jnp.bool_:
        return Sources({x._replace(spent=True) for x in random} | steps)
    is_state = _WORDS in sources or jnp.issubdtype(dtype, prng_key)
    return Sources(random | ({_WORDS} if is_state else steps))


def _step(eqn: Any, given: list[Sources]) -> list[Sources]:
    outputs = _unsettled(eqn, given)
    return [
        _settled(x, var) if hasattr(var.aval, "dtype") else x
        for x, var in zip(outputs, eqn.outvars, strict=True)
    ]


def _unsettled(eqn: Any, given: list[Sources]) -> list[Sources]:
    name, inner, every = eqn.primitive.name, bodies(eqn), Sources().union(*given)
    own = {_Source(draw=id(eqn))} if _is_continuous_draw(eqn) else set()
    if eqn.primitive is entry_p:
        terms, _, values = parts(given, **eqn.params)
        # The terms bring the steps in the draw's parameters, whose slopes the draw itself holds.
        through = {x for term in terms for x in term if x.draw is not None}
        return [
            Sources({x if x.is_step or x.draw is None else x._replace(spent=True) for x in found})
            | own
            for found in ((value - _STATE) | through for value in values)
        ]
    if name == "stop_gradient":
        return [Sources(x for x in every if x.parameter is None)]
    if name == "optimization_barrier" or eqn.primitive in (label_p, may_fail_p):
        return given[: len(eqn.outvars)]
    ours = name.startswith(("custom_", "jaxvariate_")) or (
        holds(eqn, "jaxvariate_") and not holds(eqn, entry_p.name)
    )
    if not (ours and called(eqn)) and (found := through_control(eqn, given, _step)) is not None:
        return found
    if name == _POISSON or (may_jump(eqn) and not (inner or ours) and name != "rem"):
        every = (every - _STATE) | own
        draws = {x.draw for x in every if x.parameter is None and not x.spent}
        met = {_Source(x.parameter, draw) for x in every if x.draw is None for draw in draws}
        return [Sources(met | {x for x in every if x.is_step})] * len(eqn.outvars)
    return [x | own for x in depends_on(eqn, given)]


def parameters_at_steps(model: Closure) -> list[set[int]]:
    """The places of the constants in which a result has a step, for each of the model's results."""
    jaxpr = model.trace.jaxpr
    if not any(map(_is_continuous_draw, equations(jaxpr))):
        return [set() for _ in jaxpr.outvars]
    inputs = [
        _settled(Sources([_Source(place)]) if place < len(model.constants) else _STATE, var)
        for place, var in enumerate(jaxpr.invars)
    ]
    return [{x.parameter for x in found if x.is_step} for found in follow(jaxpr, inputs, _step)]
