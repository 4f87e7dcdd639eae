"""Resampling of data."""

import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.declarations import table
from ...engine.laws.law import DRAWING
from ...engine.laws.parameters import Axes
from ...engine.laws.tabulated import Tabulated
from ...engine.sampling.draw import draw
from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe
from ...extend import Array, Probability, parameter, setting
from ...generators.base import Generator
from ...inputs.data import as_data
from ...numerics.elementary import log
from ...numerics.running_sum import pooled_at
from ...tables.sorting import sorted_by
from ...tables.steps import Steps, as_weights, shares
from ...tracing.concrete import namespace
from ...tracing.derivatives import undifferentiable
from ...tracing.types import FLOAT64, ArrayLike, DType, Shape
from ..bases.finite import Finite
from ..bases.univariate import invert
from ..discrete.discrete_uniform import cell_of, uniform_indices
from ..discrete.logits import with_nearest_weights

_BY_WEIGHT = Recipe(lambda law, u: law._index(u), precise=True)


def _resample(law: "Empirical", rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    if law.weights is not None:
        index, rng = draw(_BY_WEIGHT, lax.stop_gradient(law), rng, shape, np.dtype("int32"))
        return law._read(index, dtype), rng
    last = jnp.where(law._ok, len(law.data) - 1, -1).astype(jnp.int32)
    index, rng = uniform_indices(last, rng, shape)
    return law._read(index, dtype), rng


@functools.lru_cache(maxsize=64)
def _one_value(event_shape: Shape) -> Recipe:
    return Recipe(invert, event_shape=event_shape, precise=True)


class Empirical(Tabulated, Finite):
    r"""Resamples data with replacement: its values, or its rows if it has more axes.

    .. math:: P(x) = \frac{\sum_{i:\, x_i = x} w_i}{\sum_i w_i}

    Values are kept sorted, so that draws are monotone in the uniform. Rows have no `cdf` or `icdf`.

    - Support: the n data. Draws are integers or floats, as the data are.
    - SciPy: none.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        data: Finite numbers, with one observation on each entry of the first axis.
        weights: One for each observation, such as a count or a survey's weight: finite, at least 0
            and not all 0. The law keeps them as shares. By default they are equal.

    Raises:
        ValueError: For data that are empty, missing or not finite, or bad weights.
        TypeError: For data that are not numbers.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Empirical([1, 2, 2, 4, 6])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.0 3.0
    """

    data: Array = parameter(integer=True, moves_support=True)
    weights: Array = parameter(ndim=1, edges=(0,))
    _event_ndim: int = setting()
    _ok: Array = table()
    _steps: Steps = table()

    _serves_one_member = True
    _methods = {"inversion": Method(lambda law: _one_value(law.event_shape), _resample)}

    def __init__(self, data: ArrayLike, *, weights: ArrayLike = None) -> None:
        data = as_data("data", data)
        if (
            weights is not None
            and (weights := as_weights("weights", weights)).shape != data.shape[:1]
        ):
            raise ValueError(f"weights must have shape {data.shape[:1]}, got {weights.shape}")
        self._set(data=data, weights=weights, _event_ndim=data.ndim - 1)
        self._init()

    @property
    def _axes(self) -> Axes:
        return {"data": 1 + self._event_ndim, "weights": 1, "_ok": None, "_steps": None}

    def _shown(self) -> dict[str, Any]:
        return {name: x for name, x in super()._shown().items() if x is not None}

    def _canonical(self) -> Self:
        data = as_data("data", self.data)
        if self.weights is None:
            return self._replace(data=data if self._event_ndim else sorted_by(data)[0])
        weights = shares(as_weights("weights", self.weights))
        data, weights = (data, weights) if self._event_ndim else sorted_by(data, weights)
        return self._replace(data=data, weights=weights)

    def _nearest_valid(self) -> Self:
        return self if self.weights is None else with_nearest_weights(self, "weights")

    def _build_tables(self) -> dict[str, Any]:
        ok = namespace(self.data).isfinite(self.data).all()
        if self.weights is None:
            return {"_ok": ok}
        return {"_ok": ok & (self.weights[0] >= 0), "_steps": Steps.of(self.weights)}

    @property
    def event_shape(self) -> Shape:
        return self.data.shape[self.data.ndim - self._event_ndim :]

    @property
    def _points(self) -> Array:
        return self.data

    def _valid(self) -> Array:
        return self._ok

    def _with_derivative_guards(self, job: str) -> Any:
        if job not in DRAWING or self.weights is None:
            return self
        reason = "an Empirical draw has no pathwise derivative in its weights"
        return self._replace(weights=undifferentiable(self.weights, reason))

    def _shares(self) -> Array:
        return self.weights.astype(FLOAT64) / self.weights.astype(FLOAT64).sum()

    def _average(self, x: Array) -> Array:
        """The mean over the observations, on a first axis. One of no weight does not count."""
        if self.weights is None:
            return x.mean(0)
        return jnp.tensordot(self._shares(), jnp.where(jnp.isinf(x), 0, x), 1)

    def _index(self, u: Probability) -> Array:
        if self.weights is not None:
            return self._steps.index(u)
        return cell_of(u, len(self.data)).astype(jnp.int32)

    def _before(self, index: Array) -> Probability:
        if self.weights is not None:
            return self._steps.before(index, 0, self._shares()[None])
        index, size = index.astype(FLOAT64), len(self.data)
        return Probability(index / size, (size - index) / size)

    def _log_prob(self, x: Array) -> Array:
        if self.event_shape:
            axes = tuple(range(-len(self.event_shape), 0))
            same = (jnp.expand_dims(x, axes[0] - 1) == self.data).all(axes)
            return log(self._average(jnp.moveaxis(same, -1, 0).astype(FLOAT64)))
        first, count = self._place(x, "left"), self._place(x, "right") - self._place(x, "left")
        if self.weights is None:
            mass = count.astype(FLOAT64) / len(self.data)
        else:  # The weights of equal values are pooled at the first of them.
            places = self._place(self.data.astype(FLOAT64), "left")
            pooled = pooled_at(places, self._shares())
            mass = jnp.where(count > 0, pooled[first], 0)
        return jnp.where(x == x, log(mass), x)

    def _mean(self) -> Array:
        return self._average(self.data.astype(FLOAT64))

    def _variance(self) -> Array:
        return self._average((self._offsets() - self._average(self._offsets())) ** 2)

    def _entropy(self) -> Array:
        return -self._average(self._log_prob(self.data.astype(FLOAT64)))
