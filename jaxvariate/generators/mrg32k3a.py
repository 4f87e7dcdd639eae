"""MRG32k3a, with streams, substreams and lanes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.batches import in_x64_on_own_parts
from ..arrays.chunks import ROW, Grid
from ..arrays.words import as_word
from ..inputs.arguments import as_index, as_integer, as_size, check_size, require
from ..inputs.intake import as_numbers
from ..numerics.probability import Probability
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced, namespace, stays_on_device
from ..tracing.extension.labels import labelled
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.watching import note_substream, noting_failures, watched
from ..tracing.fences import hidden_zero, isolated, stored_if_many
from ..tracing.meshes import also_varying, varying_axes
from ..tracing.platforms import platform
from ..tracing.types import (
    FLOAT32,
    FLOAT64,
    Array,
    ArrayLike,
    DType,
    HostArray,
    Numeric,
    is_symbolic,
)
from . import mrg32k3a_arithmetic as arithmetic
from .base import FEW, Generator, Source
from .key_words import check_key, words_from_key
from .mrg32k3a_arithmetic import M1, M2, MODULI, jump_matrix, jump_table
from .mrg32k3a_rows import for_halves, from_words_in_doubles, rows_of_outputs
from .mrg32k3a_uniforms import coarse_uniform, fine_uniform
from .seeding import child_words, hashed_words, r_words
from .wide_integers import as_integers, halves_of, joined

SUBSTREAM, STREAM, LANE = 2**76, 2**127, 2**168
MAX_STREAMS, MAX_SUBSTREAMS = 2**40, 2**51
# How many uniforms one element may take: each takes two lanes, and all must fit in the period.
MAX_UNIFORMS = 4_000_000
_IN_CACHE = 2**15
_NORM = 2.328306549295727688e-10

# Labels in a trace, by which a study sees that its model took streams of its own stream.
STREAM_TAKEN, HASHED = "jaxvariate.stream", "jaxvariate.hashed"
_SPAWNED, _FOLDED = 2, 4


class MRG32k3a(Generator):
    """L'Ecuyer's (1999) combined multiple recursive generator, of period about 2^191.

    Its uniforms, streams and substreams match R's "L'Ecuyer-CMRG" and RngStreams to the bit. Build
    one with `MRG32k3a.from_seed`, `MRG32k3a.from_state`, `MRG32k3a.from_r_seed` or
    `MRG32k3a.from_key`. `Generator` has its other methods.

    Raises:
        TypeError: If the class is called directly.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(2026)
        >>> x, rng = jv.Normal().sample(rng, (2, 3))
        >>> x.shape
        (2, 3)
    """

    # Six leaves and not one array: under vmap each word is then contiguous, and vectorises.
    _children: ClassVar[tuple[str, ...]] = ("_words", "_antithetic")
    _words: tuple[Array, ...]
    # Attempt k of element i reads position i of lanes that belong to round k alone. Code that asks
    # for this flag counts on this generator's modulus and jumps too, so no other may set it.
    _has_lanes: ClassVar[bool] = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("use MRG32k3a.from_seed, .from_state, .from_r_seed or .from_key")

    @classmethod
    def from_seed(cls, seed: ArrayLike) -> Self:
        """The generator for a seed. Neighbouring seeds give unrelated sequences.

        Args:
            seed: Any non-negative integer, or an array of them. It may be traced.

        Returns:
            An `MRG32k3a`, or for an array a batch of its shape.

        Raises:
            ValueError: For a negative seed.
            TypeError: For one that is not an integer.

        Example:
            >>> import jaxvariate as jv
            >>> len(jv.MRG32k3a.from_seed([1, 2, 3]))
            3
        """
        if isinstance(seed, int):
            seed = as_index("seed", seed, 0)
            shifts = range(0, max(seed.bit_length(), 1), 64)
            return cls._of(hashed_words([np.uint64((seed >> s) % 2**64) for s in shifts], 0))
        seeds = as_integers("seed", seed)
        require("seed", seeds, seeds >= 0, "non-negative")
        if not stays_on_device(seeds):
            return cls._of(_seed_words(seeds))
        return labelled(_each(_seeded, cls.from_state([1] * 6), (seeds,)), HASHED)

    @classmethod
    @standard_promotion
    def from_state(cls, state: ArrayLike) -> Self:
        """The generator with these six words as its state.

        Args:
            state: Six integers on the last axis, in RngStreams' order, as in R's
                `.Random.seed[2:7]`. R's signed words are accepted.

        Returns:
            An `MRG32k3a`, or a batch for leading axes.

        Raises:
            ValueError: If a word is too large, or the first or last three are all zero.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.MRG32k3a.from_state([12345] * 6).random()[0]:.5f}")
            0.12701
        """
        words: Numeric = as_numbers("state", state)
        if words.shape[-1:] != (6,):
            raise ValueError(
                f"state must be six integers, got shape {words.shape}; "
                "from R's .Random.seed, leave out the first entry"
            )
        words = as_integers("state", words)
        traced = is_traced(words)
        fits = (words >= -(2**31)) & (words < 2**32) if words.itemsize == 8 else words == words
        unsigned = words.astype(np.uint32)
        limits = np.broadcast_to(np.repeat(np.array(MODULI, np.uint32), 3), words.shape)
        fits = fits & (unsigned < limits)
        require("state", words, fits, f"three words below {M1} and three below {M2}")
        alive = unsigned[..., :3].any(-1) & unsigned[..., 3:].any(-1)
        if not traced and not alive.all():
            raise ValueError("state must not have its first three or last three words all zero")
        ok = (alive & fits.all(-1)).astype(np.uint32)
        return cls._of(tuple(unsigned[..., i] * ok for i in range(6)))

    @classmethod
    def from_r_seed(cls, seed: int) -> Self:
        """The state that R has after `set.seed`, with L'Ecuyer-CMRG as its kind.

        Args:
            seed: A 32-bit integer.

        Returns:
            An `MRG32k3a`.

        Raises:
            ValueError: For a seed outside that range.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.MRG32k3a.from_r_seed(123).random()[0]:.5f}")
            0.16637
        """
        return cls.from_state(r_words(as_integer("seed", seed, -(2**31), 2**32 - 1)))

    @classmethod
    def from_key(cls, key: jax.Array) -> Self:
        """The generator that a JAX key seeds.

        Args:
            key: One key, typed or legacy.

        Returns:
            An `MRG32k3a`.

        Raises:
            TypeError: If it is not a key.
            ValueError: For a batch of keys outside `jax.vmap`.

        Example:
            >>> import jax, jaxvariate as jv
            >>> len(jv.MRG32k3a.from_key(jax.random.key(0)).to_state())
            6
        """
        check_key(key, "key must be one JAX key")
        return cls._of(words_from_key(key))

    def to_state(self) -> Any:
        """The six words, for `MRG32k3a.from_state` or for R.

        Returns:
            A tuple of Python integers; if traced or batched, a uint32 array with the words last.

        Example:
            >>> import jaxvariate as jv
            >>> jv.MRG32k3a.from_state([1, 2, 3, 4, 5, 6]).to_state()
            (1, 2, 3, 4, 5, 6)
        """
        if is_traced(self) or self._batch_shape():
            return jnp.stack(self._words, -1)
        return tuple(int(word) for word in self._words)

    def advance(self, n: ArrayLike) -> Self:
        """Jump ahead or back, in O(log n) time.

        Args:
            n: How many numbers to skip: any integer, or an array of them. It may be traced.

        Returns:
            An `MRG32k3a`, or for an array a batch of its shape.

        Raises:
            TypeError: If n is not an integer.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> rng.advance(10**30).advance(-(10**30)).to_state() == rng.to_state()
            True
        """
        if isinstance(n, int | np.integer):
            return _jump_by_matrix(self, jump_matrix(int(n)).astype(np.uint32))
        return self._jump("n", n, 1, None)

    def stream(self, k: ArrayLike) -> Self:
        """Jump k 2^127 ahead, to a :term:`stream` that no other overlaps.

        Streams do not nest: a stream of a stream is its sibling. `spawn` and `fold_in` do.

        Args:
            k: From 0 to 2^40 − 1, or an array of such. It may be traced.

        Returns:
            An `MRG32k3a`, or for an array a batch of its shape.

        Raises:
            ValueError: For a k outside that range. If k is traced, draws are marked instead.

        Example:
            >>> import jax, numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> streams = rng.stream(np.arange(4))
            >>> jax.vmap(lambda rng: rng.random(10)[0])(streams).shape
            (4, 10)
        """
        labelled(self._words, STREAM_TAKEN)
        return self._jump("stream index k", k, STREAM, MAX_STREAMS)

    def substream(self, k: ArrayLike) -> Self:
        """Jump k 2^76 ahead, to a part of this stream for one source of randomness.

        Args:
            k: From 0 to 2^51 − 1, or an array of such. It may be traced.

        Returns:
            An `MRG32k3a`, or for an array a batch of its shape.

        Raises:
            ValueError: For a k outside that range. If k is traced, draws are marked instead.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> rng.substream(1).to_state() == rng.advance(2**76).to_state()
            True
        """
        child = self._jump("substream index k", k, SUBSTREAM, MAX_SUBSTREAMS)
        if watched.value:
            note_substream(self._words[0], as_integers("k", k), child._words[0])
        if watched.value and is_traced(k):
            flag = noting_failures(
                child._antithetic,
                lambda: jnp.broadcast_to(k < 0, child._batch_shape()),
                "substream",
            )
            return child._replace(_antithetic=flag)
        return child

    def spawn(self, n: int) -> tuple[Self, Self]:
        """Generators at unrelated points of the period, which nest to any depth.

        Two of them, each read L times, overlap with a probability of about L / 2^167.

        Args:
            n: How many, up to 2^31.

        Returns:
            `(children, rng)`, with a batch of n. Spawning again from the new state gives others.

        Raises:
            ValueError: For an n outside that range.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> children, rng = rng.spawn(3)
            >>> len(children)
            3
        """
        n = as_size("n", n)
        check_size((*self._batch_shape(), n))
        if not is_symbolic(n):
            as_index("n", n, 0, 2**31)
        return labelled(_spawn(self, n), HASHED), self.advance(1)

    def fold_in(self, data: ArrayLike) -> Self:
        """A generator like one of `spawn`'s, for a number. The order of folds matters.

        Args:
            data: An integer of up to 64 bits, or an array of them. It may be traced.

        Returns:
            An `MRG32k3a`, or for an array a batch of its shape.

        Raises:
            TypeError: If it is not an integer.
            ValueError: If it has more bits.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> rng.fold_in(7).to_state() == rng.fold_in(8).to_state()
            False
        """
        if isinstance(data, int):
            data = as_index("data", data, -(2**63), 2**64 - 1)
        return labelled(_each(_folded, self, halves_of(as_integers("data", data))), HASHED)

    def _jump(self, name: str, k: ArrayLike, unit: int, limit: int | None) -> Self:
        if isinstance(k, int | np.integer) and limit:
            return self.advance(as_index(name, k, 0, limit - 1) * unit)
        k = as_integers(name, k)
        if limit and not is_traced(k):
            shown = np.asarray(k)
            require(name, shown, (shown >= 0) & (shown < limit), f"from 0 to {limit - 1}")
        elif limit and watched.value:
            require(name, k, k >= 0, f"from 0 to {limit - 1}")
        return _each(_jumped, self, halves_of(k), unit, limit)

    @classmethod
    def _of(cls, words: tuple[Array, ...]) -> Self:
        words = tuple(np.asarray(w) if isinstance(w, np.generic) else w for w in words)
        plain: Numeric = np.zeros(words[0].shape, bool) if namespace(words) is np else None
        if plain is None:  # All False, and sharded as the words are.
            plain = words[0] != words[0]
        return cls._unchecked(_words=labelled(words, HASHED), _antithetic=plain)

    def _raw_dtype(self) -> DType:
        return np.dtype("uint32")

    def _saved(self) -> dict[str, Any]:
        state = np.stack(self._words, -1)
        self.from_state(state)  # Refuse now what could not be loaded later.
        return {"state": state.tolist()}

    def _summary(self) -> dict[str, Any]:
        return {"state": self.to_state()}

    @classmethod
    def _load(cls, **fields: Any) -> Self:
        return cls.from_state(**fields)

    def _state(self) -> Array:
        return jnp.stack(self._words).reshape(2, 3, *self._batch_shape())

    def _with_state(self, state: Array) -> Self:
        words = state.astype(jnp.uint32)
        return self._replace(
            _words=tuple(words[c, i] for c in range(2) for i in range(3)),
            _antithetic=jnp.broadcast_to(self._antithetic, words.shape[2:]),
        )

    def _stored(self) -> Self:
        return self._replace(_words=tuple(map(stored_if_many, self._words)))

    def _valid(self) -> Array:
        return (self._words[0] | self._words[1] | self._words[2]) != 0

    def _skip(self, n: Any) -> Self:
        if not isinstance(n, int):
            return self._jumped_by(n, 1, 48)
        return self._replace(_words=arithmetic.skipped(self._words, n)) if n else self

    def _jumped_by(self, k: Array, unit: int, bits: int) -> Self:
        """The words after k units, for a traced k below 2^bits."""
        return self._with_state(arithmetic.jump(self._state(), k, unit, bits))

    def _lanes(self, grid: Grid, lanes: int, spacing: int) -> Callable[[int | slice], Array]:
        """Outputs less one, as uint32 or float64, at the grid's places in lanes `spacing` apart.

        In a batch of shape [rows, width], each member gives its own column of a one-row grid.
        """
        if platform().in_thread and grid.size > 1 and not self._words[0].ndim:
            return partial(self._lane_in_turn, grid, jump_table(spacing, lanes))
        one_row = grid.rows == 1 and grid.size * lanes <= 2 * ROW and platform().cheap_float64
        if grid.size <= FEW or one_row or self._words[0].ndim:
            starts = jump_table(spacing, lanes)[..., None]
            rows = arithmetic.apply(jump_table(1, grid.size, 1)[:, 2:, :, None, None], starts)
            rows = rows[:, 0, :, :, None].astype(np.uint32)

            if grid.size > 1 and platform().cheap_float64:
                weights, words = for_halves(rows), self._stored()._words
                return lambda lane: stored_if_many(
                    as_word(from_words_in_doubles(weights[:, :, lane], words))
                )

            def outputs(lane: int | slice) -> Array:
                if lane == 0 and grid.size == 1 and not self._words[0].ndim:
                    # The next state needs this step too.
                    return arithmetic.combine(*arithmetic.stepped(self._words)[2::3])[None, None]
                return arithmetic.combine(*_by_component(rows[:, :, lane], self._words))

            return outputs
        return rows_of_outputs(self._stored()._state(), grid, lanes, spacing)

    def _lane_in_turn(self, grid: Grid, jumps: Array, lane: int | slice) -> Array:
        def outputs(state: Array) -> Array:
            words = self._with_state(state)._words
            return arithmetic.outputs_in_turn(words, math.prod(grid.shape)).reshape(grid.shape)

        def after(jump: Array) -> Array:
            return outputs(arithmetic.apply(jump, self._state()))

        if isinstance(lane, slice):
            return jax.lax.map(after, np.moveaxis(cast(HostArray, jumps[..., lane]), -1, 0))
        return after(jumps[..., lane]) if lane else outputs(self._state())

    def _outputs(self, grid: Grid) -> Callable[[], Array]:
        lanes = self._lanes(grid, 1, LANE)
        return lambda: lanes(0) + 1

    def _published(self, outputs: Array) -> Array:
        return outputs.astype(jnp.float64) * _NORM

    def _source(self, grid: Grid, count: int, dtype: DType, active: Array | None = None) -> Source:
        per_uniform = 2 if dtype == FLOAT64 else 1
        lanes = self._lanes(grid, count * per_uniform, 2 * LANE // per_uniform)

        def stored(cells: Array) -> Array:
            """Store the cells: apart from the 64-bit work, a float32 transform vectorises
            better."""
            if grid.size <= _IN_CACHE:
                return stored_if_many(cells)
            # One lane needs no more memory: typed as floats, it is written over by the values.
            return stored_if_many(cells.view(FLOAT32)).view(np.uint32) if count == 1 else cells

        def source(index: int | slice) -> Probability:
            if dtype != FLOAT64:
                return coarse_uniform(stored(as_word(lanes(index))), self._antithetic)
            if isinstance(index, int):
                return fine_uniform(lanes(2 * index), lanes(2 * index + 1), self._antithetic)
            start, stop, _ = index.indices(count)
            high, low = (lanes(slice(2 * start + k, 2 * stop, 2)) for k in (0, 1))
            return fine_uniform(high, low, self._antithetic)

        return source

    def _strided(self, start: Any, stride: int, count: int | None = None) -> Self:
        """The state `start` strides on; with `count`, a batch of that one and the next."""
        fixed = isinstance(start, int)
        first = self._skip(start * stride) if fixed else self._jumped_by(start, stride, 40)
        if count is None:
            return first
        inner, parts = min(count, ROW), math.gcd(count, platform().devices)
        if parts > 1:  # XLA may split the batch, so each device must have whole rows.
            inner = max(n for n in range(1, ROW + 1) if count // parts % n == 0)
        states = arithmetic.device_apply(
            jump_table(stride * inner, -(-count // inner)), first._state()[..., None]
        )
        states = isolated(
            lambda: arithmetic.device_apply(
                jump_table(stride, inner)[:, :, :, None], states[..., None]
            )
        )
        return self._with_state(states.reshape(2, 3, -1)[..., :count])

    def _after_rounds(self, count: int, rounds: int) -> Self:
        """The generator for the round that follows so many of `count` uniforms each."""
        return self._skip(2 * count * LANE * rounds)

    def _next_round(self, count: int, active: Array) -> Self:
        return self._after_rounds(count, 1)

    def _unmoved_from(self, earlier: Self) -> Self:
        """With the very leaves of `earlier` that no draw changes, so that no loop carries them."""
        return self

    def _row_starts(self, width: int, rows: int, count: int, rounds: int) -> Array:
        """[words, rounds, rows]: the state at the start of each row, in each round."""
        # Each entry holds a word of both components, which halves the gathers.
        by_round = arithmetic.device_apply(
            jump_table(2 * count * LANE, rounds), self._state()[..., None]
        )
        by_round = isolated(lambda: by_round[..., None])
        table = jump_table(width, rows)[:, :, :, None]
        first, second = (
            arithmetic.dot([table[c, :, i] for i in range(3)], by_round[c], np.uint64(m))
            for c, m in enumerate(MODULI)
        )
        return first.astype(np.uint64) | second.astype(np.uint64) << np.uint64(32)

    def _at_row_starts(self, entries: Array) -> Self:
        """A batch of generators, from entries of `_row_starts` with the words first."""
        halves = [pair >> np.uint64(shift) for shift in (0, 32) for pair in entries]
        return self._replace(_words=tuple(half.astype(jnp.uint32) for half in halves))


@partial(jax.jit, inline=True)
def _by_component(rows: Numeric, words: tuple[Array, ...]) -> list[Array]:
    if rows.shape[-1] > 1 and not (platform().cheap_float64 or platform().in_thread):
        # XLA would widen the constants to 64 bits, and each product would take three instructions.
        rows = [[x | hidden_zero(words[0]) for x in row] for row in rows]
    return [
        arithmetic.dot(rows[c], words[3 * c : 3 * c + 3], np.uint64(m))
        for c, m in enumerate(MODULI)
    ]


@always_compiled(0, 3, 4)
def _each(
    change: Callable[..., Any], rng: MRG32k3a, numbers: tuple[Array, ...], *fixed: Any
) -> Any:
    """`change(rng, numbers, *fixed)` in 64-bit mode, elementwise, on each device's own part."""
    given, ranks = (rng, numbers), jax.tree.map(jnp.ndim, (rng, numbers))
    moved = in_x64_on_own_parts(lambda given: change(*_broadcast(given), *fixed), given, ranks)
    return also_varying(moved, varying_axes(moved))


