"""Scrambled Sobol points."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import as_dtype, as_index, check_size
from ..core.control import isolated
from ..core.extension.wide import wide
from ..core.marks import mark
from ..core.pytree import Pytree
from ..core.types import Array, DType, DTypeLike
from .keys import Rng, check_after, check_before, using
from .seeding import hashed_bits

_BITS = 32


@functools.lru_cache(maxsize=16)
def _directions(dimension: int) -> Array:
    """[bit, dimension]: the direction numbers of Joe and Kuo (2008), from SciPy's points.

    In Gray-code order, the step to point 2^k adds direction k, whatever point it starts from.
    """
    from scipy.stats import qmc

    engine, points = qmc.Sobol(dimension, scramble=False, bits=_BITS), [np.zeros(dimension)]
    for bit in range(_BITS):
        engine.num_generated = 2**bit
        points.append(engine.random(1)[0])
    integers = (np.stack(points) * 2.0**_BITS).astype(np.uint32)
    return integers[1:] ^ integers[:-1]


class Sobol(Pytree):
    """Quasi-random points in the unit cube, of up to 21,201 dimensions.

    Each draw is a fresh scrambling (a random triangular matrix and a digital shift, after
    Matoušek, 1998). So every point is uniform, and `replicate` gives an honest error.
    """

    _static = ("dimension",)
    dimension: int

    def __init__(self, dimension: int) -> None:
        self._set(dimension=as_index("dimension", dimension, 1, 21_201))

    def sample(self, rng: Rng, n: int, *, dtype: DTypeLike = None) -> tuple[jax.Array, Rng]:
        """The first n points, of shape (n, dimension), strictly inside the cube.

        They are evenly spread only when n is a power of two. Pass them through any `icdf`.
        """
        n = as_index("n", n, 1, 2**_BITS)
        check_size((n, self.dimension))
        check_before(rng, 2)
        if n & (n - 1):
            warnings.warn(
                f"Sobol points need n to be a power of two, got {n}", RuntimeWarning, stacklevel=2
            )
        points, later = _sample(rng, self.dimension, n, as_dtype(dtype))
        check_after(later)
        return points, later


@jax.jit(static_argnums=(1, 2, 3))
def _sample(rng: Array, dimension: int, n: int, dtype: DType) -> tuple[Array, Array]:
    def draw(generator: Array) -> tuple[Array, Array]:
        words, later = generator._read((2,), None)

        def scrambled(words: Array, later: Any) -> Array:
            return mark(_points(words, dimension, n, dtype), later._valid())

        return wide(scrambled, words, later), later

    return using(rng, draw)


def _xor(values: Array, axis: int) -> Array:
    return lax.reduce(values, np.uint64(0), lax.bitwise_xor, (axis,))


def _points(words: Array, dimension: int, n: int, dtype: DType) -> Array:
    seed = words[0].astype(jnp.uint64) << 32 | words[1]
    # Counters run over a dimension's own numbers first, so adding dimensions changes none.
    counters = jnp.arange(dimension * (_BITS + 1), dtype=jnp.uint64).reshape(dimension, -1).T
    random, digit = hashed_bits(seed, counters), np.arange(_BITS, dtype=np.uint64)[:, None]
    columns = (random[:-1] | np.uint64(2**63)) >> digit
    used = max((n - 1).bit_length(), 1)
    present = (_directions(dimension)[:used, None] >> (_BITS - 1 - digit)) & 1 == 1
    directions = _xor(jnp.where(present, columns, 0), 1)

    def combined(index: Array) -> Array:
        """Point i is the sum of the directions in its Gray code, which is linear in i."""
        bits = ((index ^ index >> 1)[:, None] >> jnp.arange(used)) & 1 == 1
        return _xor(jnp.where(bits[..., None], directions, 0), 1)

    width = 1 << used // 2
    low = isolated(lambda: combined(jnp.arange(width)) ^ random[-1])
    high = isolated(lambda: combined(jnp.arange(-(-n // width)) * width))

    def as_uniform() -> Array:
        u = (((high[:, None] ^ low) >> 12).astype(jnp.int64).astype(jnp.float64) + 0.5) * 2.0**-52
        return jnp.minimum(u.astype(dtype), 1 - jnp.finfo(dtype).epsneg)

    return isolated(as_uniform).reshape(-1, dimension)[:n]
