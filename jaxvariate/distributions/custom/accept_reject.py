"""Acceptance-rejection for any density."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...core.arguments import (
    FLOAT64,
    as_index,
    as_scalar,
    default_float,
    in_float64,
    namespace,
    on_host,
    require,
)
from ...core.derivatives import undifferentiable
from ...core.extension.wide import wide
from ...core.marks import is_marked
from ...core.pytree import is_traced
from ...core.traced_function import TracedFunction
from ...core.types import Array, ArrayLike, DType, DTypeLike, Shape
from ...engine.draw import run
from ...engine.kernel import Kernel, Rejection, Trial, unchanged
from ...engine.rules import Rule, finite, positive
from ...generators.base import Source
from ...generators.keys import using
from ...generators.mrg32k3a import MAX_UNIFORMS
from ..base import Distribution, Method
from ..continuous.uniform import Uniform
from ..univariate import Univariate
from ..unnormalised import Unnormalised
from .envelope import largest_log_ratio

Function = Callable[[jax.Array], ArrayLike]


class _Step(NamedTuple):
    """A candidate, whether the proposal gave it, and how it stands against the envelope."""

    candidate: Array
    proposed: Array
    log_ratio: Array
    accepted: Array
    # The density is NaN here, or above the envelope by more than rounding.
    faulty: Array


def _step(law: "AcceptReject", source: Source) -> _Step:
    kernel, work = law.proposal._proposal(), source(0).p.dtype
    y, proposed, _ = kernel.attempt(law.proposal._cast(work), source)
    value = law.function(y)
    if law._conditions:
        return _Step(y, proposed, jnp.zeros(value.shape), value != 0, False)
    envelope = law._log_envelope(y).astype(work)
    log_ratio = jnp.where(value == -jnp.inf, -jnp.inf, value.astype(work) - envelope)
    epsilon = max(jnp.finfo(work).eps, jnp.finfo(law.log_bound.dtype).eps)
    faulty = ~(log_ratio <= 16 * epsilon * (1 + abs(envelope) + abs(law.log_bound).astype(work)))
    # A candidate rounded onto a pole of both densities says nothing about the bound.
    on_pole = envelope == jnp.inf
    accepted = (source(kernel.uniforms).p < jnp.exp(log_ratio)) & ~on_pole
    return _Step(y, proposed, log_ratio, accepted, faulty & ~on_pole)


def _attempt(law: "AcceptReject", source: Source) -> Trial:
    step = _step(law, source)
    faulty = jnp.reshape(step.faulty, jnp.shape(step.faulty) + (1,) * len(law.event_shape))
    stop = step.proposed & (step.accepted | step.faulty)
    return Trial(jnp.where(faulty, jnp.nan, step.candidate), stop, step.proposed)


def _attempt_with_evidence(law: "AcceptReject", source: Source) -> Trial:
    """Gives 1 if faulty and 0 if not, then the log ratio, then the flattened candidate."""
    step = _step(law, source)
    point = step.candidate.reshape(*step.log_ratio.shape, -1)
    evidence = jnp.stack(jnp.broadcast_arrays(step.faulty, step.log_ratio), -1).astype(point.dtype)
    stop = step.proposed & (step.accepted | step.faulty)
    return Trial(jnp.concatenate([evidence, point], -1), stop)


def _with_slope(law: "AcceptReject", x: Array) -> Array:
    return law._with_slope(x)


class AcceptReject(Unnormalised):
    """The law whose density, up to a constant, is f = exp(log_density).

    Each attempt draws y from `proposal`, of density g, then a uniform u, and accepts if
    u M g(y) < f(y). Give M as `bound` or its log as `log_bound`. `log_density` is a JAX
    function of one point, which has the proposal's batch and event shape.

    A candidate with f > M g or a NaN density, or `max_attempts` rejections in a row (100,000
    unless given), is an error. Under tracing the element is marked, and then the rest are
    suspect too. The distribution functions exist for a univariate law, by quadrature.
    """

    _children = _shared = ("function", "proposal", "log_bound")
    _static = ("max_attempts", "_conditions")
    _normalised = False
    _methods: ClassVar[Mapping[str, Method]] = {"rejection": Kernel(unchanged, Rejection(_attempt))}
    function: TracedFunction
    proposal: Any
    log_bound: Array
    max_attempts: int
    # Whether `function` is a predicate and not a log density.
    _conditions: bool

    def __init__(
        self,
        log_density: Function,
        proposal: Distribution,
        bound: ArrayLike = None,
        *,
        log_bound: ArrayLike = None,
        max_attempts: int | None = None,
    ) -> None:
        if (bound is None) == (log_bound is None):
            raise TypeError("give exactly one of bound and log_bound; find_bound can find one")
        log_bound = _log_of("bound", bound) if log_bound is None else log_bound
        self._build(
            _traced("log_density", log_density, proposal), proposal, log_bound, max_attempts
        )

    @classmethod
    def box(
        cls,
        log_density: Function,
        low: ArrayLike,
        high: ArrayLike,
        height: ArrayLike,
        *,
        max_attempts: int | None = None,
    ) -> Self:
        """For a density of at most `height` between `low` and `high`, which may be vectors."""
        box = on_host(Uniform(low, high))
        require("high", box.high, box.high > box.low, "above low")
        widths = box.high - box.low
        log_volume = namespace(widths).log(widths).sum()
        log_bound = _log_of("height", height) + log_volume
        return cls(log_density, box, log_bound=log_bound, max_attempts=max_attempts)

    @classmethod
    def conditioned(
        cls, dist: Distribution, predicate: Function, *, max_attempts: int | None = None
    ) -> Self:
        """`dist` given that `predicate(x)` is true. For an interval, `Truncated` is faster."""
        law = cls._unchecked()
        law._build(_traced("predicate", predicate, dist), dist, 0.0, max_attempts, conditions=True)
        return law

    @staticmethod
    def find_bound(log_density: Function, proposal: Distribution, *, log: bool = False) -> float:
        """The largest f / g that a search finds, plus 0.01%; or its log. For univariate laws.

        A spike narrower than about 1e-5 of the proposal's probability can be missed. Sampling
        still checks the bound at every candidate.
        """
        function = _traced("log_density", log_density, proposal)
        if function.shape or not isinstance(proposal, Univariate):
            raise ValueError(f"find_bound needs a univariate proposal, got {proposal!r}")
        if is_traced((function, proposal)):
            raise TypeError("find_bound cannot use traced values; call it outside jit and grad")
        with jax.core.eval_context():
            found = largest_log_ratio(function, proposal) + 1e-4
        if not log and not abs(found) < math.log(np.finfo(default_float()).max) - 2:
            raise ValueError(f"the bound is exp({found:.6g}); ask for it with log=True")
        return found if log else math.exp(found)

    def _build(
        self,
        function: TracedFunction,
        proposal: Distribution,
        log_bound: ArrayLike,
        max_attempts: int | None,
        conditions: bool = False,
    ) -> None:
        most = MAX_UNIFORMS // (proposal._proposal().uniforms + 1)
        limit = min(100_000, most) if max_attempts is None else max_attempts
        self._set(function=function, proposal=proposal, _conditions=conditions)
        self._set(max_attempts=as_index("max_attempts", limit, 1, most))
        self._init(log_bound=as_scalar("log_bound", log_bound))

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

    def _check_request(self, dtype: DType, method: str) -> None:
        self.proposal._check_request(dtype, self.proposal.methods[0])

    def _rules(self) -> Iterator[Rule]:
        yield finite("log_bound", self.log_bound)

    def _valid(self) -> Array:
        return super()._valid() & jnp.all(self.proposal._valid())

    def _log_envelope(self, x: Array) -> Array:
        proposal = in_float64(self.proposal)
        log_g = proposal._log_prob(x.astype(FLOAT64))
        return log_g.sum(tuple(range(-len(proposal.batch_shape), 0))) + self.log_bound

    def _log_target(self, x: Array) -> Array:
        value = self.function(x)
        if self._conditions:
            return jnp.where(value != 0, self._log_envelope(x), -jnp.inf)
        return value.astype(FLOAT64) - lax.stop_gradient(self.log_bound)

    def _evaluate(self, formula: str, **points: ArrayLike) -> Array:
        if self.event_shape:
            raise TypeError("a multivariate AcceptReject can only be sampled: it has no quadrature")
        return Unnormalised._evaluate(self._with_fixed_jumps(), formula, **points)

    def _guarded(self) -> Any:
        if self._discrete or self.event_shape:
            reason = "a discrete or multivariate AcceptReject has no pathwise derivative"
            return undifferentiable(self, reason)
        return self._with_fixed_jumps()

    def _with_fixed_support(self) -> Any:
        return Unnormalised._with_fixed_support(self._with_fixed_jumps())

    def _log_weight(self, x: Array) -> Array:
        dtype = default_float()
        return wide(lambda law, x: law._log_target(x).astype(dtype), self, x)

    def _with_fixed_jumps(self) -> Self:
        advice = "Write kinks with abs, maximum or minimum, and moving ends with box or Truncated"
        return self._replace(function=self.function.with_fixed_jumps(advice))

    def _proposal(self) -> Kernel:
        return Distribution._proposal(self)

    def _method(self, name: str) -> Kernel:
        proposing = self.proposal._proposal()
        return Kernel(
            unchanged if self._discrete or self.event_shape else _with_slope,
            Rejection(_attempt, self.max_attempts, often_rejects=True),
            proposing.uniforms + (not self._conditions),
            self.event_shape,
            precise=proposing.precise or self.function.dtype == FLOAT64,
        )

    def _check_values(self, values: Array, rng: Any, shape: Shape, dtype: DType) -> None:
        if is_traced(values) or values.size == 0:
            return
        count, first = map(int, _failures(values, math.prod(shape)))
        if count:
            raise ValueError(self._explain(rng, shape, first) + f" ({count} values failed)")

    def _explain(self, rng: Any, shape: Shape, index: int) -> str:
        faulty, log_ratio, *point = np.asarray(_evidence(self, rng, shape, np.uint32(index)))
        where = f"at x = {np.reshape(point, self.event_shape)}"
        if faulty == 1 and np.isnan(log_ratio):
            return f"log_density is NaN {where}; give -inf where the density is zero"
        if faulty == 1:
            with np.errstate(over="ignore"):
                ratio = np.exp(float(log_ratio))
            return f"the bound is too low: {where} the density is {ratio:.7g} times the envelope"
        return (
            f"candidates are accepted too rarely for max_attempts = {self.max_attempts}: "
            "is the density zero wherever the proposal falls, or the bound far too high?"
        )

    def _shown(self) -> dict[str, Any]:
        if self._conditions:
            return {"dist": self.proposal, "predicate": self.function}
        return {
            "log_density": self.function,
            "proposal": self.proposal,
            "log_bound": self.log_bound,
        }


def _log_of(name: str, value: ArrayLike) -> Array:
    value = on_host(as_scalar(name, value))
    require(*positive(name, value))
    return namespace(value).log(value)


def _traced(role: str, function: Function, proposal: Any) -> TracedFunction:
    if not isinstance(proposal, Distribution):
        raise TypeError(f"the proposal must be a jaxvariate distribution, got {proposal!r:.80}")
    shape = proposal.batch_shape + proposal.event_shape
    return TracedFunction(role, function, shape, proposal._dtype(None))


@partial(jax.jit, static_argnums=1)
def _failures(values: Array, size: int) -> tuple[Array, Array]:
    failed = is_marked(values).reshape(size, -1).any(1)
    return failed.sum(), failed.argmax()


@partial(jax.jit, static_argnums=2)
def _evidence(law: AcceptReject, rng: Any, shape: Shape, index: Array) -> Array:
    """Draw one failed element again, keeping what stopped it."""
    dtype, kernel = default_float(), law._method("rejection")
    kernel = dataclasses.replace(
        kernel,
        transform=unchanged,
        noise=Rejection(_attempt_with_evidence, law.max_attempts),
        event_shape=(2 + math.prod(law.event_shape),),
    )

    def again(law: AcceptReject, rng: Any, index: Array) -> tuple[Array, Any]:
        if rng._has_lanes:
            return run(kernel, law, rng._skip(index.astype(jnp.int64)), (), dtype)
        evidence, rng = run(kernel, law, rng, (math.prod(shape),), dtype)
        return evidence[index], rng

    return using(rng, lambda generator: wide(again, law, generator, index))[0]
