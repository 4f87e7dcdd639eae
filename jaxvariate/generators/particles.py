"""Steerings for `rare_event`. A run holds the uniforms that it moves, and seeds for the rest."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.chunks import IN_BOUNDS
from ..arrays.words import as_word, joined_words
from ..tracing.branches import anywhere
from ..tracing.fences import stored_if_many
from ..tracing.platforms import platform
from ..tracing.types import FLOAT64, Array, Numeric
from .seeding import hashed_bits
from .steered import HASHED_ORIGIN, Address

# The addresses that have no slot fall into so many groups, which are redrawn one at a time.
GROUPS = 16
MOST_SLOTS = 4096
# Slots are handed out in blocks of up to 2^_BLOCK consecutive positions.
_BLOCK = 6


def _ordinary(run: Array, address: Address) -> Array:
    """The uniform of an address with no slot, from its group's seed: two floats, read as bits."""
    group = (address.keys[1] % np.uint32(GROUPS)).astype(np.int32)
    words = (run.at[2 * group + k].get(**IN_BOUNDS).view(f"u{run.itemsize}") for k in (0, 1))
    high, low = (stored_if_many(x).astype(np.uint64) for x in words)
    return hashed_bits(high << np.uint64(32) ^ low, joined_words(*address.keys))


@dataclass(frozen=True)
class Slots:
    """A run is two floats of seed for each group, then each slot's `Probability.signed`."""

    blocks: tuple[int, ...]
    lengths: tuple[int, ...]
    deep_tails: bool = True

    @classmethod
    def for_addresses(cls, addresses: list[tuple[int, int]]) -> "Slots":
        """The slots for as many (origin, position) as fit, from the first on."""
        lengths: dict[int, int] = {}
        room = MOST_SLOTS
        for origin, position in addresses:
            block = origin << 32 | position >> _BLOCK
            if 0 < (more := position % 2**_BLOCK + 1 - lengths.get(block, 0)) <= room:
                lengths[block], room = lengths.get(block, 0) + more, room - more
        return cls(tuple(sorted(lengths)), tuple(lengths[block] for block in sorted(lengths)))

    @property
    def size(self) -> int:
        return sum(self.lengths)

    def fixed(self, run: Array, address: Address) -> Array:
        if not self.blocks:
            return _ordinary(run, address)
        blocks, lengths = np.array(self.blocks, np.uint64), np.array(self.lengths, np.int32)
        own = joined_words(address.origin, address.position >> _BLOCK)
        within = (address.position % np.uint32(2**_BLOCK)).astype(np.int32)
        method = "compare_all" if len(blocks) <= 16 else "scan_unrolled"
        place = jnp.minimum(jnp.searchsorted(blocks, own, method=method), len(blocks) - 1)
        block, length, start = (
            jnp.asarray(x)[place] for x in (blocks, lengths, lengths.cumsum() - lengths)
        )
        held = (block == own) & (within < length)
        slot = 2 * GROUPS + jnp.where(held, start + within, 0)
        signed = stored_if_many(run.at[slot].get(**IN_BOUNDS))
        # In two words, since few processors convert a float to 64 bits in vectors.
        scaled = abs(signed).astype(FLOAT64) * 2.0**32
        high = jnp.floor(scaled)
        tail = joined_words(as_word(high), as_word(jnp.floor((scaled - high) * 2.0**32)))
        moved = jnp.where(jnp.signbit(signed), ~tail, tail)
        if not platform().cheap_control:
            return jnp.where(held, moved, _ordinary(run, address))
        return lax.cond(
            anywhere(~held), lambda: jnp.where(held, moved, _ordinary(run, address)), lambda: moved
        )


_seen: dict[tuple[int, int], None] = {}
_scouting = threading.Lock()


@contextlib.contextmanager
def addresses_read() -> Iterator[list[tuple[int, int]]]:
    """A list that ends up with those that `Scout` has met meanwhile, in order."""
    found: list[tuple[int, int]] = []
    with _scouting:
        _seen.clear()
        yield found
        found += _seen


def _record(origin: Numeric, position: Numeric) -> Numeric:
    origin, position = np.broadcast_arrays(np.asarray(origin), np.asarray(position))
    if len(_seen) < 4 * MOST_SLOTS:
        pairs = np.unique(joined_words(origin, position)[origin != HASHED_ORIGIN])
        _seen.update(dict.fromkeys(divmod(x, 2**32) for x in pairs[:MOST_SLOTS].tolist()))
    return np.zeros(origin.shape, np.uint32)


@dataclass(frozen=True)
class Scout:
    """Ordinary numbers, whose addresses it reports to the host."""

    deep_tails: bool = False

    def fixed(self, run: Array, address: Address) -> Array:
        place = jnp.broadcast_arrays(address.origin, address.position)
        zeros = jax.ShapeDtypeStruct(place[0].shape, np.uint32)
        # The value waits for the report, so that only the uniforms that are used are reported.
        return _ordinary(run, address) | jax.pure_callback(
            _record, zeros, *place, vmap_method="broadcast_all"
        )
