"""How a draw counts in the gradient of `expectation`.

Each draw that counts by its likelihood has two terms. One is its log likelihood. The other is how
far its parameters are from the edges that they lie on: moving off an edge opens outcomes that were
never drawn, so where that term has a slope, the likelihood misses part of the gradient.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...generators.keys import Rng, RngLike, kept
from ...tracing.compiling import always_compiled
from ...tracing.concrete import is_traced
from ...tracing.derivatives import (
    flat_where,
    held,
    jvp_of_some,
    moving,
    no_tangent,
    undifferentiable,
)
from ...tracing.extension.ledger import JUMPS, MOVES, Mode, entered, recording
from ...tracing.extension.scope import standard_promotion
from ...tracing.extension.watching import note_draw, watched
from ...tracing.extension.x64 import in_x64
from ...tracing.extension.zeroed import zeroed
from ...tracing.types import FLOAT32, Array, Numeric, default_float
from ..evaluation.formulas import OF_DRAWS, evaluate
from ..laws.edges import NEXT_TO
from ..laws.law import Law, NoFormula
from ..laws.parameters import Parameters
from ..sampling.method import Method
from ..sampling.narrow_types import HALF_FLOATS
from ..sampling.placement import evaluate_anywhere
from ..sampling.requests import Request
from .moving_jumps import has_moving_jump
from .own_draws import log_likelihood, with_fixed_support

USE_PATHWISE = "Pass pathwise=True to differentiate a continuous draw along its path"
_DRAW_THE_PARTS = "Draw its discrete and its continuous parts apart, and join them in the model"


class Terms(NamedTuple):
    log_likelihood: Array
    off_edges: Numeric
    # Where the draw's density turns out not to exist.
    lacks_density: Numeric = False


def recorded(
    draw: Callable[[], tuple[Any, Any]],
    rng: RngLike,
    parameters: Any = None,
    terms: Callable[..., Terms] | None = None,
    *static: Any,
    continuous: bool = False,
) -> tuple[Any, Any]:
    """`draw()`, which reads `rng`, entered as one draw in the trace of any study that is under way.

    `terms(parameters, rng, values, *static)` gives its likelihood, if that is to count. It is
    traced only if a derivative reaches the parameters.
    """
    if not ((entering := recording.value is not None) or watched.value):
        return draw()
    again = kept(rng)
    note_draw(again)
    with recording(None), watched(None):
        values, later = draw()
        counts = entering and terms is not None and is_traced(parameters)
        found = _terms((terms, *static), parameters, again, held(values)) if counts else ()
    return entered(values, again, found, continuous), later


def counts_by_likelihood(has_paths: bool) -> bool:
    """Whether a draw must be held fixed. With paths, it can move with its parameters instead."""
    return recording.value is Mode.LIKELIHOOD or (recording.value is not None and not has_paths)


def counted(
    draw: Callable[[Any], tuple[Any, Any]],
    rng: RngLike,
    parameters: Any,
    terms: Callable[..., Terms],
    *static: Any,
    has_paths: bool = False,
) -> tuple[Any, Any]:
    """`draw(parameters)`, which counts in `expectation` by its `terms` or along its path."""
    if not counts_by_likelihood(has_paths):
        return recorded(partial(draw, parameters), rng)
    return recorded(partial(draw, held(parameters)), rng, parameters, terms, *static)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slopes_only(function: Any, *operands: Any) -> tuple[Array, Array, Array]:
    """The terms of an entry. They are all 0 until a derivative is taken."""
    # Empty sums cost nothing, and are mapped by any `vmap` that maps an operand.
    numbers = [
        x for x in jax.tree.leaves(operands) if not jnp.issubdtype(x.dtype, jax.dtypes.extended)
    ]
    zero = jnp.stack([x.ravel()[:0].astype(default_float()).sum() for x in numbers]).sum()
    return zero, zero, zero.astype(np.uint32)


@standard_promotion
def _slopes_only_jvp(function: Any, primals: Any, tangents: Any) -> Any:
    (terms, *static), (parameters, rng, values) = function, primals
    (leaves, structure), directions = jax.tree.flatten(parameters), jax.tree.leaves(tangents[0])
    zero, _, status = _slopes_only(function, *held(primals))

    def of_leaves(leaves: list[Array]) -> tuple[Array, Array, Array]:
        *sums, lacks = terms(jax.tree.unflatten(structure, leaves), kept(rng), values, *static)
        log_likelihood, off_edges = (zero + jnp.sum(x).astype(zero.dtype) for x in sums)
        return log_likelihood, off_edges, jnp.any(lacks)

    if not (chosen := moving(directions)):
        return (zero, zero, status), no_tangent((zero, zero, status))
    with recording(None):
        (*found, unfit), (*slopes, _) = jvp_of_some(of_leaves, leaves, directions, chosen)
        if terms is _terms_of_law:
            unfit |= has_moving_jump(parameters, [leaves[i] for i in chosen], rng)
    status |= jnp.where(unfit, MOVES | JUMPS, MOVES)
    return (*map(zeroed, found), status), (*slopes, no_tangent(status))


_slopes_only.defjvp(_slopes_only_jvp, symbolic_zeros=True)
_terms = always_compiled(0)(lambda function, *operands: _slopes_only(function, *operands))


def counted_draw(
    draw: Callable[[Law], tuple[Array, Any]], law: Law, rng: Rng, request: Request
) -> tuple[Array, Rng]:
    """`draw(law)`, which gives the request's values."""
    if not counts_by_likelihood(law._has_paths):
        return along_paths(draw, law, rng, request)
    drawing, advice = held(law), USE_PATHWISE
    if recording.value is Mode.PATHWISE or not (law._has_paths or law._discrete):  # No help there.
        advice = _DRAW_THE_PARTS
    if recording.value is Mode.PATHWISE and law._discrete:
        # Which atom is drawn counts by its likelihood, and where it lies by its path.
        drawing, law = _with(_support, law, drawing), _with(_support, drawing, law)
    terms = law, _terms_of_law, request, advice
    return recorded(partial(draw, drawing), rng, *terms, continuous=not law._discrete)


