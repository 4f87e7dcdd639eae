"""Refuses the derivative of a mean across a jump, which the slopes of the runs would miss.

With its draws held, a run is a function of the parameters. Where it only bends, its changes over
ever shorter intervals shrink with them, and where it jumps they do not. So some runs each close in
on the oddest change in an interval around the parameters. A second derivative is checked likewise,
on the first. None of this is traced unless a parameter and a continuous draw are compared.
"""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.compiling import always_compiled
from ...tracing.concrete import fetched, is_traced
from ...tracing.derivatives import held, jvp_of_some, moving
from ...tracing.extension.closure import Closure
from ...tracing.extension.ledger import recording
from ...tracing.extension.program import evaluated
from ...tracing.extension.scope import standard_promotion
from ...tracing.extension.watching import watched
from ...tracing.meshes import is_sharded, varying_axes
from ...tracing.types import Array, Numeric, default_float, is_real
from ..estimates.moments import as_float
from .moved_copies import MovedCopy, moved_values
from .shadows import Pair
from .thresholds import parameters_at_thresholds

# Each round keeps a quarter of the interval. A jump is judged against the round so many before.
_ROUNDS, _EARLIER = 7, 3
# The half-widths that the runs take in turn, and whether each is at least that when a parameter
# is below 1. Otherwise they are shares of the parameter.
_REACHES, _AT_LEAST = np.array([0.25, 0.01, 1, 32]), np.array([False, False, True, True])
_FEWEST_RUNS, _MOST_RUNS, _MOST_NUMBERS = 512, 4096, 2**21

ADVICE = (
    "Put the parameter into a law, so that the model compares only draws with constants, and use "
    "expectation without pathwise=True: write Bernoulli(p) for u < p, and x = Normal(-a) with "
    "x > 0 for z > a"
)
_FIRST = "a result jumps as a parameter moves, so the slopes of the runs miss part of its mean's"
_HIGHER = "a result bends where a parameter meets a draw, so only its first slope is served"


class Search(NamedTuple):
    """What is checked. It is hashable."""

    # (a source, a number) -> the model's argument in that run
    argument: Callable[[Any, Array], Any]
    runs: int
    # How many of the model's first results matter. If `last_spoils_all`, the last is no result.
    results: int
    last_spoils_all: bool = False
    # For each derivative that has been taken already, the places of the constants that it is in.
    directions: tuple[tuple[int, ...], ...] = ()


