"""Runs a recorded trace, and adds up the terms of its entries through every loop and branch."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

from ..derivatives import undifferentiable
from ..meshes import also_varying, varying_axes
from ..types import Array, Shape
from .features import equations, uses
from .ledger import entry_p, parts
from .loops import Loop, opened
from .program import evaluated_alone

# A running sum for each term. They are scalars, except in a loop that the model has mapped, where
# each member has its own, so that those that have stopped add nothing.
Totals = list[Array]
Result = tuple[Sequence[Array], Totals]


def with_totals(program: Any, inputs: Sequence[Array], totals: Totals, shared: set[int]) -> Result:
    """The outputs and the new totals. The `shared` entries refuse a derivative."""
    jaxpr, constants = opened(program)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def value(x: Any) -> Array:
        return x.val if isinstance(x, core.Literal) else known[x]

    for eqn in jaxpr.eqns:
        given, inner = list(map(value, eqn.invars)), list(core.jaxprs_in_params(eqn.params))
        if eqn.primitive is entry_p:
            outputs, totals = _entry(eqn, given, totals, shared)
        elif rule := any(uses(body, entry_p.name) for body in inner) and _rule_for(eqn):
            outputs, totals = rule(eqn, given, totals, partial(with_totals, shared=shared))
        else:
            outputs = _unchanged(jaxpr, eqn, given)
        known.update(zip(eqn.outvars, outputs, strict=True))
    return list(map(value, jaxpr.outvars)), totals


def _holds_terms(jaxpr: Any) -> bool:
    return any(eqn.primitive is entry_p and eqn.params["terms"] for eqn in equations(jaxpr))


def _unchanged(jaxpr: Any, eqn: Any, given: list[Array]) -> list[Array]:
    if any(map(_holds_terms, core.jaxprs_in_params(eqn.params))):
        place = "the condition of a while_loop" if eqn.primitive.name == "while" else eqn.primitive
        reason = f"expectation cannot count a draw inside {place}"
        given = undifferentiable(given, reason, "Draw outside it and pass the values in")
    return evaluated_alone(jaxpr, eqn, given)


def _entry(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    terms, _, values = parts(given, **eqn.params)
    if id(eqn) in shared:
        terms = undifferentiable(
            terms,
            "two draws start from the same generator state or key, so expectation cannot count "
            "them by their likelihoods",
            "Give each its own, from the generator that the model is passed",
        )
    return values, _added(totals, terms) if terms else totals


def _added(totals: Totals, terms: Sequence[Array]) -> Totals:
    return [
        total + _summed_to(total.shape, term).astype(total.dtype)
        for total, term in zip(totals, terms, strict=True)
    ]


def _summed_to(shape: Shape, term: Array) -> Array:
    """A term has an axis for each `vmap` around its draw. Those of the loop's members are kept."""
    axes = range(term.ndim)
    matches = [
        kept
        for kept in itertools.combinations(axes, len(shape))
        if tuple(term.shape[axis] for axis in kept) == shape
    ]
    if len(matches) == 1:
        return term.sum([axis for axis in axes if axis not in matches[0]])
    reason = "expectation cannot tell a vmap around a while_loop from another of the same size"
    return undifferentiable(term.sum(), reason, "Use lax.map for one of them")


def _alike(totals: Totals, given: Any) -> Totals:
    """Inside shard_map, a carry must vary over the same devices before and after a step."""
    return also_varying(totals, varying_axes(given))


Run = Callable[[Any, Sequence[Array], Totals], Result]


def _call(eqn: Any, given: list[Array], totals: Totals, run: Run) -> Result:
    return run(eqn.params["jaxpr"], given, totals)


def _checkpoint(eqn: Any, given: list[Array], totals: Totals, run: Run) -> Result:
    body = jax.checkpoint(partial(run, eqn.params["jaxpr"]), policy=eqn.params["policy"])
    outputs, later = body(given, totals)
    # The model's own backward pass repeats draws that its forward pass has entered.
    return outputs, totals if eqn.params["differentiated"] else later


def _cond(eqn: Any, given: list[Array], totals: Totals, run: Run) -> Result:
    """A mapped `cond` never gets here. JAX runs every branch, with no slope in those not taken."""
    branches = [partial(run, body) for body in eqn.params["branches"]]
    return lax.switch(given[0], branches, given[1:], _alike(totals, given))


def _scan(eqn: Any, given: list[Array], totals: Totals, run: Run) -> Result:
    loop = Loop.of(eqn)

    def step(state: Result, slices: list[Array]) -> Any:
        carry, totals = state
        outputs, totals = run(loop.body, [*given[loop.constants], *carry, *slices], totals)
        return (outputs[: len(carry)], totals), outputs[len(carry) :]

    options = {name: eqn.params[name] for name in ("length", "reverse", "unroll")}
    start = given[loop.carry], _alike(totals, given)
    (carry, totals), stacked = lax.scan(step, start, given[loop.slices], **options)
    return [*carry, *stacked], totals


def _while(eqn: Any, given: list[Array], totals: Totals, run: Run) -> Result:
    loop, condition = Loop.of(eqn), eqn.params["cond_jaxpr"]
    members = condition.out_avals[0].shape

    def going(state: Result) -> Array:
        return run(condition, [*given[: loop.constants.start], *state[0]], totals)[0][0]

    def step(state: Result) -> Result:
        later = run(loop.body, [*given[loop.constants], *state[0]], state[1])
        return jax.tree.map(partial(_for_members, going(state)), later, state) if members else later

    own = [jnp.zeros(members or total.shape, total.dtype) for total in totals]
    start: Result = given[loop.carry], _alike(own, given)
    carry, own = lax.while_loop(lambda state: going(state).any(), step, start)
    return carry, _added(totals, own)


def _for_members(going: Array, new: Array, old: Array) -> Array:
    return lax.select(lax.broadcast_in_dim(going, new.shape, range(going.ndim)), new, old)


def _rule_for(eqn: Any) -> Callable[..., Result] | None:
    if eqn.primitive.name == "while" and _holds_terms(opened(eqn.params["cond_jaxpr"])[0]):
        return None
    rules = {"jit": _call, "remat2": _checkpoint, "cond": _cond, "scan": _scan, "while": _while}
    return rules.get(eqn.primitive.name)
