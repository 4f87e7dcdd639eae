"""Rejection from a log-concave density, under an envelope that it builds itself."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Self, cast

import jax.numpy as jnp
from jax import lax

from ...arrays.words import from_words, to_words
from ...engine.laws.declarations import table
from ...engine.laws.tabulated import Tabulated
from ...engine.sampling.method import Method
from ...engine.sampling.placement import evaluate_anywhere
from ...engine.sampling.recipe import Recipe, Rejection
from ...extend import Array, Rule, parameter
from ...generators.base import Source
from ...inputs.arguments import as_dtype
from ...inputs.functions import raise_first
from ...numerics.tangents import FAULTS, hull_of
from ...tracing.compiling import always_compiled
from ...tracing.concrete import fetched, is_traced
from ...tracing.extension.scope import eagerly
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, DType, DTypeLike, default_float
from .attempts import attempt, verify, with_slope
from .enveloped import Enveloped, Step
from .tangent_envelope import TangentEnvelope


class UnderTangents(Tabulated, Enveloped):
    """A rejection law whose proposal and bound are derived from tangents, and not given."""

    low: Array = parameter(moves_support=True)
    high: Array = parameter(moves_support=True)
    _table: Array = table()
    # The log of the envelope's area, then a place for each fault; as words.
    _facts: Array = table()

    _methods = {
        "rejection": Method(Recipe(with_slope, Rejection(attempt), 2, precise=True), verify=verify)
    }
    max_attempts, _conditions, _log_total = 1000, False, None

    def _rules(self) -> Iterator[Rule]:
        yield Rule("high", self.high, self.high > self.low, "above low")

    def _canonical(self) -> Self:
        if is_traced(self):
            return self
        with eagerly():
            tables = fetched(_tables_of(self))
        raise_first(FAULTS, from_words(tables["_facts"], FLOAT64)[..., 1:])
        return self if self.batch_shape else self._replace(**tables)

    def _build_tables(self) -> dict[str, Any]:
        hull, faults = hull_of(self.function, *self._support())
        table, log_area = TangentEnvelope.table_of(hull)
        return {"_table": table, "_facts": to_words(jnp.append(log_area, faults))}

    def _log_area(self) -> Array:
        return from_words(jnp.asarray(self._facts[0]), FLOAT64)

    def _built(self) -> dict[str, Array]:
        law = cast(Self, self._working())
        return (
            _tables_of(law)
            if law._table is None
            else {name: vars(law)[name] for name in law._tables}
        )

    @property  # type: ignore[misc]
    def proposal(self) -> TangentEnvelope:
        return TangentEnvelope._unchecked(_table=self._built()["_table"])

    @property  # type: ignore[misc]
    def log_bound(self) -> Array:  # type: ignore[override]
        dtype = default_float()
        return in_x64(
            lambda x: from_words(x[..., 0, :], FLOAT64).astype(dtype), self._built()["_facts"]
        )

    @property
    def _discrete(self) -> bool:
        return False

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype)

    def _valid(self) -> Array:
        faults = from_words(jnp.asarray(self._facts[1:]), FLOAT64)
        return (self.high > self.low) & jnp.isnan(faults).all()

    def _support(self) -> tuple[Array, Array]:
        return self.low.astype(FLOAT64), self.high.astype(FLOAT64)

    def _log_target(self, x: Array) -> Array:
        value = self.function(x).astype(FLOAT64) - self._log_area()
        return jnp.where(jnp.isnan(value) & (x == x), -jnp.inf, value)

    def _step(self, source: Source) -> Step:
        y, log_density, squeeze = self.proposal._located(source(0))
        envelope, value = log_density + self._log_area(), self.function(y).astype(FLOAT64)
        # Where the envelope overshoots the support, the function may be anything.
        value = jnp.where((y > self.low) & (y < self.high) & jnp.isfinite(value), value, -jnp.inf)
        log_ratio, slack = value - envelope, 1e-6 + 1e-11 * abs(envelope)
        faulty = (log_ratio > slack) | (log_ratio < squeeze - slack)
        return Step(y, True, log_ratio, source(1).p < jnp.exp(log_ratio), faulty)

    def _fault(self, log_ratio: float, where: str) -> str:
        return f"the density is not log-concave: it leaves its tangents or chords {where}"

    def _shown(self) -> dict[str, Any]:
        return {"log_density": self.function, "low": self.low, "high": self.high}


@always_compiled()
def _tables_of(law: UnderTangents) -> Any:
    return evaluate_anywhere(partial(in_x64, UnderTangents._build_tables), lax.stop_gradient(law))
