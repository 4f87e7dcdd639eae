"""What every generator offers: to users, and to the samplers above it."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.batches import Batched
from ..arrays.chunks import Grid, fill, grid_for
from ..arrays.eager_sizes import cut, on_one_device, size_to_draw
from ..arrays.marks import mark
from ..arrays.words import as_word
from ..inputs.arguments import as_dtype, as_shape
from ..numerics.probability import Probability
from ..tracing.compiling import always_compiled
from ..tracing.concrete import holds_values, is_traced, namespace, on_host
from ..tracing.extension.ledger import entered
from ..tracing.extension.scope import outside_tracing
from ..tracing.extension.watching import note_draw
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import isolated
from ..tracing.types import Array, DType, DTypeLike, Shape, ShapeLike, is_symbolic
from . import saved
from .threads import by_kernel, may_launch

# Below this many elements, set-up and control flow cost more than they save.
FEW = 32

# One round of uniforms: source(i) is the i-th uniform of every element of a grid. A slice
# gives several on a new first axis. They are computed where they are used, so they fuse.
Source = Callable[[int | slice], Probability]


class Generator(Batched):
    """An immutable state. Each draw returns its values and the next state.

    Use `MRG32k3a` unless you are teaching or reproducing old work. A batch of generators has `len`
    and indexing, and is drawn from under `jax.vmap`. None is fit for cryptography.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> first, later = rng.random()
        >>> print(first == rng.random()[0], first == later.random()[0])
        True False
    """

    # With lanes, element i reads position i of as many far-apart subsequences as it needs.
    # Without, elements take the numbers of the one sequence in turn.
    _has_lanes: ClassVar[bool] = False
    # A leaf, so that plain and antithetic generators can share a batch or a `cond`.
    _antithetic: Array

    def raw(self, shape: ShapeLike = ()) -> tuple[jax.Array, Self]:
        """The generator's own integers, in order.

        Args:
            shape: An integer, a tuple or a list.

        Returns:
            `(values, rng)`. The values are uint32, or uint64 for a modulus above 2^32.

        Raises:
            ValueError: For a batch of generators outside `jax.vmap`, or uint64 with x64 off.

        Example:
            >>> import jaxvariate as jv
            >>> jv.LCG(17, 43, 100, 27).raw(3)[0].tolist()
            [2, 77, 52]
        """
        values, later = self._read(as_shape(shape), self._raw_dtype())
        return entered(values, self), later

    def random(self, shape: ShapeLike = (), dtype: DTypeLike = None) -> tuple[jax.Array, Self]:
        """The generator's published uniforms, in order. None is rounded up to 1.

        Args:
            shape: An integer, a tuple or a list.
            dtype: A float type; by default, JAX's.

        Returns:
            `(values, rng)`.

        Raises:
            ValueError: For a batch of generators outside `jax.vmap`, or float64 with x64 off.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.MRG32k3a.from_r_seed(123).random(2)[0].round(4))
            [0.1664     0.38979998]
        """
        values, later = self._read(as_shape(shape), as_dtype(dtype))
        return entered(values, self, continuous=True), later

    @abstractmethod
    def advance(self, n: Any) -> Self:
        """Jump ahead, in O(log n) time.

        Args:
            n: How many numbers to skip. It may be traced.

        Returns:
            A generator of the same kind.

        Raises:
            ValueError: For a negative n, which only `MRG32k3a` takes.

        Example:
            >>> import jaxvariate as jv
            >>> jv.LCG(17, 43, 100, 27).advance(2).raw()[0].item()
            52
        """

    def antithetic(self) -> Self:
        """This generator's twin, which gives 1 − u. Its raw integers do not change.

        Returns:
            A generator of the same kind.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.Replay([0.25]).antithetic().random()[0])
            0.75
        """
        return self._replace(
            _antithetic=namespace(self._antithetic).asarray(~on_host(self._antithetic))
        )

    def key(self) -> tuple[jax.Array, Self]:
        """A JAX key made from the next four numbers, for libraries that need one.

        Returns:
            `(key, rng)`, with a typed key.

        Example:
            >>> import jax, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> key, rng = rng.key()
            >>> jax.random.normal(key, (2,)).shape
            (2,)
        """
        words, rng = self._read((4,), None)
        return _key_from(words), rng

    def to_json(self) -> str:
        """The whole state as versioned JSON, which every later release can load.

        Returns:
            A string for `Generator.from_json`.

        Raises:
            TypeError: Under tracing.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.Generator.from_json(jv.LCG(17, 43, 100, 27).to_json()))
            LCG(a=17, c=43, m=100, seed=27)
        """
        if is_traced(self):
            raise TypeError("a traced generator cannot be saved; return it from jit first")
        fields = {"type": type(self).__name__, "antithetic": self._saved_flags()}
        return saved.written(fields | self._saved())

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Load what `to_json` wrote, in this or any earlier release.

        Args:
            text: A string or bytes.

        Returns:
            The generator that was saved.

        Raises:
            ValueError: If the text is damaged, of another type or from a later format.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> jv.Generator.from_json(rng.to_json()).to_state() == rng.to_state()
            True
        """
        fields = saved.read(text)
        kinds = {kind.__name__: kind for kind in _final_classes(cls)}
        name, antithetic = str(fields.pop("type", None)), fields.pop("antithetic", None)
        if name not in kinds:
            raise ValueError(f"the saved generator's type is {name!r}, not one of {sorted(kinds)}")
        try:
            if (flags := np.asarray(antithetic)).dtype != bool:
                raise TypeError(f"'antithetic' must be true or false, got {antithetic!r}")
            rng = kinds[name]._load(**fields)
            return rng._replace(_antithetic=np.broadcast_to(flags, rng._batch_shape()))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the saved {name} is damaged: {error}") from None

    def _saved_flags(self) -> Any:
        """One flag, or one for each member of a mixed batch."""
        flags = np.asarray(self._antithetic)
        return flags.tolist() if flags.any() != flags.all() and flags.size else bool(flags.any())

    def _read(self, shape: Shape, dtype: DType | None) -> tuple[jax.Array, Self]:
        self._check_before(count := math.prod(shape))
        if count:
            note_draw(self)
        if self._has_lanes and dtype is not None and outside_tracing() and on_one_device(self):
            drawn = size_to_draw(dtype, count)
            if drawn != count:
                return cut(_read(self, (drawn,), dtype)[0], count, shape), self.advance(count)
        values, rng = _read(self, shape, dtype)
        rng._check_after()
        return values, rng

    def _check_before(self, count: int) -> None:
        """Called outside the compiled code before a draw of at least `count` numbers."""
        if batch := self._batch_shape():
            raise ValueError(
                f"this generator is a batch of shape {batch}; draw from it under jax.vmap"
            )
        if not is_symbolic(count) and count > 1 and count > (period := self._known_period()):
            warnings.warn(
                f"this draw takes {count} numbers from a generator whose period is at most "
                f"{period}, so they repeat",
                RuntimeWarning,
                stacklevel=4,
            )

    def _check_after(self) -> None:
        """Called outside the compiled code on the state that a draw returned."""

    def _shown(self) -> dict[str, Any]:
        if not holds_values(self):
            return {"batch_shape": getattr(self._antithetic, "shape", ())}
        flags = {"antithetic": self._saved_flags()} if np.any(self._antithetic) else {}
        return self._summary() | flags

    def _summary(self) -> dict[str, Any]:
        """What `repr` shows of a concrete state."""
        return {"batch_shape": shape} if (shape := self._batch_shape()) else self._saved()

    def _batch_shape(self) -> Shape:
        return np.shape(self._antithetic)

    def _known_period(self) -> float:
        """The period, or an upper bound on it."""
        return math.inf

    @abstractmethod
    def _raw_dtype(self) -> DType:
        """The dtype of what `raw` returns."""

    @abstractmethod
    def _saved(self) -> dict[str, Any]:
        """The fields of its JSON, other than the kind and the version."""

    @classmethod
    def _load(cls, **fields: Any) -> Self:
        return cls(**fields)

    # The rest runs in 64-bit mode, under tracing.

    @abstractmethod
    def _valid(self) -> Array:
        """Whether the state is good. One made from bad traced arguments gives marked draws."""

    @abstractmethod
    def _skip(self, n: Any) -> Self:
        """Advance by a Python integer or a traced non-negative one."""

    @abstractmethod
    def _outputs(self, grid: Grid) -> Callable[[], Array]:
        """Prepare the next outputs; the function returned computes them, fusibly."""

    @abstractmethod
    def _published(self, outputs: Array) -> Array:
        """The float64 uniforms that the generator's definition makes of its outputs."""

    def _probability(self, outputs: Array) -> Probability:
        """For a generator that is read in order: its outputs in float64, with neither tail 0."""
        raise NotImplementedError

    def _source(self, grid: Grid, count: int, dtype: DType, active: Array | None = None) -> Source:
        """`count` uniforms for each element, or for each active one."""
        needed = grid_for(grid.rows * grid.width * count)
        table = needed.flatten(isolated(self._outputs(needed))).reshape(-1, count)
        if active is not None:
            table = table[jnp.maximum(jnp.cumsum(active.ravel()) - 1, 0)]
        outputs = table.T.reshape(count, *grid.shape)

        def source(index: int | slice) -> Probability:
            p, q = (
                jnp.maximum(x.astype(dtype), jnp.finfo(dtype).tiny)
                for x in self._probability(outputs[index])[:2]
            )
            return Probability(p, q).flipped_where(self._antithetic)

        return source

    def _next_round(self, count: int, active: Array) -> Self:
        """The state whose `_source` follows this one's."""
        return self._skip(count * jnp.sum(active))


