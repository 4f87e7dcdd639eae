"""A batch of replications as one kernel. Each thread makes its own streams."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.words import from_words, to_words
from ...compiler.threads import in_numbered_threads
from ...generators.mrg32k3a import STREAM, MRG32k3a
from ...tracing.extension.x64 import in_x64
from ...tracing.meshes import also_varying, varying_axes
from ...tracing.types import FLOAT64, Array, Numeric
from ..estimates import moments
from ..estimates.moments import NO_INDEX, Judged, Moments

# The most replications that a thread adds up. Each is divided by it, so that no sum overflows.
MOST_IN_A_THREAD = 256


class _Sums(NamedTuple):
    """Of one leaf of the results in one thread. The first three are float64, as words."""

    # The first finite result, from which the others are measured so that their squares keep digits.
    origin: Array
    total: Array
    squares: Array
    finite: Array


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["rng", "device", "used"],
    meta_fields=["threads", "each", "devices", "differentiated"],
)
@dataclass(frozen=True)
class Consecutive:
    """A device's batch of streams, which are made only inside a kernel.

    Thread k runs numbers k, k + threads and so on, `each` in all.
    """

    # The first stream of the first device.
    rng: MRG32k3a
    device: Array
    # How many of the batch count. The rest are padding.
    used: Array
    threads: int
    each: int
    devices: int
    differentiated: bool

    def _in_threads(self, thread: Callable[..., Any], model: Any) -> Any:
        """`thread(its number, its first stream, these streams, the model)` for each thread."""
        batch = self.threads * self.each
        bits = max(((self.devices - 1) * batch + self.threads - 1).bit_length(), 1)

        def first(rng: MRG32k3a, device: Array, k: Array) -> MRG32k3a:
            return rng._jumped_by(device.astype(np.int64) * batch + k, STREAM, bits)

        def run(k: Array, _: Any, shared: Any) -> Any:
            streams, model = shared
            rng = in_x64(first, streams.rng, streams.device, k)
            return thread(k, also_varying(rng, varying_axes(shared)), streams, model)

        return in_numbered_threads(run, self.threads, (), (self, model))

    def _next(self, rng: MRG32k3a) -> MRG32k3a:
        jump = self.threads * STREAM
        return in_x64(lambda rng: rng._skip(jump), rng)

    def results(self, model: Any) -> Any:
        """The model's result for each stream, in order."""

        def thread(k: Array, rng: MRG32k3a, streams: Consecutive, model: Any) -> Any:
            def turn(rng: MRG32k3a, before: Numeric) -> Any:
                # Padding repeats a replication, so it cannot spoil a gradient. Otherwise that
                # is not worth the risk that this one is very long.
                used = (before + k < streams.used) | (not streams.differentiated)
                own = jax.tree.map(lambda x, y: jnp.where(used, x, y), rng, streams.rng)
                return streams._next(rng), model.judged(own)

            if streams.each == 1:
                return jax.tree.map(lambda x: x[None], turn(rng, 0)[1])
            return lax.scan(turn, rng, lax.iota(np.int32, streams.each) * streams.threads)[1]

        def in_order(x: Array) -> Array:
            return x.swapaxes(0, 1).reshape(self.threads * self.each, *x.shape[2:])

        return jax.tree.map(in_order, self._in_threads(thread, model))

    def sums(self, model: Any, omit: bool) -> Any:
        """What `summary` needs of the results, none of which is stored. It takes no derivatives."""

        def thread(k: Array, rng: MRG32k3a, streams: Consecutive, model: Any) -> Any:
            def turn(carry: Any) -> Any:
                count, rng, sums, failures, first = carry
                result = model.judged(rng)
                sums, failed = in_x64(partial(_added, omit), sums, result)
                first = jnp.where(failed & (failures == 0), count, first)
                return count + 1, streams._next(rng), sums, failures + failed, first

            like = jax.eval_shape(model.__call__, rng)
            zeros = [jnp.zeros((*x.shape, 2), np.uint32) for x in jax.tree.leaves(like)]
            sums = [_Sums(x, x, x, x[..., 0]) for x in zeros]
            none = jnp.zeros(len(moments.spans(like)), np.int32)
            start = also_varying((jnp.int32(0), rng, sums, none, none), varying_axes(rng))
            count, _, *found = lax.while_loop(
                lambda carry: carry[0] * streams.threads + k < streams.used, turn, start
            )
            return count, *found

        return self._in_threads(thread, model)


def _added(omit: bool, sums: list[_Sums], run: Judged) -> tuple[list[_Sums], Array]:
    """The sums with one more result, and in which of its `spans` that failed."""
    numbers, result = jax.tree.leaves(run.numbers()), run.results
    finite = list(map(jnp.isfinite, numbers))

    def leaf(sums: _Sums, x: Array, finite: Array) -> _Sums:
        origin, total, squares = (from_words(words, FLOAT64) for words in sums[:3])
        origin = jnp.where(finite & (sums.finite == 0), x, origin)
        gap = jnp.where(finite, x - origin, 0) if omit else x - origin
        total, squares = total + gap * (1 / MOST_IN_A_THREAD), squares + gap * gap
        return _Sums(to_words(origin), to_words(total), to_words(squares), sums.finite + finite)

    failed = [
        ~jnp.stack([True, *(x.all() for x in finite[a:b])]).all() for a, b in moments.spans(result)
    ]
    return list(map(leaf, sums, numbers, finite)), jnp.stack(failed)


def summary(found: Any, structure: Any, first_index: Array, omit: bool) -> Moments:
    """The moments of a batch from its threads' `sums`, in 64-bit mode."""
    count, sums, failures, first = found
    count, threads = count.astype(FLOAT64), len(count)

    def leaf(sums: _Sums) -> tuple[Array, Array, Array]:
        origin, total, squares = (from_words(words, FLOAT64) for words in sums[:3])
        all_of_them = jnp.expand_dims(count, range(1, origin.ndim))
        size = jnp.maximum(sums.finite if omit else all_of_them, 1)
        offset = total * (MOST_IN_A_THREAD / size)
        spread = jnp.sqrt(jnp.maximum(squares / size - offset * offset, 0))
        return origin + offset, spread, all_of_them - sums.finite

    mean, spread, omitted = map(structure.unflatten, zip(*map(leaf, sums), strict=True))
    index = first_index + first.astype(FLOAT64) * threads + jnp.arange(threads)[:, None]
    nonfinite = failures.astype(FLOAT64), jnp.where(failures > 0, index, NO_INDEX)
    return moments.merged(Moments(count, mean, spread, *nonfinite, omitted if omit else None))
