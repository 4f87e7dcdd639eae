"""The categorical law."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import mark, overflowed
from ...engine.laws.declarations import alternative, table
from ...engine.laws.edges import NEXT_TO
from ...engine.laws.law import DRAWING
from ...engine.laws.tabulated import Tabulated
from ...engine.sampling.draw import draw
from ...engine.sampling.elements import run
from ...engine.sampling.method import Method
from ...engine.sampling.recipe import Recipe
from ...extend import INVERSION, Array, Probability, parameter
from ...generators.base import Generator
from ...generators.keys import Rng
from ...inputs.arguments import as_dtype
from ...inputs.data import as_data
from ...inputs.labels import check_positions
from ...numerics.divergences import categorical_divergence
from ...numerics.elementary import log, log_unchecked
from ...numerics.running_sum import pooled_at
from ...numerics.short_axis import SHORT, entry_at, log_shares, over_last_axis, sums_of_others
from ...tables import totals
from ...tables.alias import alias_index, alias_table
from ...tables.sorting import sorted_by
from ...tables.steps import MAX_WEIGHTS, Steps, as_weights, for_tables, shares
from ...tracing.concrete import is_traced, namespace, on_device
from ...tracing.derivatives import flat_where, undifferentiable
from ...tracing.extension.x64 import in_x64
from ...tracing.fences import stored_if_many, stored_if_mapped
from ...tracing.platforms import platform
from ...tracing.types import (
    FLOAT32,
    FLOAT64,
    ArrayLike,
    DType,
    DTypeLike,
    Shape,
    ShapeLike,
    in_float64,
    is_symbolic,
)
from ..bases.finite import Finite
from .logits import (
    as_logits,
    by_logits,
    exactly_one,
    softmax,
    with_nearest_weights,
)

_BY_SEARCH = Recipe(lambda law, u: law._index(u), precise=True)
_BY_ALIAS = Recipe(lambda law, u: alias_index(law._aliases, u, law._row), precise=True)


def _by_inversion(
    law: "Categorical", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    def choose(law: "Categorical", rng: Generator) -> tuple[Array, Generator]:
        probs = law.probs
        stored = law._steps is not None and platform().cheap_control and probs.shape[-1] > SHORT
        if stored or not rng._has_lanes:  # Only the table settles a uniform that lies on a step.
            return run(_BY_SEARCH, law._with_tables(), rng, shape, dtype)
        whole = probs.dtype == FLOAT32 and not platform().cheap_float64
        index, later = totals.draw_indices(probs, rng, shape, whole)
        fits = True if dtype.kind == "f" else index <= min(np.iinfo(dtype).max, MAX_WEIGHTS)
        valid = jnp.broadcast_to((probs[..., 0] >= 0) & rng._valid(), shape)
        index = mark(overflowed(index.astype(dtype), fits), valid)
        return stored_if_mapped(stored_if_many(index)), later

    return in_x64(choose, law, rng)


def _by_alias(law: "Categorical", rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    if law._aliases is None:
        rows = law.probs.reshape(-1, law.probs.shape[-1])
        aliases = in_x64(lambda rows: jax.vmap(alias_table)(for_tables(rows)), rows)
        law = law._replace(_aliases=aliases)
    law = law._replace(_row=law._numbers(), _ok=law.probs[..., 0] >= 0)
    return draw(_BY_ALIAS, law, rng, shape, dtype)


def _draw(
    indices: Any, law: "Categorical", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    plain = lax.stop_gradient(law._replace(values=None))
    if law.values is None:
        return indices(plain, rng, shape, dtype)
    index, rng = indices(plain, rng, shape, np.dtype("int32"))
    return law._read(jnp.where(jnp.isfinite(law.values).all(), index, -1), dtype), rng


class Categorical(Tabulated, Finite):
    r"""One of a list of classes, in proportion to its weight.

    .. math:: P(k) = \frac{w_k}{\sum_j w_j}

    - Support: the indices of the last axis, or the `values`. Draws are integers, or of the kind of
      `values`.
    - SciPy: `rv_discrete(values=(range(len(probs)), probs))`.
    - Method "inversion": the quantile of one uniform.
    - Method "alias": faster, and not monotone in the uniform. Its table is built as by
      Hübschle-Schneider and Sanders (2019).

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        weights: On the last axis, finite, at least 0 and not all 0. They need not sum to 1. There
            are up to 2^28, and leading axes are a batch.
        logits: The logs of the weights, in their place. Minus infinity masks a class.
        values: One vector of numbers, to draw in place of the indices. The law keeps it sorted,
            with `probs` to match.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: Unless exactly one of `weights` and `logits` is given.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Categorical([1, 5, 2, 2])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.5 1.5
    """

    probs: Array = parameter(ndim=1, edges=(0,))
    logits = alternative(parameter(ndim=1), "probs", softmax)
    values: Array = parameter(ndim=1, integer=True, moves_support=True)
    _steps: Steps = table()
    _aliases: Array = table()
    # For each member of the batch, its row in the tables and whether that row is good.
    _row: Array = table(ndim=0)
    _ok: Array = table(ndim=0)

    _methods = {
        "inversion": Method(INVERSION, partial(_draw, _by_inversion), tables=False),
        "alias": Method(draw=partial(_draw, _by_alias), tables=False),
    }

    def __init__(
        self, weights: ArrayLike = None, *, logits: ArrayLike = None, values: ArrayLike = None
    ) -> None:
        exactly_one("weights", weights, logits)
        given = as_weights("weights", weights) if logits is None else as_logits(logits)
        if values is None:
            check_positions(*(("weights", weights) if logits is None else ("logits", logits)))
        else:
            values = as_data("values", values)
            if values.shape != given.shape[-1:]:
                raise ValueError(f"values must have shape {given.shape[-1:]}, got {values.shape}")
        self._set(**{"probs" if logits is None else "logits": given}, values=values)
        self._init()

    @property
    def _given(self) -> Array:
        """The probabilities or the logits, whichever is the leaf."""
        return getattr(self, self._children[0])

    def _with_tables_if_concrete(self) -> Self:
        # Many long rows are mostly drawn from once each, which needs no table.
        if is_traced(self) or (self._given.ndim > 1 and self._given.size > 2**12):
            return self
        return super()._with_tables_if_concrete()

    def _canonical(self) -> Self:
        given, values = self._given, self.values
        given = as_logits(given) if by_logits(self) else shares(as_weights("weights", given))
        if values is not None:
            values, given = sorted_by(as_data("values", values), given)
        return self._replace(**{self._children[0]: given}, values=values)

    def _nearest_valid(self) -> Self:
        return with_nearest_weights(super()._nearest_valid(), self._children[0])

    def _build_tables(self) -> dict[str, Any]:
        probs = in_float64(self).probs
        ok = probs[..., 0] >= 0
        return {
            "_steps": Steps.of(probs),
            "_aliases": None,
            "_row": self._numbers(),
            "_ok": ok if self.values is None else ok & namespace(probs).isfinite(self.values).all(),
        }

    def _numbers(self) -> Array:
        batch = self._given.shape[:-1]
        return np.arange(math.prod(batch), dtype=np.int32).reshape(batch)

    def _sample_by(
        self, method: Method, rng: Rng, shape: ShapeLike, dtype: DTypeLike
    ) -> tuple[Array, Rng]:
        by_alias = method is self._methods["alias"] and not is_traced(self) and not self.batch_shape
        if by_alias and "_stored_aliases" not in vars(self):
            # Built at the first use, since most laws never need it.
            weights = for_tables(np.asarray(cast(Self, self._working()).probs))
            self._set(_stored_aliases=on_device(alias_table(weights)))
        law = self._working()._replace(_aliases=vars(self)["_stored_aliases"]) if by_alias else self
        return Finite._sample_by(cast(Self, law), method, rng, shape, dtype)

    @property
    def _serves_one_member(self) -> bool:
        return self.values is not None and self.values.ndim > 1

    @property
    def _points(self) -> Array:
        return jnp.arange(self._given.shape[-1]) if self.values is None else self.values

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype, integers=True) if self.values is None else super()._dtype(dtype)

    def _reach(self) -> tuple[Array, Array]:
        size = self._given.shape[-1]
        last = 0 if is_symbolic(size) else size - 1
        return (0, last) if self.values is None else super()._reach()

    def _openings(self) -> Iterator[tuple[Array, Array, Array]]:
        if not by_logits(self):  # One outcome for each entry of the last axis.
            yield self.probs == 0, self.probs, self._points

    def _valid(self) -> Array:
        return self._ok

    def _with_derivative_guards(self, job: str) -> Any:
        reason = "a Categorical draw has no pathwise derivative in its weights"
        fixed = {self._children[0]: undifferentiable(self._given, reason)} if job in DRAWING else {}
        return self._replace(**fixed)

    def _index(self, u: Probability) -> Array:
        return self._steps.index(u, self._row)

    def _rows(self) -> Array:
        rows = in_float64(self).probs.reshape(-1, self._given.shape[-1])
        return rows / rows.sum(-1, keepdims=True)

    def _log_rows(self, place: Array) -> Array:
        """The log of each row, with the weights of repeated values pooled at their first place."""
        if by_logits(self):
            return self._log_rows_from_logits(place)
        rows = self._rows()
        pooled = rows if self.values is None else pooled_at(place, rows)
        some = pooled > 0
        logs = log(jnp.where(some, pooled, 1), jnp.where(some, -sums_of_others(pooled), 0))
        return jnp.where(some, logs, -jnp.inf)

    def _log_rows_from_logits(self, place: Array) -> Array:
        logs = log_shares(self.logits.astype(FLOAT64).reshape(-1, len(place)))
        if self.values is None:
            return logs
        tops = jnp.full_like(logs, -1e308).at[:, place].max(lax.stop_gradient(logs))
        sums = pooled_at(place, jnp.exp(logs - tops[:, place]))
        return jnp.where(sums > 0, tops + jnp.log(jnp.where(sums > 0, sums, 1)), -jnp.inf)

    def _before(self, index: Array) -> Probability:
        return self._steps.before(index, self._row, self._rows())

    def _log_prob(self, x: Array) -> Array:
        points, first = jnp.asarray(self._points, FLOAT64), self._place(x, "left")
        first = jnp.minimum(first, len(points) - 1)
        mass = self._log_rows(self._place(points, "left"))[self._row, first]
        return jnp.where(points[first] == x, mass, jnp.where(x == x, -jnp.inf, x))

    def _float32_log_prob(self, x: Array, drawn: bool, general: Callable[..., Array]) -> Array:
        size = self._given.shape[-1]
        if self.values is not None or is_symbolic(size):
            return general(self, x)
        index = x.astype(np.int32)
        inside = (index == x) & (index >= 0) & (index < size)
        log_mass = self._float32_log_mass_from_logits if by_logits(self) else self._float32_log_mass
        mass = log_mass(jnp.where(inside, index, 0))
        return jnp.where(
            inside | (mass != mass), mass, jnp.where(x == x, np.float32(-np.inf), np.nan)
        )

    def _float32_log_mass(self, index: Array) -> Array:
        own, total = entry_at(self.probs, index), over_last_axis("sum", self.probs)
        # A probability near 1 is known through the others.
        others = over_last_axis("sum", jnp.where(self.probs > 0.5, 0, self.probs))
        share = jnp.where(own == 0, 1, own / total)
        value = log_unchecked(share, jnp.where(own > 0.5, -others / total, share - 1))
        return jnp.where(own == 0, -np.inf, value) + 0 * total

    def _float32_log_mass_from_logits(self, index: Array) -> Array:
        top = lax.stop_gradient(over_last_axis("max", self.logits))
        gaps = self.logits - top[..., None]
        # Leaving out the largest weight, which is 1, keeps a probability near 1 precise.
        tops = (gaps == 0).astype(gaps.dtype)
        others = over_last_axis("sum", jnp.exp(gaps) - tops) + (over_last_axis("sum", tops) - 1)
        mass = (entry_at(self.logits, index) - top) - jnp.log1p(others)
        return flat_where(mass == -np.inf, mass)

    def _log_probs_at(self, points: Array) -> Array:
        """Each member's log masses at the points, on a new last axis."""
        return self._replace(_row=self._row[..., None])._log_prob(points.astype(FLOAT64))

    def _entropy(self) -> Array:
        logs = self._log_probs_at(self._points)
        # A weight of 0 takes the slope that it has just above that.
        return -(
            self._rows()[self._row] * jnp.where(logs > -jnp.inf, logs, math.log(NEXT_TO[0]))
        ).sum(-1)

    def _mean(self) -> Array:
        return (self._rows() @ jnp.asarray(self._points, FLOAT64))[self._row]

    def _variance(self) -> Array:
        points = self._offsets()
        return (self._rows() * (points - (self._rows() @ points)[:, None]) ** 2).sum(-1)[self._row]

    def _divergence(self, other: Self) -> Array:
        log_p, log_q = self._log_probs_at(self._points), other._log_probs_at(self._points)
        if (
            self.values is None
            and other.values is None
            and self._given.shape[-1] == other._given.shape[-1]
        ):
            return categorical_divergence(log_p, log_q)
        used, lacking = log_p > -jnp.inf, log_q == -jnp.inf
        gaps = jnp.where(used & ~lacking, log_p - log_q, 0)
        return jnp.where(
            (used & lacking).any(-1), jnp.inf, (self._rows()[self._row] * gaps).sum(-1)
        )
