"""Turn exponential gaps into paths, by inversion or by thinning. All in 64-bit mode.

With MRG32k3a, candidate k of path i reads position i 2^32 + k, so a path depends neither on
its neighbours nor on how much room it is given. Other generators are read in textbook order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import ROW, Grid, fill
from ..compiler.planning import kernel_or_xla
from ..compiler.threads import in_numbered_threads
from ..engine.retries.pending import put
from ..extend import Array
from ..generators.base import Generator
from ..generators.mrg32k3a import MRG32k3a
from ..generators.threads import may_launch
from ..numerics.running_sum import BLOCK, running_sum
from ..tracing.branches import anywhere
from ..tracing.extension.deferred import Plan
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import isolated
from ..tracing.platforms import platform
from ..tracing.types import FLOAT64, is_symbolic

STRIDE = 2**32
MAX_CANDIDATES = 2**27
# A rate that touches its bound may pass it by float32 rounding.
_SLACK = 1 + 2.0**-21
# From so many paths, a GPU gives each a thread of its own.
_MANY_PATHS = 2**12


class Path(NamedTuple):
    """Times padded with infinity, or NaN if the path failed."""

    times: Array
    # How many numbers a sequential generator gave.
    used: Array
    # When thinning met a rate that it cannot serve; otherwise infinity.
    fault: Array = jnp.inf


def _grid(size: int) -> Grid:
    if size <= BLOCK:
        return Grid(size, 1, size)
    rows = -(-size // ROW)
    width = -(-size // (rows * BLOCK)) * BLOCK
    return Grid(rows * width, rows, width)


def _sums(rng: Generator, gaps: Array) -> Array:
    # The NaNs after the end of a Replay must not spread backwards.
    return running_sum(gaps.ravel()) if rng._has_lanes else jnp.cumsum(gaps)


@jax.custom_batching.custom_vmap
def _placed(times: Array, places: Array, new: Array) -> Array:
    """Set `times[places]`, dropping the places past the end."""
    return put(times, places, new)


@_placed.def_vmap
def _placed_in_batch(count: int, mapped: Any, *args: Array) -> tuple[Array, bool]:
    # One flat scatter is several times faster than a batched one.
    times, places, new = (
        x if m else jnp.broadcast_to(x, (count, *x.shape))
        for x, m in zip(args, mapped, strict=True)
    )
    if is_symbolic(count):
        return jax.vmap(put)(times, places, new), True
    index = np.int32 if times.size < 2**31 else np.int64
    starts = jnp.arange(count, dtype=index)[:, None] * times.shape[1]
    flat = isolated(lambda: jnp.where(places < times.shape[1], places + starts, times.size))
    return _placed(times.ravel(), flat.ravel(), new.ravel()).reshape(times.shape), True


def unit_arrivals(rng: Generator, size: int) -> Array:
    """The first arrivals of a process of rate 1."""
    grid = _grid(size)
    source = rng._source(grid, 1, FLOAT64)
    return _sums(rng, isolated(lambda: -source(0).log_q()))[:size]


def by_inversion(rng: Generator, rate: Any, start: Array, horizon: Array, size: int) -> Path:
    before, total = rate._cumulative(start), rate._cumulative(horizon)

    def times_at(mass: Array, over: Array) -> Array:
        times = rate._inverse(jnp.where(over, before, mass))
        return jnp.where(over, jnp.inf, jnp.where(times > horizon, horizon, times))

    def arrival(carry: Any) -> Any:
        later, gaps = carry
        gaps += unit_arrivals(later, 1)[0]
        later = later._skip(1)._unmoved_from(rng)
        return (later, gaps), times_at(before + gaps, before + gaps >= total)

    def unless_over(carry: Any, _: None) -> Any:
        return lax.cond(
            before + carry[1] >= total, lambda x: (x, np.float64(np.inf)), arrival, carry
        )

    if platform().in_thread and rng._has_lanes:  # In one pass, with no arrays between the steps.
        return Path(lax.scan(unless_over, (rng, np.float64(0)), length=size)[1], size)
    mass = before + unit_arrivals(rng, size)
    over = mass >= total
    if not rng._has_lanes:  # A Replay may run out after the path has ended.
        over = jnp.cumsum(over) > 0
    return Path(times_at(mass, over), jnp.minimum(jnp.sum(~over) + 1, size))


def by_thinning(
    rng: Generator, rate: Any, bound: Any, start: Array, horizon: Array, size: int
) -> Path:
    """Lewis and Shedler (1979), a block of candidates at a time."""
    grid, total = _grid(min(max(size // 8, 4), 2**16)), bound._cumulative(horizon)

    def one_block(carry: Any) -> Any:
        rng, clock, times, count, used, seen = carry
        source = rng._source(grid, 2, FLOAT64)
        gaps = isolated(lambda: -source(0).log_p())
        mass = clock + _sums(rng, gaps).reshape(grid.shape)
        # A fusion of its own, since a rate that does not vectorise would slow the generator too.
        height = isolated(lambda: jnp.broadcast_to(rate._at(bound._inverse(mass)), grid.shape))

        def judged() -> Array:
            """The time if it is kept, infinity if not, and minus the time at a fault."""
            t = bound._inverse(mass)
            verdict = jnp.where(source(1).p * bound._at(t) <= height, t, jnp.inf)
            # With x64 off, the rate sees t rounded, perhaps across an edge of the bound.
            ceiling = jnp.maximum(bound._at(t * (1 / _SLACK)), bound._at(t * _SLACK))
            verdict = jnp.where((height >= 0) & (height <= ceiling * _SLACK), verdict, -t)
            return jnp.where(mass < total, verdict, jnp.inf)

        verdict = isolated(judged)
        flags = isolated(lambda: (verdict < jnp.inf).astype(jnp.float32))
        verdict, mass = verdict.ravel(), mass.ravel()
        kept = verdict < jnp.inf
        rank = count + running_sum(flags.ravel()).astype(jnp.int32)
        times = _placed(times, jnp.where(kept, rank - 1, size), verdict)
        going = (clock < total) & (count < size)
        # The candidates before the one that ends the path take two numbers each.
        read = jnp.sum((mass < total) & (rank - kept < size))
        used += jnp.where(going, 2 * read + ((rank[-1] < size) & (read < grid.size)), 0)
        later = rng._skip(grid.size * (1 if rng._has_lanes else 2))
        clock = mass[-1] if rng._has_lanes else jnp.where((mass >= total).any(), total, mass[-1])
        return later, clock, times, rank[-1], used, seen + grid.size

    def unfinished(carry: Any) -> Array:
        return (carry[1] < total) & (carry[3] < size)

    clock = jnp.asarray(bound._cumulative(start), FLOAT64)
    carry: Any = rng, clock, jnp.full(size, jnp.inf), jnp.int32(0), jnp.int64(0), 0
    carry = lax.while_loop(
        lambda c: anywhere(unfinished(c)) & (c[-1] < MAX_CANDIDATES), one_block, carry
    )
    _, clock, times, count, used, *_ = carry
    fault = jnp.where(jnp.signbit(times), -times, jnp.inf).min()
    failed = (fault < jnp.inf) | unfinished(carry) | (jnp.isnan(clock) & (count < size))
    return Path(jnp.where(failed, jnp.nan, times), used, fault)


# (a generator, what all paths share, the path's own operands) -> (a result, `Path.used`)
OnePath = Callable[[Any, Any, list[Array]], tuple[Any, Array]]


def each_path(
    one: OnePath, rng: Generator, shared: Any, operands: list[Array], count: int, cost: int
) -> tuple[Any, Any]:
    """Stack the paths' results. An operand is one number, or a vector with one for each path."""
    if count == 0:
        like = jax.eval_shape(one, rng, shared, [x.sum() for x in operands])[0]
        return jax.tree.map(lambda x: jnp.zeros((0, *x.shape), x.dtype), like), rng
    if not rng._has_lanes:

        def in_turn(rng: Generator, index: Array) -> tuple[Any, Any]:
            result, used = one(rng, shared, [x[index] if x.ndim else x for x in operands])
            return rng._skip(used), result

        return lax.scan(in_turn, rng, jnp.arange(count))[::-1]
    draw: Callable[..., Any] = partial(_under_vmap, one, count, cost)
    if may_launch(rng) and count >= _MANY_PATHS:
        draw = partial(kernel_or_xla, partial(_in_a_kernel, one, count), draw)
    return draw(rng, shared, operands), rng._skip(count * STRIDE)


def _in_a_kernel(one: OnePath, count: int, plan: Plan, *given: Any) -> Any:
    def thread(k: Array, own: list[Array], common: Any) -> Any:
        rng, shared, operands = common
        mine = [x if y is None else y for x, y in zip(operands, own, strict=True)]
        return one(rng._jumped_by(k, STRIDE, count.bit_length()), shared, mine)[0]

    own = [x if x.ndim else None for x in given[-1]]
    return in_numbered_threads(partial(in_x64, thread), count, own, given)


def _under_vmap(
    one: OnePath, count: int, cost: int, rng: MRG32k3a, shared: Any, operands: Any
) -> Any:
    def piece(start: Any, length: int) -> Any:
        mine = [lax.dynamic_slice_in_dim(x, start, length) if x.ndim else x for x in operands]
        if length == 1:
            alone = one(rng._strided(start, STRIDE), shared, list(map(jnp.squeeze, mine)))[0]
            return jax.tree.map(lambda x: x[None], alone)
        axes = 0, None, [0 if x.ndim else None for x in mine]
        return jax.vmap(one, axes)(rng._strided(start, STRIDE, length), shared, mine)[0]

    return fill(count, piece, cost=cost)
