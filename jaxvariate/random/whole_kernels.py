"""On a card, a whole function of `jax.random` as one kernel, as JAX's own is one fusion.

A law's draw is a kernel already. But the function also hashes its key, takes its parameters to
their limits and mends the values. Each of those would be a launch, and the last a pass over memory.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..compiler.planning import for_any_platform
from ..compiler.threads import in_numbered_threads
from ..generators.base import FEW
from ..generators.keys import for_one_draw, from_key_data
from ..generators.mrg32k3a import MRG32k3a
from ..generators.threads import BUSY, in_runs, serves_whole
from ..tracing.extension.deferred import Plan
from ..tracing.extension.x64 import in_x64
from ..tracing.types import Array, Shape, last_symbolic


class Positions(NamedTuple):
    """Says that element i of a function's result is its draw of shape () at position i * `each`."""

    each: int = 1
    # How many last axes of each parameter make one element's parameter.
    event_axes: tuple[int, ...] = ()
    # Whether a large draw is quicker by the law, which builds a table or a factor.
    only_small: bool = False


def drawn_whole(
    body: Callable[..., Array],
    positions: Positions | None,
    shape: Shape | None,
    key: Array,
    *parameters: Array,
) -> Array:
    """`body(generator, shape, *parameters)`, from the generator that the key seeds."""

    def plain(key: Array, *parameters: Array) -> Array:
        return body(for_one_draw(key), shape, *parameters)

    if positions is None:
        return plain(key, *parameters)
    shapes = [() if x is None else x.shape for x in parameters]
    axes = positions.event_axes or (0,) * len(shapes)
    batches = [x[: len(x) - k] for x, k in zip(shapes, axes, strict=True)]
    full = max(batches, key=len, default=()) if shape is None else shape
    if last_symbolic(full + sum(shapes, ())) or math.prod(full) <= FEW:
        return plain(key, *parameters)
    # Each element has a number of its own, or all share a few.
    is_own = list(map(bool, batches))
    for x, batch in zip(shapes, batches, strict=True):
        if not (x == batch == full if batch else math.prod(x) <= FEW):
            return plain(key, *parameters)
    size = math.prod(full)

    def one(rng: MRG32k3a, own: list[Array], shared: list[Array]) -> Array:
        return body(rng, (), *(y if x is None else x for x, y in zip(own, shared, strict=True)))

    def thread(k: Array, own: list[Array], shared: Any) -> Array:
        def start(rng: MRG32k3a, k: Array) -> MRG32k3a:
            return rng._jumped_by(k, positions.each, (size - 1).bit_length())

        return one(in_x64(start, from_key_data(shared[0]), k), own, shared[1])

    def element(rng: MRG32k3a, _: Array, shared: Any, own: Any) -> tuple[Array, MRG32k3a]:
        return one(rng, own, shared), in_x64(lambda rng: rng._skip(positions.each), rng)

    def run(plan: Plan | None, key: Array, *parameters: Array) -> Array:
        if not (plan and serves_whole(plan)):
            return plain(key, *parameters)
        pairs = list(zip(parameters, is_own, strict=True))
        own = [jnp.ravel(x) if flag else None for x, flag in pairs]
        shared = [None if flag else x for x, flag in pairs]
        if size * plan.members <= BUSY:
            given = own, (jax.random.key_data(key), shared)
            values = in_numbered_threads(thread, size, *given, in_rows=True, hoisted=False)
        elif positions.only_small:
            return plain(key, *parameters)
        else:
            values = in_runs(element, size, plan, for_one_draw(key), shared, own, positions.each)
        return values.reshape(full + values.shape[1:])

    return for_any_platform(run, key, *parameters)
