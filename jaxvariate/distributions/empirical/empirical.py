"""Resampling of data."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ...core.arguments import FLOAT64, namespace
from ...core.data import as_data
from ...core.types import Array, ArrayLike, DType, Shape
from ...engine.kernel import Kernel
from ...numerics.elementary import log
from ...numerics.probability import Probability
from ..discrete.discrete_uniform import DiscreteUniform, cell_of
from ..finite import Finite
from ..univariate import invert


class Empirical(Finite):
    """Resamples `data` with replacement: its values, or its rows if it has more axes.

    Values are kept sorted, so that draws are monotone in u. Rows have no `cdf` or `icdf`.
    """

    _children = _shared = ("data", "_ok")
    _support_parameters = ("data",)
    data: Array
    _ok: Array

    def __init__(self, data: ArrayLike) -> None:
        data = as_data("data", data)
        xp = namespace(data)
        self._store_tables(
            data=xp.sort(data) if data.ndim == 1 else data, _ok=xp.isfinite(data).all()
        )

    @property
    def event_shape(self) -> Shape:
        return self.data.shape[1:]

    @property
    def _points(self) -> Array:
        return self.data

    def _valid(self) -> Array:
        return self._ok

    def _draw(self, rng: Any, shape: Shape, dtype: DType, method: str) -> tuple[Array, Any]:
        last = jnp.where(self._ok, len(self.data) - 1, -1).astype(jnp.int32)
        places = DiscreteUniform._unchecked(low=np.int32(0), high=last)
        index, rng = places._draw(rng, shape, np.dtype("int32"), method)
        return self._read(index, dtype), rng

    def _evaluate(self, formula: str, **points: ArrayLike) -> Array:
        if self.event_shape and points and formula != "_log_prob":
            raise TypeError("an Empirical law on rows has no distribution function")
        return super()._evaluate(formula, **points)

    def _proposal(self) -> Kernel:
        return Kernel(invert, event_shape=self.event_shape, precise=True)

    def _index(self, u: Probability) -> Array:
        return cell_of(u, len(self.data)).astype(jnp.int32)

    def _before(self, index: Array) -> Probability:
        index, size = index.astype(FLOAT64), len(self.data)
        return Probability(index / size, (size - index) / size)

    def _log_prob(self, x: Array) -> Array:
        if self.event_shape:
            axes = tuple(range(-len(self.event_shape), 0))
            count = (jnp.expand_dims(x, axes[0] - 1) == self.data).all(axes).sum(-1)
            return log(count / len(self.data))
        count = (self._place(x, "right") - self._place(x, "left")).astype(FLOAT64)
        return jnp.where(x == x, log(count / len(self.data)), x)

    def _mean(self) -> Array:
        return self.data.astype(FLOAT64).mean(0)

    def _variance(self) -> Array:
        return self.data.astype(FLOAT64).var(0)