def runs_for(model: Closure, n: int) -> int:
    """Each costs some forty runs of the model."""
    most = min(_MOST_RUNS, max(_MOST_NUMBERS // model.largest_array(), 16))
    return min(max(1 << (n // 32).bit_length(), _FEWEST_RUNS), most)


def jump_guards(search: Search, model: Closure, source: Any) -> list[Array] | None:
    """For each result a zero, whose slopes are NaN or refused where the mean's would be wrong."""
    trace, given = model.trace, jax.tree.leaves((model, source))
    if not any(is_traced(x) and is_real(x) for x in model.constants) or recording.value:
        return None
    if trace.has_callbacks or trace.has_refs or varying_axes(given) or any(map(is_sharded, given)):
        return None
    return _guards(search, model, source)  # type: ignore[no-any-return]


def guarded(x: Array, guard: Array) -> Array:
    return x + guard.astype(x.dtype) if is_real(jax.typeof(x)) else x


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _guards(search: Search, model: Closure, source: Any) -> list[Array]:
    return [jnp.zeros((), default_float())] * (search.results - search.last_spoils_all)


@partial(_guards.defjvp, symbolic_zeros=True)
@standard_promotion
def _guards_jvp(search: Search, primals: Any, tangents: Any) -> Any:
    (model, source), directions = primals, tangents[0].constants
    chosen = tuple(moving(directions))
    with recording(None), watched(None):
        program = _program(search, model.trace)
        found = parameters_at_thresholds(program, len(directions), chosen, bool(search.directions))
        doubtful = tuple(sorted(set().union(*found)))
        jumps = fetched(_jumps(search, doubtful, *held(primals))) if doubtful else np.zeros(0)
    if doubtful and not is_traced(jumps) and jumps.all(0).any():
        raise TypeError(f"{_HIGHER if search.directions else _FIRST}. {ADVICE}.")
    higher = _guards(search._replace(directions=(*search.directions, chosen)), model, source)
    moves = {i: directions[i].sum().astype(default_float()) for i in chosen}
    slopes = [x * sum(moves.values()) for x in higher]
    for r, k in np.ndindex(len(slopes), len(doubtful)):
        if doubtful[k] in found[r] | (found[-1] if search.last_spoils_all else set()):
            slopes[r] += (
                jnp.where(jumps[r, k], np.nan, 0).astype(default_float()) * moves[doubtful[k]]
            )
    return _guards(search, model, source), slopes


def _spread(x: Any) -> Numeric:
    """Weights for the elements of a parameter, of which no simple sum cancels."""
    places = np.arange(1, x.size + 1, dtype=float).reshape(x.shape)
    return np.asarray(np.cos(places**2 - 1) / 2 + np.sign(np.cos(places**2 - 1)) / 2, x.dtype)


def _program(search: Search, trace: Any) -> Any:
    """A jaxpr of the results that matter as floats, or of their derivative in the directions."""

    def results(inputs: list[Array]) -> list[Array]:
        found = evaluated(trace.jaxpr, inputs)[: search.results]
        return [as_float(x, default_float()) for x in found]

    def slopes(function: Callable[..., Any], chosen: tuple[int, ...], inputs: list[Array]) -> Any:
        return jvp_of_some(function, inputs, {i: _spread(inputs[i]) for i in chosen}, [*chosen])[1]

    function = functools.reduce(lambda f, x: partial(slopes, f, x), search.directions, results)
    return jax.make_jaxpr(function)([x.aval for x in trace.jaxpr.invars])


@always_compiled(0, 1)
def _jumps(search: Search, doubtful: tuple[int, ...], model: Closure, source: Any) -> Array:
    """Whether each result jumps in each of the doubtful constants."""
    program, dtype = _program(search, model.trace), default_float()
    kinds = len(doubtful) * len(_REACHES)
    each = max(search.runs // kinds, 8)

    def one(number: Array) -> tuple[Array, ...]:
        inputs = model.inputs(search.argument(source, number))
        which, kind = jnp.divmod(number // each, len(_REACHES))
        reach, at_least = jnp.asarray(_REACHES, dtype)[kind], jnp.asarray(_AT_LEAST)[kind]

        def at(t: Array) -> list[Array]:
            pairs = list(map(Pair, inputs))
            for k, i in enumerate(doubtful):
                x = inputs[i]
                size = jnp.where(at_least | (x == 0), jnp.maximum(abs(x), 1), abs(x))
                step = jnp.where(which == k, t * reach * _spread(x) * size, 0)
                pairs[i] = Pair(x, x + step.astype(x.dtype))
            return moved_values(MovedCopy().run(program, pairs))

        return _closed_in(at)

    found = jax.vmap(one)(jnp.arange(kinds * each, dtype=np.int32))
    jumps = _verdicts(*(x.reshape(kinds, each, *x.shape[1:]) for x in found))
    jumps = jumps.reshape(len(doubtful), len(_REACHES), -1).any(1).T
    return jumps[:-1] | jumps[-1] if search.last_spoils_all else jumps


def _closed_in(at: Callable[[Array], list[Array]]) -> tuple[Array, ...]:
    """The number of the cell of [-1, 1] that a run ends in; and for each round and each result, the
    oddest change, the whole change and the greatest size."""

    def largest(x: Array, axes: int) -> Array:
        return jnp.max(jnp.where(jnp.isfinite(x), abs(x), 0), range(axes, x.ndim), initial=0)

    def one_round(cell: Array, width: Array) -> Any:
        found = jax.vmap(at)((4 * cell + jnp.arange(5)) * width - 1)
        changes = [jnp.diff(x, axis=0) for x in found]
        # The mean of the middle two is their median.
        odd = jnp.stack([largest(x - (x.sum(0) - x.max(0) - x.min(0)) / 2, 1) for x in changes])
        whole = jnp.stack([largest(abs(x).sum(0), 0) for x in changes])
        sizes = jnp.stack([largest(x, 0) for x in found])
        # A smooth result must not lead the search away from another's jump.
        shares = odd / jnp.maximum(whole + _noise(sizes), jnp.finfo(odd.dtype).tiny)[:, None]
        quarter = shares.max(0).argmax().astype(np.int32)
        return 4 * cell + quarter, (odd[:, quarter], whole, sizes)

    widths = np.asarray(2 / 4.0 ** np.arange(1, _ROUNDS + 1), default_float())
    cell, found = lax.scan(one_round, jnp.int32(0), jnp.asarray(widths))
    return cell, *found


def _noise(sizes: Array) -> Array:
    return 256 * np.finfo(np.float32).eps * sizes


def _verdicts(cells: Array, odd: Array, whole: Array, sizes: Array) -> Array:
    """For each kind of run and each result, from arrays [kind, run, round, result]."""

    def typical(x: Array) -> Array:
        return x.sum(1, keepdims=True) / jnp.maximum((x > 0).sum(1, keepdims=True), 1)

    last, change = odd[:, :, -1], typical(whole[:, :, 0])
    # Rounding makes small steps too, of a size that does not follow the reach.
    change = jnp.maximum(change, jnp.repeat(change[:: len(_REACHES)], len(_REACHES), 0))
    size = jnp.maximum(sizes[:, :, -1], typical(sizes[:, :, -1]))
    found = (last > odd[:, :, -1 - _EARLIER] / 4) & (last > whole[:, :, -1] / 4)
    found &= last > jnp.maximum(_noise(size), 1e-3 * change)
    # A jump that several runs have at one place comes from no continuous draw. It lies somewhere
    # else than at the parameter, and does no harm.
    near = abs(cells[:, :, None] - cells[:, None]) <= 1
    company = jnp.einsum("kab,kbr->kar", near.astype(np.int32), found.astype(np.int32))
    return (found & (company == 1)).sum(1) >= 2
