"""The categorical law."""

import math
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...core.arguments import FLOAT32, FLOAT64, as_dtype, namespace, on_device
from ...core.data import as_data
from ...core.derivatives import undifferentiable
from ...core.extension.wide import wide
from ...core.marks import mark
from ...core.platforms import platform
from ...core.pytree import is_traced
from ...core.types import Array, ArrayLike, DType, DTypeLike, Shape, ShapeLike
from ...engine.draw import draw, run
from ...engine.kernel import Kernel
from ...engine.parameters import Axes
from ...engine.tabulated import Tabulated
from ...numerics.elementary import log
from ...numerics.probability import Probability
from ...numerics.short_axis import SHORT
from ...tables import totals
from ...tables.alias import alias_index, alias_table
from ...tables.sorting import sorted_by
from ...tables.steps import MAX_WEIGHTS, Steps, as_weights, for_tables, shares
from ..base import DRAWING
from ..finite import Finite
from ..method import Method, Methods
from ..univariate import PRECISE_INVERSION

_BY_SEARCH = Kernel(lambda law, u: law._index(u), precise=True)
_BY_ALIAS = Kernel(lambda law, u: alias_index(law._aliases, u, law._row), precise=True, fused=True)


def _by_inversion(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    def choose(law: Any, rng: Any) -> tuple[Array, Any]:
        probs = law.probs
        stored = law._steps is not None and platform().cheap_control and probs.shape[-1] > SHORT
        if stored or not rng._has_lanes:  # Given uniforms may lie on a step, which a table knows.
            return run(_BY_SEARCH, law._with_tables(), rng, shape, dtype)
        whole = probs.dtype == FLOAT32 and not platform().cheap_doubles
        index, later = totals.draw_indices(probs, rng, shape, whole)
        fits = True if dtype.kind == "f" else index <= min(np.iinfo(dtype).max, MAX_WEIGHTS)
        return mark(index.astype(dtype), fits & (probs[..., 0] >= 0) & rng._valid()), later

    return wide(choose, law, rng)


def _by_alias(law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    if law._aliases is None:
        rows = law.probs.reshape(-1, law.probs.shape[-1])
        aliases = wide(lambda rows: jax.vmap(alias_table)(for_tables(rows)), rows)
        law = law._replace(_aliases=aliases, _row=law._numbers(), _ok=law.probs[..., 0] >= 0)
    return draw(_BY_ALIAS, law, rng, shape, dtype)


def _draw(indices: Any, law: Any, rng: Any, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    plain = lax.stop_gradient(law._replace(values=None))
    if law.values is None:
        return indices(plain, rng, shape, dtype)
    index, rng = indices(plain, rng, shape, np.dtype("int32"))
    return law._read(jnp.where(jnp.isfinite(law.values).all(), index, -1), dtype), rng


class Categorical(Tabulated, Finite):
    """Index i, or `values[i]`, with probability proportional to `weights[..., i]`.

    Leading axes of `weights` are a batch. `values` is one vector of numbers; the law keeps it
    sorted, with `probs` to match. Methods: "inversion", and the faster "alias", which is not
    monotone in u.
    """

    _children = ("probs", "values")
    _tables = ("_steps", "_aliases", "_row", "_ok")
    _axes: ClassVar[Axes] = {"probs": 1, "values": 1, "_steps": None, "_aliases": None}
    _support_parameters = _integers = ("values",)
    _methods: ClassVar[Methods] = {
        "inversion": Method(PRECISE_INVERSION, partial(_draw, _by_inversion), tables=False),
        "alias": Method(draw=partial(_draw, _by_alias), tables=False),
    }
    probs: Array
    values: Array
    _steps: Steps
    _aliases: Array
    _stored_aliases: Array
    # For each member of the batch, its row in the tables and whether that row is good.
    _row: Array
    _ok: Array

    def __init__(self, weights: ArrayLike, *, values: ArrayLike = None) -> None:
        weights = as_weights("weights", weights)
        if values is not None:
            values = as_data("values", values)
            if values.shape != weights.shape[-1:]:
                raise ValueError(f"values must have shape {weights.shape[-1:]}, got {values.shape}")
        self._set(probs=weights, values=values)
        self._init()

    def _canonical(self) -> Self:
        probs = shares(as_weights("weights", self.probs))
        if self.values is None:
            return self._replace(probs=probs)
        values, probs = sorted_by(as_data("values", self.values), probs)
        return self._replace(probs=probs, values=values)

    def _build_tables(self) -> dict[str, Any]:
        xp = namespace(self.probs)
        ok = self.probs[..., 0] >= 0
        return {
            "_steps": Steps(self.probs),
            "_aliases": None,
            "_row": self._numbers(),
            "_ok": ok if self.values is None else ok & xp.isfinite(self.values).all(),
        }

    def _numbers(self) -> Array:
        batch = self.probs.shape[:-1]
        return np.arange(math.prod(batch), dtype=np.int32).reshape(batch)

    def _sample_by(
        self, method: Method, rng: Any, shape: ShapeLike, dtype: DTypeLike
    ) -> tuple[Array, Any]:
        by_alias = method is self._methods["alias"] and not is_traced(self) and not self.batch_shape
        if by_alias and "_stored_aliases" not in vars(self):
            # Built at the first use, since most laws never need it.
            weights = for_tables(np.asarray(self._working().probs))
            self._set(_stored_aliases=on_device(alias_table(weights)))
        law = self._working()._replace(_aliases=self._stored_aliases) if by_alias else self
        return Finite._sample_by(law, method, rng, shape, dtype)

    @property
    def _stacked(self) -> bool:
        return self.values is not None and self.values.ndim > 1

    @property
    def _points(self) -> Array:
        return jnp.arange(self.probs.shape[-1]) if self.values is None else self.values

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype, integers=True) if self.values is None else super()._dtype(dtype)

    def _reach(self) -> tuple[Array, Array]:
        return (0, self.probs.shape[-1] - 1) if self.values is None else super()._reach()

    def _valid(self) -> Array:
        return self._ok

    def _guarded(self, job: str) -> Any:
        reason = "a Categorical draw has no pathwise derivative in its weights"
        return self._replace(probs=undifferentiable(self.probs, reason)) if job in DRAWING else self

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