def _broadcast(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, jnp.broadcast_arrays(*leaves))


@always_compiled()
def _jump_by_matrix(rng: MRG32k3a, matrix: Array) -> Any:
    def jump(rng: MRG32k3a, matrix: Array) -> MRG32k3a:
        matrix = matrix.reshape(matrix.shape + (1,) * len(rng._batch_shape()))
        return rng._with_state(arithmetic.apply(matrix, rng._state()))

    return in_x64_on_own_parts(lambda x: jump(*x), (rng, matrix), (jax.tree.map(jnp.ndim, rng), 0))


def _hashed(rng: MRG32k3a, data: Array, domain: Numeric) -> MRG32k3a:
    words = tuple(w * rng._valid() for w in child_words(rng._words, data, domain))
    return rng._replace(_words=words)


def _folded(rng: MRG32k3a, data: tuple[Array, ...]) -> MRG32k3a:
    return _hashed(rng, joined(data)[0], _FOLDED + (data[0] < 0).astype(jnp.uint64))


def _spawned(rng: MRG32k3a, index: tuple[Array, ...]) -> MRG32k3a:
    return _hashed(rng, joined(index)[0], np.uint64(_SPAWNED))


def _seed_words(seeds: Array) -> tuple[Array, ...]:
    return tuple(w * (seeds >= 0) for w in hashed_words([seeds.astype(np.uint64)], 0))


def _seeded(rng: MRG32k3a, seeds: tuple[Array]) -> MRG32k3a:
    return rng._replace(_words=_seed_words(*seeds))


@always_compiled(1)
def _spawn(rng: MRG32k3a, n: int) -> Any:
    return _each(
        _spawned, jax.tree.map(lambda x: x[..., None], rng), (jnp.arange(n, dtype=jnp.uint32),)
    )


def _jumped(rng: MRG32k3a, k: tuple[Array, ...], unit: int, limit: int | None) -> MRG32k3a:
    """Jump k units. A k outside [0, limit) gives the invalid zero state."""
    (n, bits), state = joined(k), rng._state()
    if limit:
        bits = min(bits, limit.bit_length() - 1)
    elif k[0].dtype.kind == "i":
        back = jump_matrix(-unit << bits - 1).reshape(2, 3, 3, *[1] * n.ndim)
        state, n = arithmetic.device_apply(back, state), n + np.uint64(1 << bits - 1)
    state = arithmetic.jump(state, n, unit, bits)
    return rng._with_state(jnp.where(n < limit, state, 0) if limit else state)
