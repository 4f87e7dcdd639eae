"""The categorical law."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...core.arguments import FLOAT64, as_dtype, namespace
from ...core.data import as_data
from ...core.derivatives import undifferentiable
from ...core.types import Array, ArrayLike, DType, DTypeLike, Shape
from ...engine.draw import draw
from ...engine.kernel import Kernel
from ...numerics.elementary import log
from ...numerics.probability import Probability
from ...tables.alias import alias_index, alias_table
from ...tables.steps import Steps, as_weights, built, shares
from ..base import Method
from ..finite import Finite
from ..integers import check_fits

_BY_SEARCH = Kernel(lambda law, u: law._index(u), precise=True)
_BY_ALIAS = Kernel(lambda law, u: alias_index(law._aliases, u, law._row), precise=True, fused=True)


class Categorical(Finite):
    """Index i, or `values[i]`, with probability proportional to `weights[..., i]`.

    Leading axes of `weights` are a batch. `values` is one vector of numbers; the law keeps it
    sorted, with `probs` to match. Methods: "inversion", and the faster "alias", which is not
    monotone in u. Building the law builds the tables of both.
    """

    _children = ("probs", "values", "_steps", "_aliases", "_row", "_ok")
    _shared = ("probs", "values", "_steps", "_aliases")
    _support_parameters = ("values",)
    _methods: ClassVar[Mapping[str, Method]] = {"inversion": _BY_SEARCH, "alias": _BY_ALIAS}
    probs: Array
    values: Array
    _steps: Steps
    _aliases: Array
    # For each member of the batch, its row in the tables and whether that row is good.
    _row: Array
    _ok: Array

    def __init__(self, weights: ArrayLike, *, values: ArrayLike = None) -> None:
        weights, ok = as_weights("weights", weights), np.True_
        if values is not None:
            values = as_data("values", values)
            if values.shape != weights.shape[-1:]:
                raise ValueError(f"values must have shape {weights.shape[-1:]}, got {values.shape}")
            order = namespace(values).argsort(values, stable=True)
            weights, values = namespace((weights, order)).take(weights, order, -1), values[order]
            ok = namespace(values).isfinite(values).all()
        probs, batch = shares(weights), weights.shape[:-1]
        self._store_tables(probs=probs, values=values, _steps=Steps(weights))
        self._store_tables(_aliases=None if batch else built(alias_table, weights))
        self._set(_row=np.arange(math.prod(batch), dtype=np.int32).reshape(batch))
        self._set(_ok=ok & (probs[..., 0] >= 0))

    @property
    def _points(self) -> Array:
        return jnp.arange(self.probs.shape[-1]) if self.values is None else self.values

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype, integers=True) if self.values is None else super()._dtype(dtype)

    def _check_request(self, dtype: DType, method: str) -> None:
        if self.values is None:
            check_fits(dtype, 0, self.probs.shape[-1] - 1)
        else:
            super()._check_request(dtype, method)

    def _valid(self) -> Array:
        return self._ok

    def _guarded(self) -> Any:
        reason = "a Categorical draw has no pathwise derivative in its weights"
        return self._replace(probs=undifferentiable(self.probs, reason))

    def _draw(self, rng: Any, shape: Shape, dtype: DType, method: str) -> tuple[Array, Any]:
        law, probs = self._replace(values=None), self.probs
        if method == "alias" and self.batch_shape:
            rows = probs.reshape(-1, probs.shape[-1])
            law = law._replace(_aliases=built(jax.vmap(alias_table), rows))
        kernel = _BY_ALIAS if method == "alias" else _BY_SEARCH
        if self.values is None:
            return draw(kernel, law, rng, shape, dtype)
        index, rng = draw(kernel, law, rng, shape, np.dtype("int32"))
        return self._read(index, dtype), rng

    def _index(self, u: Probability) -> Array:
        return self._steps.index(u, self._row)

    def _rows(self) -> Array:
        return self.probs.reshape(-1, self.probs.shape[-1]).astype(FLOAT64)

    def _before(self, index: Array) -> Probability:
        return self._steps.before(index, self._row, self._rows())

    def _log_prob(self, x: Array) -> Array:
        points, first = jnp.asarray(self._points, FLOAT64), self._place(x, "left")
        # Repeated values pool their weights at their first place.
        pooled = jnp.zeros_like(self._rows()).at[:, self._place(points, "left")].add(self._rows())
        first = jnp.minimum(first, len(points) - 1)
        found = points[first] == x
        mass = log(jnp.where(found, pooled[self._row, first], 1))
        return jnp.where(found, mass, jnp.where(x == x, -jnp.inf, x))

    def _mean(self) -> Array:
        return (self._rows() @ jnp.asarray(self._points, FLOAT64))[self._row]

    def _variance(self) -> Array:
        points = jnp.asarray(self._points, FLOAT64)
        return (self._rows() * (points - (self._rows() @ points)[:, None]) ** 2).sum(-1)[self._row]
