"""A method that is built on other draws, in bounded memory: by chunks, or by a thread each."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from ...arrays.chunks import fill
from ...compiler.planning import for_any_platform
from ...generators.base import FEW, Generator
from ...generators.threads import in_runs, serves_whole
from ...tracing.extension.deferred import Plan
from ...tracing.extension.x64 import in_x64
from ...tracing.platforms import ONE_PIECE
from ...tracing.types import Array, Shape, last_symbolic

if TYPE_CHECKING:
    from ..laws.law import Law

# (law, generator, shape) -> (values, generator)
Piece = Callable[[Any, Any, Shape], tuple[Array, Any]]


def draw_in_pieces(
    piece: Piece, law: "Law", rng: Generator, shape: Shape, positions: int, loops: bool = False
) -> tuple[Array, Any]:
    """`piece(law, rng, shape)`, where each element takes so many `positions`."""
    if not rng._has_lanes or last_symbolic(law.event_shape):
        return piece(law, rng, shape)
    own = [name for name, batch in law._child_shapes().items() if batch]
    separable = not own or (not law._tables and law._nested().keys().isdisjoint(own))
    # A slope draws the whole piece again, and parameters for each element mostly have slopes.
    short = loops or (math.prod(law.event_shape) <= FEW and not own)

    def run(plan: Plan | None, law: "Law", rng: Generator) -> tuple[Array, Generator]:
        if plan and serves_whole(plan):
            return _in_a_kernel(piece, law, rng, shape, positions, own, plan)
        return _in_chunks(piece, law, rng, shape, positions)

    if separable and short and positions and math.prod(shape) > FEW:
        drawn: tuple[Array, Any] = for_any_platform(run, law, rng)
        return drawn[0], drawn[1]._unmoved_from(rng)
    return run(None, law, rng)


def _in_chunks(
    piece: Piece, law: "Law", rng: Generator, shape: Shape, positions: int
) -> tuple[Array, Any]:
    batch = shape[len(shape) - len(law.batch_shape) :]
    count, stride = math.prod(shape[: len(shape) - len(batch)]), math.prod(batch) * positions
    cost = max(stride, math.prod(batch + law.event_shape))
    if count * cost <= ONE_PIECE:
        return piece(law, rng, shape)

    def chunked(law: "Law", rng: Generator) -> tuple[Array, Generator]:
        def part(start: Any, length: int) -> Array:
            return piece(law, rng._skip(start * stride), (length, *batch))[0]

        return fill(count, part, cost=cost), rng._skip(count * stride)

    values, rng = in_x64(chunked, law, rng)
    return values.reshape(shape + law.event_shape), rng


def _in_a_kernel(
    piece: Piece,
    law: "Law",
    rng: Generator,
    shape: Shape,
    positions: int,
    own: list[str],
    plan: Plan,
) -> tuple[Array, Any]:
    """`own` names the parameters that differ between elements."""
    size = math.prod(shape)

    def skipped(rng: Generator, count: int) -> Any:
        return in_x64(lambda rng: rng._skip(count * positions), rng)

    def element(
        rng: Generator, _: Array, law: "Law", given: dict[str, Array]
    ) -> tuple[Array, Generator]:
        return piece(law._replace(**given), rng, ())[0], skipped(rng, 1)

    def flat(name: str) -> Array:
        x = getattr(law, name)
        event = x.shape[len(law._child_shapes()[name]) :]
        return jnp.broadcast_to(x, shape + event).reshape(size, *event)

    values = in_runs(element, size, plan, rng, law, {x: flat(x) for x in own}, positions)
    return values.reshape(shape + law.event_shape), skipped(rng, size)
