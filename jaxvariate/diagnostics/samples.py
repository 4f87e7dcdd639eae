"""What the statistical tests take, and what they give."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.bases.univariate import Univariate
from ..distributions.continuous.uniform import Uniform
from ..generators.base import Generator
from ..inputs.arguments import as_index
from ..inputs.intake import as_numbers
from ..tracing.concrete import is_traced
from ..tracing.types import FLOAT32, FLOAT64, Array, Numeric

# Divisible by 2 and 3, so that tuples do not straddle batches.
BATCH = 3 * 2**19

_P = ParamSpec("_P")
_T = TypeVar("_T")


class Result(NamedTuple):
    """The outcome of one test. A small `pvalue` is evidence against the source.

    Args:
        name: The test's.
        statistic: Its statistic, as a float.
        pvalue: The chance of one as extreme from a good source.
        n: The size of the sample.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> print(diagnostics.runs_test(rng, n=1000))
        Runs up and down: statistic 683, p-value 0.211, n = 1,000
    """

    name: str
    statistic: float
    pvalue: float
    n: int

    def __repr__(self) -> str:
        name, statistic, pvalue, n = self
        return f"{name}: statistic {statistic:.5g}, p-value {pvalue:.3g}, n = {n:,}"


def in_double_precision(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """A decorator that turns x64 on, so that a result does not depend on JAX's mode."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return call


def is_source(x: Any) -> bool:
    return isinstance(x, Generator) or (
        isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jax.dtypes.prng_key)
    )


def check_law(dist: Any, name: str = "dist") -> None:
    if not isinstance(dist, Univariate) or dist.batch_shape or dist.event_shape:
        raise TypeError(f"{name} must be one univariate jaxvariate law, got {dist!r:.80}")


def as_the_law_holds(x: Numeric, law: Univariate) -> Array:
    """Values rounded as the law's own were, so that they meet its points and its ends."""
    single = any(leaf.dtype == FLOAT32 for leaf in jax.tree.leaves(law))
    with np.errstate(over="ignore"):
        return x.astype(FLOAT32).astype(FLOAT64) if single and x.dtype.kind == "f" else x


def onto_the_atoms(x: Numeric, law: Univariate) -> Numeric:
    """Data that differ from an atom only by float32's rounding, whichever was rounded, as that."""
    if not law._may_have_atoms:
        return x
    with np.errstate(over="ignore"):
        single = x.astype(FLOAT32)
        x = np.where(law._evaluate("_is_atom", x=single) > 0, single, x)
        for end in map(float, law.support()):
            if law._evaluate("_is_atom", x=end) > 0:
                x = np.where(single == np.float32(end), end, x)
    return x


class Sample:
    """Values in checked batches: from an array, or n fresh ones from a generator or a key."""

    def __init__(self, x: Any, n: int | None, least: int, dist: Any = None) -> None:
        if is_traced(x):
            raise TypeError("diagnostics need concrete values; call them outside jit")
        self._dist, self.is_array = dist, not is_source(x)
        if self.is_array == (n is not None):
            raise TypeError("give n with a generator or a key, and not with an array")
        self._x = (
            np.asarray(as_numbers("the sample", x, exact=True)).ravel() if self.is_array else x
        )
        self.dtype = self._x.dtype if self.is_array else FLOAT64
        self.n = len(self._x) if n is None else as_index("n", n, 0)
        if self.n < least:
            fault = f"too short, at {self.n} values" if self.n else "empty"
            raise ValueError(f"the sample is {fault}: this test needs {least}")
        self.low, self.high = np.inf, -np.inf

    def __iter__(self) -> Iterator[Numeric]:
        source: Any = self._x
        if isinstance(source, Generator):
            source._check_before(self.n)
        for start in range(0, self.n, BATCH):
            size = min(BATCH, self.n - start)
            if self.is_array:
                batch = source[start : start + size]
            elif self._dist is None and isinstance(source, Generator):
                batch, source = source.random(size)
            else:
                batch, source = (self._dist or Uniform()).sample(source, size)
            batch = np.asarray(batch)
            batch = batch if batch.dtype.kind in "iu" else batch.astype(np.float64)
            batch = onto_the_atoms(batch, self._dist) if self._dist and self.is_array else batch
            low, high = batch.min().item(), batch.max().item()
            if bad := np.count_nonzero(~np.isfinite(batch)):
                raise ValueError(
                    f"the sample holds NaN or infinite values: {bad} of its first {start + size}"
                )
            self.low, self.high = min(self.low, low), max(self.high, high)
            yield batch
        if self.low == self.high:
            raise ValueError(f"the sample is constant: every value is {self.low}")

    def overlapping(self, shared: int) -> Iterator[Numeric]:
        """Batches that each start with the last `shared` values of the one before."""
        carried = None
        for batch in self:
            batch = batch if carried is None else np.concatenate([carried, batch])
            carried = batch[-shared:]
            yield batch
