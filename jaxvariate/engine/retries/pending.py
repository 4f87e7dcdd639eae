"""Keep track of the elements that a rejection method has not finished."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.chunks import IN_BOUNDS, ROW
from ...tracing.branches import anywhere
from ...tracing.fences import hidden_zero, isolated
from ...tracing.platforms import platform
from ...tracing.types import Array, DType, is_symbolic, last_symbolic

_BITS, _MOST_WORDS = 32, 8
_SMALL = 2**14
# From so many members of a `vmap`, retrying a few apart repays its compilation.
_WIDE = 2**11


def _pending_bits(dtype: DType) -> Array:
    """A NaN that arithmetic never makes. Keeping the flag in the value gives XLA one output
    to compute, and an element that runs out of attempts is marked already."""
    unsigned = np.dtype(f"uint{8 * dtype.itemsize}")
    return np.asarray(np.nan, dtype).view(unsigned) | unsigned.type(0x5EED)


def is_pending(values: Array) -> Array:
    bits = _pending_bits(values.real.dtype)
    return lax.bitcast_convert_type(values.real, bits.dtype) == bits


def pending_unless(finished: Array, values: Array) -> Array:
    if values.dtype.kind == "c":
        return lax.complex(pending_unless(finished, values.real), values.imag)
    bits = _pending_bits(values.dtype)
    return jnp.where(finished, values.view(bits.dtype), bits).view(values.dtype)


class Groups(NamedTuple):
    """A flat array as a table of `width` columns, each cut into `height` groups.

    A group's pending members are the set bits of its `words` 32-bit words. Large groups have
    more even amounts of work; members of one column share their weights in the generator.
    """

    words: int
    height: int
    width: int

    @classmethod
    def of(cls, size: int) -> "Groups":
        words = min(max(size // (_BITS * ROW), 1), _MOST_WORDS)
        width = min(ROW, -(-size // (_BITS * words)))
        return cls(words, -(-size // (_BITS * words * width)), width)

    @property
    def rows(self) -> int:
        return _BITS * self.words * self.height

    def pack(self, values: Array, pending: Callable[[Array], Array] = is_pending) -> Array:
        """[words, height, width]: which of the flat values are pending."""
        length = self.words * self.height * self.width
        if len(values) <= _SMALL:  # Slower for each value, and much quicker to compile.
            flags = jnp.pad(pending(values), (0, _BITS * length - len(values)))
            bits = np.uint32(1) << np.arange(_BITS, dtype=np.uint32)[:, None]
            return (flags.reshape(_BITS, length) * bits).sum(0, jnp.uint32).reshape(self)
        packed = jnp.zeros(length, jnp.uint32)
        for bit, start in enumerate(range(0, len(values), length)):
            flags = pending(values[start : start + length])
            flags = lax.pad(flags, False, [(0, length - len(flags), 0)])
            packed = lax.select(flags, lax.bitwise_or(packed, np.uint32(1 << bit)), packed)
        return packed.reshape(self)

    def first(self, packed: Array) -> Array:
        """The place of each group's first set bit as 32 word + bit, or -1 if there is none."""
        place = jnp.full(packed.shape[1:], -1, jnp.int32)
        for word in range(self.words):
            x = packed[word]
            bit = lax.population_count(~x & (x - np.uint32(1))).astype(jnp.int32)
            place = jnp.where(x != 0, _BITS * word + bit, place)
        return place

    def row(self, place: Array) -> Array:
        word, bit = jnp.maximum(place, 0) >> 5, place & (_BITS - 1)
        return (bit * self.words + word) * self.height + np.arange(self.height, dtype=np.int32)[
            :, None
        ]

    def flat_index(self, place: Array, size: int) -> Array:
        """The flat index of each place, or `size`, which a scatter drops, if there is none."""
        column = np.arange(self.width, dtype=np.int32)
        return jnp.where(place < 0, size, self.row(place) * self.width + column)

    def put(self, values: Array, index: Array, new: Array) -> Array:
        """The flat values, with one `new` value for each group at its `flat_index`."""
        if len(values) > _SMALL or values.ndim > 1:
            return put(values, index, new)
        # A scatter inside a small loop makes XLA compile all of that loop without vectors.
        index, new = index.ravel(), jnp.broadcast_to(new, index.shape).ravel()
        table = jnp.pad(values, (0, -len(values) % len(index))).reshape(-1, len(index))
        places = jnp.arange(table.size, dtype=index.dtype).reshape(table.shape)
        return jnp.where(places == index, new, table).ravel()[: len(values)]

    def cleared(self, packed: Array, place: Array, where: Array) -> Array:
        chosen = where & (place >> 5 == np.arange(self.words, dtype=np.int32)[:, None, None])
        return jnp.where(chosen, packed & (packed - np.uint32(1)), packed)

    def redo(self, again: Callable[..., Any], values: Array, todo: Array, state: Any) -> Array:
        """The flat values, once every pending one has been replaced.

        `again(values, place, index, state)` gives a new value for one member of each group, whether
        that is final, and the next state.
        """

        def one_round(carry: Any) -> Any:
            values, todo, state = carry
            index = self.flat_index(place := self.first(todo), len(values))
            new, final, state = again(values, place, index, state)
            return self.put(values, index, new), self.cleared(todo, place, final), state

        return lax.while_loop(lambda x: anywhere(x[1] != 0), one_round, (values, todo, state))[0]


