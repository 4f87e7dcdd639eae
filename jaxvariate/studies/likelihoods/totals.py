"""Runs a recorded trace, and adds up the terms of its entries through every loop and branch."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.derivatives import undifferentiable
from ...tracing.extension.dataflow import in_mapped_branches
from ...tracing.extension.features import equations, holds
from ...tracing.extension.ledger import entry_p, parts
from ...tracing.extension.loops import Loop, bodies, called, opened
from ...tracing.extension.program import evaluated_alone, interpreted
from ...tracing.meshes import also_varying, varying_axes
from ...tracing.types import Array, DType, Shape
from .discards import Case, cases_taken, only_through_selects, selects
from .repeats import Witness

SHARED_STATE = (
    "two draws start from the same generator state or key, so expectation cannot count them by "
    "their likelihoods",
    "Give each its own, from the generator that the model is passed",
)


class Totals(NamedTuple):
    """What the entries so far come to.

    Each is a scalar, except in a loop that the model has mapped. There each member has its own, so
    that those that have stopped add nothing.
    """

    log_likelihood: Array
    off_edges: Array
    witness: Witness

    @classmethod
    def of_nothing(cls, dtype: DType, shape: Shape = ()) -> "Totals":
        return cls(jnp.zeros(shape, dtype), jnp.zeros(shape, dtype), Witness.of_nothing(shape))


Result = tuple[Sequence[Array], Totals]


def with_totals(program: Any, inputs: Sequence[Array], totals: Totals, shared: set[int]) -> Result:
    """The outputs and the new totals. The `shared` entries refuse a derivative."""
    jaxpr = opened(program)[0]
    # JAX runs every branch of a mapped `cond` from one state, so their repeats mean nothing.
    unwatched, discardable = in_mapped_branches(jaxpr), only_through_selects(jaxpr)
    # Distances from the edges that count only if one of some cases is taken, later on.
    waiting: list[tuple[Array, set[Case]]] = []
    taken: dict[Case, Array] = {}

    def step(jaxpr: Any, eqn: Any, given: list[Array]) -> Sequence[Array]:
        nonlocal totals
        if waiting and selects(eqn):
            taken.update(cases_taken(eqn, given))
        if not (rule := _rule_for(eqn)):
            return _unchanged(jaxpr, eqn, given)
        before = totals
        if id(eqn) in discardable:
            totals = totals._replace(off_edges=jnp.zeros_like(totals.off_edges))
        outputs, totals = rule(eqn, given, totals, shared)
        if id(eqn) in discardable:
            waiting.append((totals.off_edges, discardable[id(eqn)]))
            totals = totals._replace(off_edges=before.off_edges)
        if id(eqn) in unwatched:
            totals = totals._replace(witness=before.witness.joined(totals.witness.without_states()))
        return outputs

    outputs = interpreted(program, inputs, step)
    used = (jnp.where(jnp.stack([taken[x] for x in cases]).any(), y, 0) for y, cases in waiting)
    return outputs, totals._replace(off_edges=sum(used, totals.off_edges))


def _holds_terms(jaxpr: Any) -> bool:
    return any(eqn.primitive is entry_p and eqn.params["terms"] for eqn in equations(jaxpr))


def _unchanged(jaxpr: Any, eqn: Any, given: list[Array]) -> list[Array]:
    if any(map(_holds_terms, bodies(eqn))):
        place = "the condition of a while_loop" if eqn.primitive.name == "while" else eqn.primitive
        reason = f"expectation cannot count a draw inside {place}"
        given = undifferentiable(given, reason, "Draw outside it and pass the values in")
    return evaluated_alone(jaxpr, eqn, given)


def _entry(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    terms, hashed, values = parts(given, **eqn.params)
    *sums, status = terms or (None, None, np.uint32(0))
    if id(eqn) in shared:
        sums = undifferentiable(sums, *SHARED_STATE)
    return values, _added(totals, sums, Witness.of_entry(hashed, status))


def _added(totals: Totals, sums: Sequence[Array | None], witness: Witness) -> Totals:
    """What is added has an axis for each `vmap` around its draw. Those of `totals` are kept."""
    shape, own = totals.log_likelihood.shape, witness.first.shape
    matches = [
        kept
        for kept in itertools.combinations(range(len(own)), len(shape))
        if tuple(own[axis] for axis in kept) == shape
    ]
    axes = [axis for axis in range(len(own)) if len(matches) != 1 or axis not in matches[0]]
    if len(matches) != 1:
        reason = "expectation cannot tell a vmap around a while_loop from another of the same size"
        sums = undifferentiable(sums, reason, "Use lax.map for one of them")
        witness = witness.without_states()
    log_likelihood, off_edges = (
        total if term is None else total + term.sum(axes).astype(total.dtype)
        for total, term in zip(totals[:2], sums, strict=True)
    )
    witness = Witness(*(jnp.broadcast_to(x, shape) for x in witness.over(axes)))
    return Totals(log_likelihood, off_edges, totals.witness.joined(witness))


def _alike(totals: Totals, given: Any) -> Totals:
    """The totals, varying over the same devices as the inputs, as a carry in shard_map must."""
    return also_varying(totals, varying_axes(given))


def _call(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    return with_totals(called(eqn), given, totals, shared)


def _checkpoint(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    body = jax.checkpoint(
        partial(with_totals, called(eqn), shared=shared), policy=eqn.params["policy"]
    )
    outputs, later = body(given, totals)
    # The model's own backward pass repeats draws that its forward pass has entered.
    return outputs, totals if eqn.params["differentiated"] else later


def _cond(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    """A mapped `cond` never gets here. JAX runs every branch, with no slope in those not taken."""
    branches = [partial(with_totals, body, shared=shared) for body in eqn.params["branches"]]
    return lax.switch(given[0], branches, given[1:], _alike(totals, given))


def _scan(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    loop = Loop.of(eqn)

    def step(state: Result, slices: list[Array]) -> Any:
        carry, totals = state
        outputs, totals = with_totals(
            loop.body, [*given[loop.constants], *carry, *slices], totals, shared
        )
        return (outputs[: len(carry)], totals), outputs[len(carry) :]

    options = {name: eqn.params[name] for name in ("length", "reverse", "unroll")}
    start = given[loop.carry], _alike(totals, given)
    (carry, totals), stacked = lax.scan(step, start, given[loop.slices], **options)
    return [*carry, *stacked], totals


def _while(eqn: Any, given: list[Array], totals: Totals, shared: set[int]) -> Result:
    loop, condition = Loop.of(eqn), eqn.params["cond_jaxpr"]
    members = condition.out_avals[0].shape

    def going(state: Result) -> Array:
        return with_totals(condition, [*given[: loop.constants.start], *state[0]], totals, shared)[
            0
        ][0]

    def step(state: Result) -> Result:
        later = with_totals(loop.body, [*given[loop.constants], *state[0]], state[1], shared)
        return jax.tree.map(partial(_for_members, going(state)), later, state) if members else later

    like = totals.log_likelihood
    own = Totals.of_nothing(like.dtype, members or like.shape)
    start: Result = given[loop.carry], _alike(own, given)
    carry, own = lax.while_loop(lambda state: going(state).any(), step, start)
    return carry, _added(totals, own[:2], own.witness)


def _for_members(going: Array, new: Array, old: Array) -> Array:
    return lax.select(lax.broadcast_in_dim(going, new.shape, range(going.ndim)), new, old)


def _rule_for(eqn: Any) -> Callable[..., Result] | None:
    if eqn.primitive is entry_p:
        return _entry
    if not holds(eqn, entry_p.name):
        return None
    if eqn.primitive.name == "while" and _holds_terms(opened(eqn.params["cond_jaxpr"])[0]):
        return None
    # The checkpoint of `jax_remat3` is run as a plain call. It would take its values from the code
    # that is not differentiated, where the entries' flags are not set.
    rules = {"remat2": _checkpoint, "cond": _cond, "scan": _scan, "while": _while}
    return rules.get(eqn.primitive.name, called(eqn) and _call)
