"""The seam by which a study chooses the uniforms that a model sees.

All runs of the model share one MRG32k3a, so jumps, lanes and children work as they always do. But
its outputs serve only as random keys, two for each uniform. A `Steering` makes each run's uniform
from those, from where the uniform lies, and from what the run holds of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.chunks import Grid
from ..arrays.words import as_word
from ..numerics.probability import Probability
from ..tracing.compiling import always_compiled
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import stored_if_many
from ..tracing.types import FLOAT64, Array, ArrayLike, DType, Numeric, Shape
from .base import Source
from .mrg32k3a import LANE, STREAM, SUBSTREAM, MRG32k3a
from .mrg32k3a_uniforms import Digits, coarse_uniform, fine_uniform
from .wide_integers import as_integers, halves_of, joined

# What a step of 2^32, a stream and a lane add to an origin. Any mixed odd numbers would do.
_BLOCK_STEP, _STREAM_STEP, _LANE_STEP = 0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35
# The origin of the numbers that are hashed into a JAX key, of which no small change is small.
HASHED_ORIGIN = np.uint32(2**32 - 1)


class Address(NamedTuple):
    """Where a uniform lies, as uint32 arrays that broadcast."""

    # Names a sequence: 0 for the model's own, k for its substream k, and a hash for any other.
    origin: Array
    position: Array
    # Independent and uniform, the same in every run, and different at every address.
    keys: tuple[Array, Array]


class Steering(Protocol):
    """A hashable chooser of uniforms. In one run, those at different addresses are independent."""

    @property
    def deep_tails(self) -> bool:
        """Whether a float32 uniform is to reach past 2^-33."""

    def fixed(self, run: Array, address: Address) -> Array:
        """A uniform times 2^64, as uint64."""


def steered(rng: MRG32k3a, steering: Steering, run: Numeric) -> MRG32k3a:
    zero = np.uint32(0)
    return _Steered._unchecked(
        _words=rng._words,
        _antithetic=rng._antithetic,
        _origin=zero,
        _position=zero,
        _run=run,
        _steering=steering,
    )


def unsteered(rng: Any) -> MRG32k3a:
    """An ordinary generator that follows from a key or from any MRG32k3a."""
    if isinstance(rng, _Steered):
        rng = rng.key()[0]
    return rng if isinstance(rng, MRG32k3a) else MRG32k3a.from_key(rng)


def _origin_step(n: int) -> int:
    """What the part of a jump from 2^32 up adds to an origin."""
    lanes, streams, substreams = n // LANE, n % LANE // STREAM, n % STREAM // SUBSTREAM
    blocks = n % SUBSTREAM >> 32
    return (lanes * _LANE_STEP + streams * _STREAM_STEP + substreams + blocks * _BLOCK_STEP) % 2**32


def _shifted(origin: Array, position: Numeric, k: Numeric, unit: int) -> tuple[Array, Array]:
    """The address after k jumps of a unit. In 64-bit mode, a negative k is its two's complement."""
    k = jnp.asarray(k).astype(np.uint64)
    total = position.astype(np.uint64) + k * np.uint64(unit % 2**32)
    steps = k * np.uint64(_origin_step(unit)) + (total >> 32) * np.uint64(_BLOCK_STEP)
    return origin + steps.astype(np.uint32), total.astype(np.uint32)


@always_compiled(3)
def _after_jumps(origin: Array, position: Array, k: tuple[Array, ...], unit: int) -> Any:
    return in_x64(lambda *x: _shifted(x[0], x[1], joined(x[2])[0], unit), origin, position, k)


