"""What the LCG, the combined LCG and the MRG share: they are all linear recurrences."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.chunks import Grid
from ..arrays.words import from_words, to_words
from ..inputs.arguments import as_integer
from ..numerics.modular import Multipliers
from ..numerics.probability import Probability
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import exact_quotient, isolated
from ..tracing.types import Array, ArrayLike, DType, require_x64
from .base import Generator
from .recurrence import Recurrence


class Classic(Generator):
    """Multipliers and moduli are static, since jump tables are built from them."""

    _children = ("_windows", "_ok", "_antithetic")
    _static: ClassVar[tuple[str, ...]] = ("_recurrences", "_divisor")
    _recurrences: tuple[Recurrence, ...]
    # For each recurrence, `order` consecutive values as uint32 pairs.
    _windows: tuple[Array, ...]
    _ok: Array
    _divisor: int

    def _start(self, recurrences: list[Recurrence], windows: list[Any], divisor: int) -> None:
        ok: Any = np.asarray(True)
        packed = []
        for recurrence, window in zip(recurrences, windows, strict=True):
            if is_traced(window):
                words, fits = in_x64(self._pack_traced(recurrence), window)
                ok = ok & fits
            else:
                words = to_words(np.array(window, np.uint64))
            packed.append(words)
        self._set(_recurrences=tuple(recurrences), _windows=tuple(packed), _ok=ok)
        self._set(_antithetic=np.asarray(False), _divisor=divisor)

    def _pack_traced(self, recurrence: Recurrence) -> Callable[[Any], tuple[Array, Array]]:
        def pack(values: Any) -> tuple[Array, Array]:
            window = jnp.stack([jnp.asarray(x).astype(jnp.uint64) for x in values])
            fits = jnp.all(jnp.stack([x >= 0 for x in values]))
            fits &= jnp.all(window <= np.uint64(recurrence.m - 1))
            window = self._complete(window)
            return to_words(window), fits & jnp.any(window != 0)

        return pack

    def _complete(self, seeds: Array) -> Array:
        """A whole window from traced seeds."""
        return seeds

    def advance(self, n: ArrayLike) -> Self:
        """Jump ahead, in O(log n) time.

        Args:
            n: How many numbers to skip, at least 0. It may be traced.

        Returns:
            A generator of the same kind.

        Raises:
            ValueError: For a negative n.

        Example:
            >>> import jaxvariate as jv
            >>> jv.LCG(17, 43, 100, 27).advance(2).raw()[0].item()
            52
        """
        if is_traced(n):
            if n.dtype.kind not in "iu" or n.ndim:
                raise TypeError(f"n must be one integer, got {n.dtype} of shape {n.shape}")
            return in_x64(lambda rng, n: rng._skip(n)._replace(_ok=rng._ok & (n >= 0)), self, n)
        steps = as_integer("n", n, 0)
        jumps = [Multipliers.of(r.power(steps), r.m) for r in self._recurrences]
        return _jump_by(self, jax.tree.map(to_words, jumps))

    def _integers(self) -> list[list[int]]:
        if self._batch_shape():
            raise ValueError("a batch of classic generators cannot be saved or shown as one")
        if not self._ok:
            raise ValueError("this generator was made from a bad traced seed or jump")
        return [from_words(np.asarray(window)).tolist() for window in self._windows]

    def _summary(self) -> dict[str, Any]:
        return super()._summary() if np.all(self._ok) else {"valid": False}

    def _raw_dtype(self) -> DType:
        if self._recurrences[0].m <= 2**32:
            return np.dtype("uint32")
        require_x64("raw output for a modulus above 2**32")
        return np.dtype("uint64")

    def _valid(self) -> Array:
        return self._ok

    def _moved(self, move: Callable[[int, Recurrence, Array], Array]) -> Self:
        parts = enumerate(zip(self._recurrences, self._windows, strict=True))
        return self._replace(
            _windows=tuple(to_words(move(i, r, from_words(w))) for i, (r, w) in parts)
        )

    def _skip(self, n: Any) -> Self:
        if isinstance(n, int) and n == 0:
            return self
        return self._moved(lambda _, recurrence, window: recurrence.jump(window, n))

    def _outputs(self, grid: Grid) -> Callable[[], Array]:
        pairs = list(zip(self._recurrences, self._windows, strict=True))
        starts = isolated(lambda: [r.row_starts(from_words(w), grid) for r, w in pairs])
        return lambda: self._combine(
            [r.rows(s, self._first(r), grid.width) for (r, _), s in zip(pairs, starts, strict=True)]
        )

    def _first(self, recurrence: Recurrence) -> int:
        """How far the next output is from the start of the window."""
        return recurrence.order

    def _combine(self, components: list[Array]) -> Array:
        return components[0]

    def _published(self, outputs: Array) -> Array:
        return exact_quotient(outputs.astype(jnp.float64), float(self._divisor))

    def _probability(self, outputs: Array) -> Probability:
        # An output of zero stands for the middle of its cell.
        half_cell = 0.5 / self._divisor
        above = np.uint64(self._divisor % 2**64) - outputs
        p = jnp.where(outputs == 0, half_cell, self._published(outputs))
        return Probability(p, jnp.where(outputs == 0, 1 - half_cell, self._published(above)))


@always_compiled()
def _jump_by(rng: Classic, jumps: list[Multipliers]) -> Any:
    def jump(rng: Classic, jumps: list[Multipliers]) -> Classic:
        jumps = jax.tree.map(from_words, jumps)
        return rng._moved(lambda i, recurrence, window: recurrence.jump_by(window, jumps[i]))

    return in_x64(jump, rng, jumps)


def as_modulus(name: str, m: Any) -> int:
    return as_integer(name, m, 2, 2**64)


def as_seed(name: str, seed: Any, low: int, m: int) -> Any:
    """A concrete integer in [low, m), or a traced one, which is checked on the device."""
    if not is_traced(seed):
        return as_integer(name, seed, low, m - 1)
    if seed.dtype.kind not in "iu" or seed.ndim:
        raise TypeError(f"{name} must be one integer, got {seed.dtype} of shape {seed.shape}")
    return seed


def as_list(name: str, values: Any) -> list[Any]:
    try:
        return list(values)
    except TypeError:
        raise TypeError(f"{name} must be a sequence of integers, got {values!r}") from None
