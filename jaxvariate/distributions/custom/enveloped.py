"""A law given by a density under an envelope: its parts and its formulas."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.words import from_words, to_words
from ...engine.laws.declarations import table
from ...engine.laws.law import DRAWING, NoFormula
from ...extend import Array, Univariate, finite, parameter, setting
from ...generators.base import Source
from ...inputs.functions import KINK_ADVICE, TracedFunction
from ...tracing.derivatives import undifferentiable
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, DType, DTypeLike, Shape, in_float64
from ..bases.unnormalised import Unnormalised
from .proposals import over_proposal, proposing


class Step(NamedTuple):
    """A candidate, whether the proposal gave it, and how it stands against the envelope."""

    candidate: Array
    proposed: Array
    log_ratio: Array
    accepted: Array
    # The density is NaN here, or above the envelope by more than rounding.
    faulty: Array


class Enveloped(Unnormalised):
    """The envelope is the bound times the density of the proposal."""

    function: TracedFunction = parameter(ndim=None)
    proposal: Any = parameter(ndim=None)
    log_bound: Array = parameter(finite)
    max_attempts: int = setting()
    # Whether `function` is a predicate and not a log density.
    _conditions: bool = setting()
    # For a proposal that is itself unnormalised, the log of its integral.
    _log_total: Array = table()
    _serves_one_member = True

    @property
    def event_shape(self) -> Shape:
        return self.function.shape

    @property
    def _discrete(self) -> bool:
        return bool(self.proposal._discrete)

    @property
    def _guide(self) -> Univariate:
        return self.proposal

    def _dtype(self, dtype: DTypeLike) -> DType:
        result = self.proposal._dtype(dtype)
        if result.kind == "u":
            raise TypeError(f"dtype must be signed, so that a failure can be marked, got {result}")
        return result

    def _reach(self) -> tuple[Array, Array]:
        return self.proposal._fetched()._reach()

    def _with_tables(self) -> Self:
        law = super()._with_tables()
        if (
            "_log_total" not in law._tables
            or law._log_total is not None
            or not isinstance(law.proposal, Unnormalised)
            or law.proposal._needs_mapping
        ):
            return law
        # Once, and not at every attempt. It only scales the bound, so it needs no derivative.
        total = in_x64(
            lambda law: to_words(in_float64(law)._log_integral()), lax.stop_gradient(law.proposal)
        )
        return law._replace(_log_total=total)

    def _valid(self) -> Array:
        return super()._valid() & jnp.all(over_proposal(lambda law: law._valid(), self.proposal))

    def _log_envelope(self, x: Array) -> Array:
        proposal = in_float64(self.proposal)
        if self._log_total is None or self._conditions:
            log_g = over_proposal(lambda law, x: law._log_prob(x), proposal, x.astype(FLOAT64))
        else:
            log_g = proposal._log_target(x.astype(FLOAT64)) - from_words(self._log_total, FLOAT64)
        return log_g.sum(tuple(range(-len(proposal.batch_shape), 0))) + self.log_bound

    def _log_target(self, x: Array) -> Array:
        value = self.function(x)
        if self._conditions:
            return jnp.where(value != 0, self._log_envelope(x), -jnp.inf)
        return value.astype(FLOAT64) - lax.stop_gradient(self.log_bound)

    def _check_formula(self, formula: str, at_points: bool = True) -> None:
        if self.event_shape:
            raise NoFormula("a multivariate AcceptReject can only be sampled: it has no quadrature")

    def _with_derivative_guards(self, job: str) -> Any:
        if job in DRAWING and (self._discrete or self.event_shape):
            reason = "a discrete or multivariate AcceptReject has no pathwise derivative"
            return undifferentiable(self, reason)
        return self._replace(function=self.function.with_fixed_jumps(KINK_ADVICE))

    def _shown(self) -> dict[str, Any]:
        if self._conditions:
            return {"dist": self.proposal, "predicate": self.function}
        return {
            "log_density": self.function,
            "proposal": self.proposal,
            "log_bound": self.log_bound,
        }

    def _step(self, source: Source) -> Step:
        recipe, work = proposing(self.proposal), source(0).p.dtype
        y, proposed, *_ = recipe.attempt(self.proposal._cast(work), source)
        value = self.function(y)
        if self._conditions:
            return Step(y, proposed, jnp.zeros(value.shape), value != 0, False)
        envelope = self._log_envelope(y).astype(work)
        log_ratio = jnp.where(value == -jnp.inf, -jnp.inf, value.astype(work) - envelope)
        epsilon = max(jnp.finfo(work).eps, jnp.finfo(self.log_bound.dtype).eps)
        faulty = ~(
            log_ratio <= 16 * epsilon * (1 + abs(envelope) + abs(self.log_bound).astype(work))
        )
        # A candidate rounded onto a pole of both densities says nothing about the bound.
        on_pole = envelope == jnp.inf
        accepted = (source(recipe.uniforms).p < jnp.exp(log_ratio)) & ~on_pole
        return Step(y, proposed, log_ratio, accepted, faulty & ~on_pole)

    def _fault(self, log_ratio: float, where: str) -> str:
        """The reason why a step of the sampler failed."""
        if np.isnan(log_ratio):
            return f"log_density is NaN {where}; give -inf where the density is zero"
        with np.errstate(over="ignore"):
            ratio = np.exp(log_ratio)
        return f"the bound is too low: {where} the density is {ratio:.7g} times the envelope"