def pick(x: Array, index: Array) -> Array:
    """Entries of a flat parameter, or the parameter itself if it is one number."""
    return x.at[jnp.minimum(index, len(x) - 1)].get(**IN_BOUNDS) if x.ndim else x


def put(values: Array, index: Array, new: Array) -> Array:
    return values.at[index].set(new, mode="drop", wrap_negative_indices=False)


_MOST_CALLS = 100


def _until_finished(finish: Callable[[Array], Array], values: Array) -> Array:
    values, _ = lax.while_loop(
        lambda carry: anywhere(carry[0] < 0) & (carry[1] < _MOST_CALLS),
        lambda carry: (finish(carry[0]), carry[1] + 1),
        (values, 0),
    )
    return jnp.where(values < 0, jnp.nan, values)


def finish_negative(finish: Callable[[Array, Any], Array], values: Array, operands: Any) -> Array:
    """Replace each negative value by `finish(value, its operands)`, at a cost that follows
    their number. `finish` is elementwise and leaves other values alone. Where it gives a negative
    value it is called again, up to a limit, after which the value is NaN. No derivatives."""

    def alone(values: Array, operands: Any) -> Array:
        if last_symbolic(values.shape) or values.size < 256 or platform().in_thread:
            return _until_finished(lambda x: finish(x, operands), values)
        flat, groups = values.ravel(), Groups.of(values.size)
        operands = jax.tree.map(
            lambda x: jnp.broadcast_to(x, values.shape).ravel() if x.ndim else x, operands
        )

        def again(flat: Array, place: Array, index: Array, calls: Array) -> Any:
            some, parts = isolated(lambda: jax.tree.map(lambda x: pick(x, index), (flat, operands)))
            new = finish(jnp.where(place < 0, 0, some), parts)
            new = jnp.where((new < 0) & (calls + 1 >= _MOST_CALLS), jnp.nan, new)
            return new, ~(new < 0), jnp.where(new < 0, calls + 1, 0)

        todo = isolated(lambda: groups.pack(flat, lambda x: x < 0))
        return groups.redo(again, flat, todo, hidden_zero(todo[0])).reshape(values.shape)

    if platform().devices > 1:  # Members of a `vmap` may be on different devices.
        return alone(values, operands)
    run = jax.custom_batching.custom_vmap(alone)

    @run.def_vmap
    def as_one_array(size: int, mapped: Any, values: Array, operands: Any) -> tuple[Array, bool]:
        values = values if mapped[0] else jnp.broadcast_to(values, (size, *values.shape))

        def aligned(x: Array, is_mapped: bool) -> Array:
            return jnp.expand_dims(x, range(1, 1 + values.ndim - x.ndim)) if is_mapped else x

        return run(values, jax.tree.map(aligned, operands, mapped[1])), True

    return run(values, operands)


def redone_if_mapped(
    quick: Callable[..., Array], sure: Callable[..., Array]
) -> Callable[..., Array]:
    """`sure`, which gives one number. Under a wide `vmap` it is `quick`, and `sure` runs for just
    the members to which that gave NaN. Neither may close over a tracer or be differentiated."""
    run = jax.custom_batching.custom_vmap(sure)

    @run.def_vmap
    def for_many(size: int, mapped: Any, *args: Any) -> tuple[Array, bool]:
        mapped = tuple(mapped)
        axes = jax.tree.map(lambda flag: 0 if flag else None, mapped)
        if is_symbolic(size) or size < _WIDE:
            return jax.vmap(sure, axes)(*args), True
        values, groups = jax.vmap(quick, axes)(*args), Groups.of(size)

        def again(flat: Array, place: Array, index: Array, _: None) -> Any:
            some = jax.tree.map(lambda x, own: pick(x, index.ravel()) if own else x, args, mapped)
            return jax.vmap(sure, axes)(*some).reshape(index.shape), True, None

        flat = values.ravel()
        flat = groups.redo(again, flat, groups.pack(flat, jnp.isnan), None)
        return flat.reshape(values.shape), True

    return run
