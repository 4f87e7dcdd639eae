"""Draw indices from probabilities that have no stored table, doing only what the draw needs.

Probabilities are rounded to whole units of 2^-52 in float64, or 2^-62 in integers. Their sums are
then exact in any order, so every way of searching gives the same index, and a zero is never drawn.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import fill
from ..engine.laws.forms import NO_PARAMETERS
from ..engine.sampling.elements import run
from ..engine.sampling.recipe import Recipe
from ..generators.base import FEW, Generator
from ..generators.mrg32k3a_uniforms import roughly
from ..generators.threads import by_kernel, may_launch
from ..numerics.modular import high_product
from ..numerics.running_sum import running_count
from ..numerics.short_axis import SHORT, columns, each_entry
from ..tracing.branches import unless_certain
from ..tracing.fences import in_own_fusion
from ..tracing.platforms import platform
from ..tracing.types import FLOAT32, FLOAT64, Array, Shape, is_symbolic, last_symbolic
from . import search

AS_FLOAT = Recipe(lambda _, u: u.p, precise=True, fused=True)
_AS_INTEGER = Recipe(lambda _, u: u.cells.fixed(), precise=True, fused=True)
_ROUGHLY = Recipe(lambda _, u: roughly(u.cells.high), precise=True)
_FOR_FEW = {recipe: dataclasses.replace(recipe, last=False) for recipe in (AS_FLOAT, _AS_INTEGER)}


def units(probs: Array, whole: bool) -> Array:
    if whole:
        return (probs * 2.0**62).astype(np.uint64)
    return jnp.floor(probs.astype(FLOAT64) * 2.0**52 + 0.5)


def _units_from_bits(probs: Array) -> Array:
    """Whole `units` of float32. A conversion would check its range, at twice the cost."""
    bits = lax.stop_gradient(probs).view(np.uint32)
    mantissa = (bits << 7 & 2**30 - 1 | 2**30).astype(np.uint64) << 32
    return mantissa >> jnp.minimum(127 - (bits >> 23), 63).astype(np.uint64)


def place_in(total: Array, u: Array) -> Array:
    """A point above 0 and at most `total`."""
    return u * total if u.dtype == FLOAT64 else high_product(u, total) + np.uint64(1)


def draw_indices(probs: Array, rng: Generator, shape: Shape, whole: bool) -> tuple[Array, Any]:
    """Indices from a generator with lanes, in 64-bit mode. `shape` ends in the batch of `probs`.

    With `whole` it works in integers. A row with a NaN gives some index in range.
    """
    if (
        may_launch(rng)
        and probs.ndim == 1
        and not last_symbolic(probs.shape)
        and math.prod(shape) > FEW
    ):
        return _by_kernel(probs, rng, shape, whole), rng._skip(math.prod(shape))
    if not (platform().in_thread and probs.shape[-1] <= SHORT and math.prod(shape) != 0):
        return _exact_indices(probs, rng, shape, whole)
    # Float32 and the first lane decide all but a few in a million.
    u, later = run(_ROUGHLY, NO_PARAMETERS, rng, shape, FLOAT32)
    *totals, total = itertools.accumulate(columns(probs.astype(FLOAT32)))
    index, certain = jnp.zeros(shape, jnp.int32), np.True_
    for gap in (u * total - x for x in totals):
        index, certain = index + (gap > 0), certain & (abs(gap) > (len(totals) + 8) * 2.0**-23)
    return unless_certain(
        certain, index, lambda: _exact_indices(probs, rng, shape, whole)[0]
    ), later


class Guided(NamedTuple):
    """One row's totals for the threads of a large draw, with the indices at even quantiles."""

    totals: Array
    guide: Array

    @classmethod
    def of(cls, probs: Array) -> "Guided":
        """Called in a thread on shared probabilities, this is done once, by XLA."""
        totals = jnp.cumsum(units(probs, whole=True))
        bits = min(max(len(probs).bit_length() + 2, 12), 16)
        cuts = jnp.append(lax.iota(np.uint64, 2**bits) << np.uint64(64 - bits), ~np.uint64(0))
        return cls(totals, searcher(totals, len(cuts))(cuts))

    def drawn(self, rng: Generator) -> tuple[Array, Generator]:
        """One index, and the later generator. Few of them lie between two of the guide's."""
        u, later = run(_AS_INTEGER, NO_PARAMETERS, rng, (), np.dtype("uint64"))
        bucket = (u >> np.uint64(65 - len(self.guide).bit_length())).astype(np.int32)
        target = place_in(self.totals[-1], u)

        def halve(ends: Any) -> Any:
            middle = ends[0] + ends[1] >> 1
            below = search.take(self.totals, middle) < target
            return jnp.where(below, middle + 1, ends[0]), jnp.where(below, ends[1], middle)

        ends = search.take(self.guide, bucket), search.take(self.guide, bucket + 1)
        return lax.while_loop(lambda ends: ends[0] < ends[1], halve, ends)[0], later