def along_paths(
    draw: Callable[[Law], tuple[Any, Any]], law: Law, rng: RngLike, request: Request
) -> tuple[Any, Any]:
    """`draw(law)`, which moves with the parameters. Weights that send mass across a gap cannot
    move it, and count by their likelihood instead."""
    count = partial(recorded, continuous=not law._discrete)
    if not (recording.value and is_traced(law)):
        return count(partial(draw, law), rng)
    law = _held_where(invalid_members(law), law._separable())
    if not (gaps := list(_gaps_in(law))):
        return count(partial(draw, law), rng)

    def with_weights_counted() -> tuple[Any, Any]:
        drawing = _with(_weights, held(law), law)
        return count(partial(draw, drawing), rng, law, _terms_of_weights, request)

    gap = jnp.stack([x.any() for x in gaps]).any()
    return lax.cond(gap, with_weights_counted, lambda: count(partial(draw, law), rng))


def _gaps_in(law: Law) -> Iterator[Array]:
    if any(_weights(law, name) and is_traced(x) for name, x in law._stored().items()):
        yield law._has_gap()
    for inner in law._nested().values():
        yield from _gaps_in(inner)


def _support(law: Law, name: str) -> bool:
    return law._parameters[name].moves_support


def _weights(law: Law, name: str) -> bool:
    return law._parameters[name].weighs_parts


def _with(chosen: Callable[[Any, str], bool], source: Parameters, law: Parameters) -> Any:
    """The law, with the chosen parameters taken from a like one, at any depth."""
    for name, value in source._stored().items():
        if chosen(law, name):
            law = law._replace(**{name: value})
        elif isinstance(value, Parameters):
            law = law._replace(**{name: _with(chosen, value, getattr(law, name))})
    return law


def _terms_of_weights(law: Law, rng: RngLike, values: Any, request: Request) -> Terms:
    """The likelihood ratio in the weights alone, at draws that move with all else."""
    law = law._before_maps()._separable()
    request = Request(request.shape, default_float(), law._method(None))
    fixed_weights = _with(_weights, held(law), law)
    x = request.run(fixed_weights, kept(rng))[0]
    logs = [evaluate(each, OF_DRAWS, x) for each in (law, fixed_weights)]
    # A part whose weight leaves 0 was never drawn. No other leaf has a slope here.
    leaves = jax.tree.leaves(_with(_weights, law, held(law)))
    zeros = (jnp.where(w == 0, w, 0).sum() for w in leaves if w.dtype.kind == "f")
    return Terms(logs[0] - logs[1], sum(zeros))


