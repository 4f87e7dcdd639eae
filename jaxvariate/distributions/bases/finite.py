"""What laws made of finitely many points or pieces share."""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np

from ...arrays.marks import mark, overflowed
from ...inputs.arguments import as_dtype
from ...numerics.probability import Probability
from ...tables.search import take
from ...tracing.concrete import is_traced
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, Array, DType, DTypeLike, Numeric
from .univariate import Univariate


class ByPieces(Univariate):
    """A law whose tails are sums over pieces or points, and so are right at any x as they stand."""

    _has_formulas = True

    @abstractmethod
    def _tails_at(self, x: Array, side: str) -> Probability:
        """The probability up to x, which counts x itself if `side` is "right"."""

    def _quantile_anywhere(self, u: Probability) -> Array:
        return jnp.where((u.p >= 0) & (u.q >= 0), self._quantile(u), jnp.nan)

    def _log_tails_at(self, x: Array, side: str) -> tuple[Array, Array]:
        u = self._tails_at(x, side)
        return u.log_p(), u.log_q()

    def _cdf(self, x: Array) -> Array:
        return self._tails_at(x, "right").p

    def _sf(self, x: Array) -> Array:
        return self._tails_at(x, "right").q

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        return self._log_tails_at(x, "right")

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        return self._log_tails_at(x, "left")


class Finite(ByPieces):
    """A draw picks an index and then reads `_points`, which are sorted and may repeat."""

    _discrete = True

    @property
    @abstractmethod
    def _points(self) -> Array:
        """The values, sorted. They may repeat."""

    @abstractmethod
    def _index(self, u: Probability) -> Array:
        """The first index whose cumulative probability reaches u."""

    @abstractmethod
    def _before(self, index: Array) -> Probability:
        """The probability of the points before an index."""

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype, integers=self._points.dtype.kind != "f")

    def _reach(self) -> tuple[Numeric, Numeric]:
        if is_traced(self._points):
            return 0, 0
        ends = np.asarray(self._points)
        ends = ends if self.event_shape else ends[..., np.array([0, -1])]
        return ends, ends

    def _read(self, index: Array, dtype: DType) -> Array:
        """The points at indices that may be marked."""

        def read(points: Array, index: Array) -> Array:
            values = take(points, jnp.maximum(index, 0))
            cast = values.astype(dtype)
            if dtype.kind != "f":
                fits = (cast.astype(values.dtype) == values) & ((cast < 0) == (values < 0))
                cast = overflowed(cast, fits, values > 0)
            return mark(cast, index >= 0)

        return in_x64(read, self._points, index)

    def _support(self) -> tuple[Array, Array]:
        return self._points[0].astype(FLOAT64), self._points[-1].astype(FLOAT64)

    def _quantile(self, u: Probability) -> Array:
        return take(self._points, self._index(u)).astype(FLOAT64)

    def _place(self, x: Array, side: str) -> Array:
        return jnp.searchsorted(self._points.astype(FLOAT64), x, side).astype(jnp.int32)

    def _tails_at(self, x: Array, side: str) -> Probability:
        u = self._before(self._place(x, side))
        return Probability(jnp.where(x == x, u.p, x), jnp.where(x == x, u.q, x))

    def _offsets(self) -> Array:
        """The points less the least, which keeps the spread of large integers."""
        points = jnp.asarray(self._points)
        offsets = points - points.min(0) if points.dtype.kind != "f" else points
        return offsets.view(
            f"u{points.itemsize}" if points.dtype.kind == "i" else points.dtype
        ).astype(FLOAT64)

    def _candidates(self, first: Array, last: Array) -> tuple[Numeric, Numeric, Numeric]:
        points = self._points.astype(FLOAT64)
        return points, jnp.diff(points, prepend=-jnp.inf) > 0, True