class _Steered(MRG32k3a):
    _children = (*MRG32k3a._children, "_origin", "_position", "_run")
    _static = ("_steering",)
    _origin: Array
    _position: Array
    # It may have an axis after the batch's.
    _run: Array
    _steering: Steering

    def _plain(self) -> MRG32k3a:
        return MRG32k3a._unchecked(_words=self._words, _antithetic=self._antithetic)

    def _at(self, plain: MRG32k3a, origin: Array, position: Array, new_axis: bool = False) -> Self:
        """The steered generator with the words of `plain`, whose batch may be larger."""
        batch, own = plain._batch_shape(), len(self._batch_shape())
        run = jnp.expand_dims(self._run, own) if new_axis else self._run
        if batch != self._batch_shape():
            run = jnp.broadcast_to(run, batch + self._run.shape[own:])
            origin, position = (jnp.broadcast_to(x, batch) for x in (origin, position))
        return self._replace(
            _words=plain._words,
            _antithetic=plain._antithetic,
            _origin=origin,
            _position=position,
            _run=run,
        )

    def _jumped(self, plain: MRG32k3a, k: ArrayLike, unit: int) -> Self:
        if isinstance(k, int | np.integer):
            k, unit = -1 if k < 0 else 1, abs(int(k)) * unit
        k = halves_of(as_integers("k", k))
        return self._at(plain, *_after_jumps(self._origin, self._position, k, unit))

    def _child(self, plain: MRG32k3a, new_axis: bool = False) -> Self:
        origin = plain._words[0]
        return self._at(plain, origin, jnp.zeros_like(origin), new_axis)

    def advance(self, n: ArrayLike) -> Self:
        return self._jumped(self._plain().advance(n), n, 1)

    def stream(self, k: ArrayLike) -> Self:
        return self._jumped(self._plain().stream(k), k, STREAM)

    def substream(self, k: ArrayLike) -> Self:
        return self._jumped(self._plain().substream(k), k, SUBSTREAM)

    def spawn(self, n: int) -> tuple[Self, Self]:
        return self._child(self._plain().spawn(n)[0], new_axis=True), self.advance(1)

    def fold_in(self, data: ArrayLike) -> Self:
        return self._child(self._plain().fold_in(data))

    def key(self) -> tuple[jax.Array, Self]:
        return MRG32k3a.key(self._replace(_origin=HASHED_ORIGIN))[0], self.advance(4)

    def to_state(self) -> Any:
        raise TypeError("inside quasi or rare_event, a generator is more than its six words")

    def _unmoved_from(self, earlier: Self) -> Self:
        return self._replace(_run=earlier._run)

    def _read(self, shape: Shape, dtype: DType | None) -> tuple[jax.Array, Self]:
        values, later = super()._read(shape, dtype)
        return values, later._unmoved_from(self)

    def _skip(self, n: Any) -> Self:
        if isinstance(n, int) and not n:
            return self
        k, unit = (1, n) if isinstance(n, int) else (n, 1)
        return self._at(self._plain()._skip(n), *_shifted(self._origin, self._position, k, unit))

    def _jumped_by(self, k: Array, unit: int, bits: int) -> Self:
        plain = self._plain()._jumped_by(k, unit, bits)
        return self._at(plain, *_shifted(self._origin, self._position, k, unit))

    def _strided(self, start: Any, stride: int, count: int | None = None) -> Self:
        k = start if count is None else start + jnp.arange(count)
        # By itself, since JAX 0.10 would take its words to differ between the runs of a `vmap`.
        if isinstance(start, int):
            plain = in_x64(lambda own: own._strided(start, stride, count), self._plain())
        else:
            plain = in_x64(lambda own, k: own._strided(k, stride, count), self._plain(), start)
        return self._at(plain, *_shifted(self._origin, self._position, k, stride))

    def _row_starts(self, width: int, rows: int, count: int, rounds: int) -> Array:
        start = _shifted(self._origin, self._position, np.arange(rounds)[:, None], 2 * count * LANE)
        origin, position = (x.astype(np.uint64) for x in _shifted(*start, np.arange(rows), width))
        words = self._plain()._row_starts(width, rows, count, rounds)
        return jnp.concatenate([words, (origin << 32 | position)[None]])

    def _at_row_starts(self, entries: Array) -> Self:
        origin, position = (entries[-1] >> 32).astype(np.uint32), entries[-1].astype(np.uint32)
        return super()._at_row_starts(entries[:-1])._replace(_origin=origin, _position=position)

    def _digits(self, grid: Grid, count: int) -> Callable[[int | slice], Digits]:
        lanes = self._plain()._lanes(grid, 2 * count, LANE)
        places = jnp.arange(grid.rows * grid.width, dtype=np.uint32).reshape(grid.shape)

        def digits(index: int | slice) -> Digits:
            numbers = np.arange(count, dtype=np.uint64)[index]
            if isinstance(index, int):
                pair: Any = 2 * index, 2 * index + 1
            else:
                start, stop, _ = index.indices(count)
                pair, numbers = (
                    [slice(2 * start + k, 2 * stop, 2) for k in (0, 1)],
                    numbers[:, None, None],
                )
            first, second = (stored_if_many(as_word(lanes(lane))) for lane in pair)
            origin = self._origin + (numbers * np.uint64(2 * _LANE_STEP)).astype(np.uint32)
            address = Address(origin, self._position + places, (first, second))
            return Digits(*map(as_word, Digits.of_fixed(self._steering.fixed(self._run, address))))

        return digits

    def _outputs(self, grid: Grid) -> Callable[[], Array]:
        digits = self._digits(grid, 1)
        return lambda: digits(0).high + 1

    def _source(self, grid: Grid, count: int, dtype: DType, active: Array | None = None) -> Source:
        digits = self._digits(grid, count)

        def source(index: int | slice) -> Probability:
            own = digits(index)
            if dtype == FLOAT64:
                return fine_uniform(
                    stored_if_many(own.high), stored_if_many(own.low), self._antithetic
                )
            if not self._steering.deep_tails:
                return coarse_uniform(stored_if_many(own.high), self._antithetic)
            signed = stored_if_many(own.single().signed)
            return Probability.from_signed(jnp.where(self._antithetic, -signed, signed))

        return source
