"""How a draw counts in the gradient of `expectation`.

Each draw that counts by its likelihood has two terms. One is its log likelihood. The other is how
far its parameters are from the edges that they lie on: moving off an edge opens outcomes that were
never drawn, so where that term has a slope, the likelihood misses part of the gradient.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..generators.keys import kept
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.derivatives import flat_where, held, jvp_of_some, moving, undifferentiable
from ..tracing.extension.ledger import Mode, entered, recording
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.watching import note_draw, watched
from ..tracing.extension.x64 import in_x64
from ..tracing.extension.zeroed import zeroed
from ..tracing.types import FLOAT32, Array, default_float
from .edges import NEXT_TO
from .formulas import evaluate
from .law import Law, NoFormula
from .likelihood import log_likelihood, with_fixed_support
from .method import Method
from .narrow_types import HALF_FLOATS
from .parameters import Parameters
from .placement import evaluate_anywhere
from .requests import Request

USE_PATHWISE = "Pass pathwise=True to differentiate a continuous draw along its path"


class Terms(NamedTuple):
    log_likelihood: Array
    off_edges: Array


def counted(
    draw: Callable[[], tuple[Any, Any]],
    rng: Any,
    parameters: Any = None,
    terms: Callable[..., Terms] | None = None,
    *static: Any,
) -> tuple[Any, Any]:
    """`draw()`, which reads `rng`. The draws that it is made of are not entered again.

    If it counts by its likelihood, `terms(parameters, rng, values, *static)` gives that. It is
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
    return entered(values, again, found), later


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slopes_only(function: Any, *operands: Any) -> Terms:
    # Empty sums cost nothing, and are mapped by any `vmap` that maps an operand.
    numbers = [
        x for x in jax.tree.leaves(operands) if not jnp.issubdtype(x.dtype, jax.dtypes.extended)
    ]
    zero = jnp.stack([x.ravel()[:0].astype(default_float()).sum() for x in numbers]).sum()
    return Terms(zero, zero)


@standard_promotion
def _slopes_only_jvp(function: Any, primals: Any, tangents: Any) -> tuple[Terms, Terms]:
    (terms, *static), (parameters, *given) = function, primals
    (leaves, structure), directions = jax.tree.flatten(parameters), jax.tree.leaves(tangents[0])
    zeros = _slopes_only(function, *held(primals))

    def of_leaves(leaves: list[Array]) -> Terms:
        found = terms(jax.tree.unflatten(structure, leaves), *given, *static)
        return Terms(*(x + jnp.sum(y).astype(x.dtype) for x, y in zip(zeros, found, strict=True)))

    with recording(None):
        found, slopes = jvp_of_some(of_leaves, leaves, directions, moving(directions))
    return Terms(*map(zeroed, found)), slopes


_slopes_only.defjvp(_slopes_only_jvp, symbolic_zeros=True)
_terms = always_compiled(0)(lambda function, *operands: _slopes_only(function, *operands))


def counts_by_likelihood(law: Law) -> bool:
    return recording.value is Mode.LIKELIHOOD or (
        recording.value is not None and not law._has_paths
    )


def counted_draw(
    draw: Callable[[Law], tuple[Array, Any]], law: Law, rng: Any, request: Request
) -> tuple[Array, Any]:
    """`draw(law)`, which gives the request's values."""
    if not counts_by_likelihood(law):
        return counted(partial(draw, law), rng)
    drawing = held(law)
    if recording.value is Mode.PATHWISE and law._discrete:
        # Which atom is drawn counts by its likelihood, and where it lies by its path.
        drawing, law = _with_support_of(law, drawing), _with_support_of(drawing, law)
    return counted(partial(draw, drawing), rng, law, _terms_of_law, request)


def _with_support_of(source: Parameters, law: Parameters) -> Any:
    for name, value in source._stored().items():
        if law._parameters[name].moves_support:
            law = law._replace(**{name: value})
        elif isinstance(value, Parameters):
            law = law._replace(**{name: _with_support_of(value, getattr(law, name))})
    return law


def _terms_of_law(law: Law, rng: Any, values: Array, request: Request) -> Terms:
    law = law._separable()
    undifferentiable(law._undeclared_ends(), "a parameter moves the support", USE_PATHWISE)
    if request.method not in map(Method.of, law._methods.values()):  # The values are logs.
        request = request._replace(method=law._method(None))
    # A half float is too coarse, and an atom that was rounded would have no mass.
    rounded_atom = law._discrete and values.dtype == FLOAT32 != default_float()
    if values.dtype in HALF_FLOATS or rounded_atom:
        request = request._replace(dtype=default_float(), stored=None)
        values = request.run(held(law), kept(rng))[0]
    # A draw from bad parameters may be one that the model does not use.
    valid = evaluate_anywhere(partial(in_x64, lambda law: law._with_tables()._valid()), held(law))
    law, idle, off_edges = _held_on_edges(law, ~valid)
    try:
        logs = log_likelihood(with_fixed_support(law, USE_PATHWISE), rng, request, values)
    except NoFormula as error:
        raise TypeError(
            f"expectation needs this {type(law).__name__}'s density: {error}. {USE_PATHWISE}"
        ) from None
    return Terms(jnp.where(idle, 0, logs), off_edges)


def _held_on_edges(law: Any, invalid: Array = False) -> tuple[Any, Array, Array]:
    """The law, held wherever its likelihood has no slope; the members that are wholly held; and the
    distance from the edges."""
    real = {
        name: x
        for name, x in law._stored().items()
        if isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jnp.floating)
    }
    numbers = [name for name in real if name not in law._axes]
    collapsed = jnp.zeros(law.batch_shape, bool)
    off_edges: Array = 0.0
    if flags := [real[name] == 0 for name in numbers if law._parameters[name].degenerate]:
        collapsed = jnp.stack(jnp.broadcast_arrays(collapsed, *flags)).any(0)
        off_edges = _place_of(_held_in(law, real, ~collapsed), numbers, collapsed)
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
    return _held_in(law._replace(**fields), real, idle), idle, off_edges


def _held_in(law: Any, names: Any, members: Array) -> Any:
    """With no derivative in these members' parameters. One that members share is not copied."""
    fields = {}
    for name, shape in law._child_shapes().items():
        if name in names and (name not in law._axes or shape == members.shape):
            x = getattr(law, name)
            fields[name] = flat_where(
                members.reshape(members.shape + (1,) * (x.ndim - len(shape))), x
            )
    return law._replace(**fields)


def _place_of(law: Any, numbers: list[str], collapsed: Array) -> Array:
    """What must not move in a member that has no density, as at a scale of 0.

    That is the point to which it has shrunk, if there is one, and otherwise every parameter.
    """
    place = sum(getattr(law, name) for name in numbers)
    if not law.event_shape:
        low, high = evaluate(law, "_lowest"), evaluate(law, "_highest")
        place = jnp.where(low == high, low, place)
    return jnp.where(collapsed, place, 0).sum()