def _by_kernel(probs: Array, rng: Generator, shape: Shape, whole: bool) -> Array:
    def element(rng: Generator, _: Array, probs: Array, own: Any) -> tuple[Array, Generator]:
        if len(probs) > SHORT // 2:
            return Guided.of(probs).drawn(rng)
        return draw_indices(probs, rng, (), whole)

    def by_xla(rng: Generator, probs: Array, own: Any) -> Array:
        return _exact_indices(probs, rng, shape, whole)[0].ravel()

    return by_kernel(element, by_xla, math.prod(shape), rng, probs).reshape(shape)


def _exact_indices(probs: Array, rng: Generator, shape: Shape, whole: bool) -> tuple[Array, Any]:
    size, batch = probs.shape[-1], probs.shape[:-1]
    draws = math.prod(shape[: len(shape) - len(batch)])
    few = not is_symbolic(size) and size <= SHORT
    by_bits = few and whole and probs.dtype == FLOAT32
    amounts = each_entry(_units_from_bits if by_bits else partial(units, whole=whole), probs)
    if few:
        find: Callable[[Array], Array] = partial(_among_few, amounts)
    elif (
        not (is_symbolic(size) or platform().in_thread)
        and size > 256
        and draws <= max(4, math.isqrt(size) // 8)
    ):
        find = partial(_by_blocks, amounts)
    else:
        find = searcher(running_count(amounts), draws)

    def piece(start: Any, count: int) -> Array:
        recipe, dtype = (_AS_INTEGER, np.dtype("uint64")) if whole else (AS_FLOAT, FLOAT64)
        recipe = _FOR_FEW[recipe] if few else recipe
        later = rng._skip(start * math.prod(batch))
        return find(run(recipe, NO_PARAMETERS, later, (count, *batch), dtype)[0])

    if not math.prod(shape):
        return jnp.zeros(shape, jnp.int32), rng
    return fill(draws, piece, cost=math.prod(batch)).reshape(shape), rng._skip(math.prod(shape))


def _among_few(amounts: Array, u: Array) -> Array:
    *totals, total = itertools.accumulate(columns(amounts))
    target = place_in(total, u)
    return sum((x < target for x in totals), jnp.zeros(target.shape, jnp.int32))


def _by_blocks(amounts: Array, u: Array) -> Array:
    """One pass over the row finds the block, and only that block is summed in order."""
    *batch, size = amounts.shape
    near = math.isqrt(size)
    width = next((w for w in range(near, near // 2, -1) if size % w == 0), near)
    blocks = jnp.pad(amounts, [(0, 0)] * len(batch) + [(0, -size % width)])
    blocks = blocks.reshape(*batch, -1, width)
    sums = blocks.sum(-1)
    ends = jnp.cumsum(sums, -1)
    target = place_in(ends[..., -1], u)[..., None]
    passed = ends < target
    block = passed.sum(-1, jnp.int32)
    own = jnp.take_along_axis(blocks[None], block[..., None, None], -2, mode="clip")[..., 0, :]
    before = jnp.where(passed, sums, 0).sum(-1, keepdims=True)
    return block * width + (before + jnp.cumsum(own, -1) < target).sum(-1, jnp.int32)


def searcher(totals: Array, draws: int) -> Callable[[Array], Array]:
    """A function from uniforms to indices by bisection. Many draws from one row share a guide."""
    *batch, size = totals.shape
    take = jnp.vectorize(search.take, signature="(k),()->()") if batch else search.take
    read, total = partial(take, totals), totals[..., -1]
    guided = not (batch or is_symbolic(size) or 4 * draws < size) and platform().fences
    if not guided or totals.dtype != FLOAT64:
        last = jnp.asarray(size - 1, jnp.int32) if is_symbolic(size) else size - 1
        return lambda u: search.count_below(read, place_in(total, u), np.int32(0), last, last)
    count = max(size, min(16 * size, 2**15, draws))

    def bucket(x: Array) -> Array:
        return jnp.clip((x * (count / total)).astype(jnp.int32), 0, count - 1)

    # Steps at either end are met by no uniform, and would only crowd their bucket.
    buckets = jnp.where(totals == 0, -1, jnp.where(totals == total, count, bucket(totals)))
    guide, crowd = search.guide_for(buckets, count)

    def find(u: Array) -> Array:
        target = in_own_fusion(u * total)
        start = search.take_natural(guide, bucket(target))
        return jnp.minimum(search.count_below(read, target, start, crowd, size - 1), size - 1)

    return find