def _terms_of_law(law: Law, rng: RngLike, values: Array, request: Request, advice: str) -> Terms:
    law = law._separable()
    undifferentiable(law._undeclared_ends(), "a parameter moves the support", advice)
    if request.method not in map(Method.of, law._methods.values()):  # The values are logs.
        request = request._replace(method=law._method(None))
    # A half float is too coarse, and an atom that was rounded would have no mass.
    rounded_atom = law._discrete and values.dtype == FLOAT32 != default_float()
    if values.dtype in HALF_FLOATS or rounded_atom:
        request = request._replace(dtype=default_float(), stored=None)
        values = request.run(held(law), kept(rng))[0]
    law, idle, off_edges = _held_on_edges(law, invalid_members(law))
    try:
        logs = log_likelihood(with_fixed_support(law, advice), rng, request, values)
    except NoFormula as error:
        raise TypeError(
            f"expectation needs this {type(law).__name__}'s density: {error}. {advice}"
        ) from None
    logs = jnp.where(idle, 0, logs)
    # A law on vectors may lie on a surface, as a singular normal does, and one that holds other
    # code may have atoms that it does not know of. For the rest, looking only costs time.
    doubtful = not law._discrete and (law.event_shape or law._nested() or law._may_hide_jumps)
    return Terms(logs, off_edges, ~jnp.isfinite(logs) if doubtful else False)


def invalid_members(law: Law) -> Array:
    """The members with bad parameters. The model may not use their draws, so they must be held."""
    return ~evaluate_anywhere(partial(in_x64, lambda law: law._with_tables()._valid()), held(law))


def _held_on_edges(law: Law, invalid: Numeric = False) -> tuple[Any, Array, Array]:
    """The law, held wherever its likelihood has no slope; the members that are wholly held; and the
    distance from the edges."""
    real = {
        name: x
        for name, x in law._stored().items()
        if isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jnp.floating)
    }
    numbers = [name for name in real if name not in law._axes]
    collapsed = jnp.zeros(law.batch_shape, bool)
    off_edges: Numeric = 0.0
    if flags := [real[name] == 0 for name in numbers if law._parameters[name].degenerate]:
        collapsed = law._has_collapsed(jnp.stack(jnp.broadcast_arrays(collapsed, *flags)).any(0))
        off_edges = _place_of(_held_where(~collapsed, law), numbers, collapsed)
    idle = collapsed | invalid
    fields: dict[str, Any] = {}
    for name, x in real.items():
        declared = law._parameters[name]
        for edge in {*declared.edges, *(0,) * declared.degenerate}:
            # Next to infinity, the distance is 1 / x.
            slope = {0: 1, 1: -1, np.inf: -(NEXT_TO[np.inf] ** -2)}[edge]
            off_edges += slope * jnp.where(x == edge, x, 0).sum()
            fields[name] = flat_where(x == edge, fields.get(name, x))
    for name, inner in law._nested().items():
        fields[name], _, more = _held_on_edges(inner)
        off_edges += more
    return _held_where(idle, law._replace(**fields)), idle, off_edges


def _held_where(members: Array, law: Law) -> Any:
    """The law with no derivative in these members. A vector that they share is not copied."""
    members = jnp.broadcast_to(members, law.batch_shape)

    def hold(x: Array, rank: int) -> Array:
        fits = x.ndim == rank or x.shape[:rank] == members.shape
        if not (fits and is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating)):
            return x
        return flat_where(members.reshape(members.shape + (1,) * (x.ndim - rank)), x)

    return jax.tree.map(hold, law, law._ranks())


def _place_of(law: Law, numbers: list[str], collapsed: Array) -> Array:
    """What must not move in a member that has no density, as at a scale of 0.

    That is the point to which it has shrunk, if there is one, and otherwise every parameter.
    """
    place = sum(getattr(law, name) for name in numbers)
    if not law.event_shape:
        low, high = evaluate(law, "_lowest"), evaluate(law, "_highest")
        place = jnp.where(low == high, low, place)
    return jnp.where(collapsed, place, 0).sum()