def _final_classes(kind: Any) -> list[Any]:
    children = [child for child in kind.__subclasses__() if not child.__name__.startswith("_")]
    return [final for child in children for final in _final_classes(child)] or [kind]


@always_compiled(1, 2)
def _read(rng: Generator, shape: Shape, dtype: DType | None) -> tuple[Array, Generator]:
    """Uniforms for a float dtype, integers for an integer one, and key material for None."""
    size = math.prod(shape)

    def convert(rng: Generator, outputs: Array) -> Array:
        if dtype is not None and dtype.kind == "u":
            return (as_word(outputs) if rng._has_lanes else outputs).astype(dtype)
        u = jnp.minimum(rng._published(outputs), 1 - 2.0**-53)
        u = jnp.where(rng._antithetic, 1 - u, u)
        if dtype is None:
            return (u * (2**32 - 1)).astype(jnp.uint32)
        return jnp.minimum(u.astype(dtype), 1 - jnp.finfo(dtype).epsneg)

    def piece(rng: Generator, start: Any, count: int) -> Array:
        grid = grid_for(count)
        outputs, valid = rng._skip(start)._outputs(grid), rng._valid()

        def compute() -> Array:
            return mark(convert(rng, outputs()), valid)

        return grid.flatten(compute() if count <= FEW else isolated(compute))

    def by_xla(rng: Generator, *_: Any) -> Array:
        return fill(size, partial(piece, rng), fused=rng._has_lanes)

    def element(rng: Generator, *_: Any) -> tuple[Array, Generator]:
        return piece(rng, 0, 1).reshape(()), rng._skip(1)

    def read(rng: Generator) -> tuple[Array, Generator]:
        if is_symbolic(size):
            values = jax.vmap(lambda start: piece(rng, start, 1))(jnp.arange(size))
            return values.reshape(shape), rng._skip(jnp.asarray(size))
        if may_launch(rng) and size > FEW:
            values = by_kernel(element, by_xla, size, rng, ())
        else:
            values = by_xla(rng) if size else jnp.zeros(0, dtype)
        return values.reshape(shape), rng._skip(size)

    return in_x64(read, rng)


@always_compiled()
def _key_from(words: Array) -> jax.Array:
    key = jax.random.key(0)
    for word in words:
        key = jax.random.fold_in(key, word)
    return key
