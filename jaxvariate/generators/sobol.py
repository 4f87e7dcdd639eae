"""Sobol points."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import mark
from ..inputs.arguments import as_dtype, as_index, check_size
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import isolated
from ..tracing.pytree import Pytree, describe
from ..tracing.types import Array, ArrayLike, DType, DTypeLike
from .keys import Rng, check_after, check_before, using
from .seeding import hashed_bits

BITS = 32


@functools.lru_cache(maxsize=16)
def directions(dimension: int) -> Array:
    """[bit, dimension]: the direction numbers of Joe and Kuo (2008), from SciPy's table.

    Its public way to them would step through 2^31 points.
    """
    from scipy.stats import qmc

    return qmc.Sobol(dimension, scramble=False, bits=BITS)._sv.T.astype(np.uint32)


class Sobol(Pytree):
    """Quasi-random points in the unit cube, with the direction numbers of Joe and Kuo (2008).

    Args:
        dimension: From 1 to 21,201.
        scramble: Whether each draw has a fresh random triangular matrix and digital shift, after
            Matoušek (1998). Then every point is uniform, and `replicate` gives an honest error.
            Otherwise they are the published points, the first of which is the origin.

    Raises:
        ValueError: For a dimension outside that range.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> jv.Sobol(2, scramble=False).sample(rng, 4)[0].tolist()
        [[0.0, 0.0], [0.5, 0.5], [0.75, 0.25], [0.25, 0.75]]
    """

    _static = ("dimension", "scramble")
    dimension: int
    scramble: bool

    def __init__(self, dimension: int, scramble: bool = True) -> None:
        self._set(dimension=as_index("dimension", dimension, 1, 21_201), scramble=bool(scramble))

    def sample(
        self, rng: Rng, n: int, *, dtype: DTypeLike = None, start: ArrayLike = 0
    ) -> tuple[jax.Array, Rng]:
        """Points `start` to `start + n - 1`, of 2^32 in all.

        Pieces drawn from the same `rng` belong to one scrambling. A whole set is evenly spread only
        if its size is a power of two, and others give a warning.

        Args:
            rng: A generator or a JAX key. Unscrambled points leave it unused.
            n: How many points.
            dtype: A float type; by default, JAX's.
            start: The number of the first. It may be traced.

        Returns:
            `(points, rng)`, with points of shape `(n, dimension)`. Scrambled ones lie strictly
            inside the cube.

        Raises:
            ValueError: If the points would run past the last.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> u, rng = jv.Sobol(3).sample(rng, 1024)
            >>> print(f"{u.prod(1).mean():.3f}")
            0.125
        """
        n = as_index("n", n, 1, 2**BITS)
        check_size((n, self.dimension))
        if not is_traced(start):
            start = np.uint32(as_index("start", start, 0, 2**BITS - n))
        elif start.ndim or start.dtype.kind not in "iu":
            raise TypeError(f"start must be one integer, got {describe(start)}")
        if n & (n - 1) and not is_traced(start) and start == 0:
            warnings.warn(
                f"Sobol points need n to be a power of two, got {n}", RuntimeWarning, stacklevel=2
            )
        if not self.scramble:
            return _sample(None, start, self.dimension, n, as_dtype(dtype))[0], rng
        check_before(rng, 2)
        points, later = _sample(rng, start, self.dimension, n, as_dtype(dtype))
        check_after(later)
        return points, later


@always_compiled(2, 3, 4)
def _sample(rng: Any, start: Array, dimension: int, n: int, dtype: DType) -> tuple[Array, Any]:
    def points(words: Array, later: Any, start: Array) -> Array:
        start = start.astype(jnp.int64)
        good = (start >= 0) & (start <= 2**BITS - n) & (later is None or later._valid())
        return mark(_points(words, start, dimension, n, dtype), good)

    def draw(generator: Any) -> tuple[Array, Any]:
        words, later = generator._read((2,), None)
        return in_x64(points, words, later, start), later

    return (in_x64(points, None, None, start), None) if rng is None else using(rng, draw)


def _xor(values: Array, axis: int) -> Array:
    return lax.reduce(values, np.uint64(0), lax.bitwise_xor, (axis,))


def _scrambling(words: Array, dimension: int) -> tuple[Array, Array]:
    """The direction numbers and the first point, as fractions of 2^64."""
    if words is None:
        return directions(dimension).astype(np.uint64) << np.uint64(64 - BITS), np.uint64(0)
    seed = words[0].astype(jnp.uint64) << 32 | words[1]
    # Counters run over a dimension's own numbers first, so adding dimensions changes none.
    counters = jnp.arange(dimension * (BITS + 1), dtype=jnp.uint64).reshape(dimension, -1).T
    random, digit = hashed_bits(seed, counters), np.arange(BITS, dtype=np.uint64)[:, None]
    columns = (random[:-1] | np.uint64(2**63)) >> digit
    present = (jnp.asarray(directions(dimension))[:, None] >> (BITS - 1 - digit)) & 1 == 1
    return _xor(jnp.where(present, columns, 0), 1), random[-1]


def _points(words: Array, start: Array, dimension: int, n: int, dtype: DType) -> Array:
    directions, first = isolated(lambda: _scrambling(words, dimension))

    def combined(index: Array, used: int) -> Array:
        """Point i is the sum of the directions in its Gray code, which is linear in i."""
        bits = ((index ^ index >> 1)[:, None] >> jnp.arange(used)) & 1 == 1
        return _xor(jnp.where(bits[..., None], directions[:used], 0), 1)

    half = (n - 1).bit_length() // 2
    width = 1 << half
    low = isolated(lambda: combined(jnp.arange(width), half + 1) ^ first)
    high = isolated(
        lambda: combined((start // width + jnp.arange(-(-n // width) + 1)) * width, BITS)
    )

    def as_uniform() -> Array:
        cells = ((high[:, None] ^ low) >> 12).astype(jnp.int64).astype(jnp.float64)
        u = (cells + (0.0 if words is None else 0.5)) * 2.0**-52
        return jnp.minimum(u.astype(dtype), 1 - jnp.finfo(dtype).epsneg)

    return lax.dynamic_slice_in_dim(isolated(as_uniform).reshape(-1, dimension), start % width, n)
