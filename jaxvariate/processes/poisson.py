"""Poisson processes with constant and varying rates."""

import functools
import operator
from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from ..engine.sampling.placement import evaluate_anywhere, member_of
from ..extend import Array, Rule, non_negative, parameter
from ..inputs.args import Args
from ..inputs.functions import Function, TracedFunction
from ..inputs.parameters import as_scalar
from ..tracing.compiling import always_compiled
from ..tracing.concrete import fetched, is_traced
from ..tracing.extension.scope import eagerly
from ..tracing.extension.x64 import in_x64
from ..tracing.types import FLOAT64, ArrayLike, default_float
from .paths import MAX_CANDIDATES
from .process import Process, horizon_rule
from .rates import Constant, Integrated, PiecewiseRate


class PoissonProcess(Process):
    """Events at a constant rate, from time 0 to a horizon.

    Times are computed in float64 and then rounded, so float32 paths stay sorted, though close
    events may tie.

    Args:
        rate: Events in a unit of time, at least 0.
        horizon: At least 0, and broadcast with the rate. An infinite one suits `first` and
            `next_arrival`.
        max_events: The room for each path. Left out, a path overflows with probability below 1e-12.
            It must be given if the rate or the horizon is traced.

    Raises:
        ValueError: For a bad argument, or a mean count over 1e9. Under tracing, the path is marked.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> paths, rng = jv.PoissonProcess(2, 10).sample(rng, 1000)
        >>> print(f"{paths.count.mean():.0f}")
        20
    """

    rate: Array = parameter(non_negative)
    horizon: Array = parameter(horizon_rule)

    def __init__(
        self, rate: ArrayLike, horizon: ArrayLike, *, max_events: int | None = None
    ) -> None:
        self._give_room(max_events)
        self._init(rate=rate, horizon=horizon)

    @property
    def methods(self) -> tuple[str, ...]:
        """The names accepted as `method`, the default first."""
        return ("inversion",)

    def _concrete_mean(self) -> Array:
        rate, horizon = fetched((self.rate, self.horizon))
        return rate.astype(float) * np.where(rate == 0, 0, horizon)

    def _invertible(self) -> Any:
        return Constant(self.rate)


class NonhomogeneousPoissonProcess(Process):
    """Events at a rate that varies, from time 0 to a horizon.

    - Method "inversion" of the cumulative rate is the default with no bound, and its times are
      differentiable. It integrates a function on each call, and can miss a spike narrower than
      horizon / 10,000.
    - Method "thinning" (Lewis and Shedler, 1979) is the default with one. A path may take up to
      2^27 candidates.

    Args:
        rate: A `PiecewiseRate`, or a JAX function `rate(t, *args)`.
        horizon: One number, at least 0. It is finite for a function, and within a table unless that
            is periodic.
        rate_bound: A number, or a `PiecewiseRate` that follows a peaky rate more closely. A table
            is its own bound.
        max_events: The room for each path. Left out, a path overflows with probability below 1e-12.
            It must be given if the rate or the horizon is traced.
        args: Arrays or pytrees of them, for the function.

    Raises:
        ValueError: For a rate that is negative, NaN or above its bound, or a bad horizon. Under
            tracing, the path is marked.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> process = jv.NonhomogeneousPoissonProcess(lambda t: 2 * t, 3)
        >>> print(f"{process.sample(rng, 1000)[0].count.mean():.0f} {process.mean():.0f}")
        9 9
    """

    rate: Any = parameter(ndim=None)
    horizon: Array = parameter(horizon_rule)
    rate_bound: Any = parameter(ndim=None)

    _serves_one_member = True

    def __init__(
        self,
        rate: PiecewiseRate | Function,
        horizon: ArrayLike,
        *,
        rate_bound: PiecewiseRate | ArrayLike = None,
        max_events: int | None = None,
        args: Args = (),
    ) -> None:
        if (table := isinstance(rate, PiecewiseRate)) and len(args):
            raise TypeError("args are for a rate function; a PiecewiseRate takes none")
        self._set(rate=rate if table else TracedFunction("rate", rate, (), default_float(), args))
        number = rate_bound is not None and not isinstance(rate_bound, PiecewiseRate)
        self._set(rate_bound=as_scalar("rate_bound", rate_bound) if number else rate_bound)
        self._give_room(max_events)
        self._init(horizon=as_scalar("horizon", horizon))

    def _canonical(self) -> Self:
        if not isinstance(self.rate, PiecewiseRate) and not is_traced(self):
            with eagerly():
                self._check_fault(np.asarray(_first_fault(self)))
        return super()._canonical()

    def _valid(self) -> Array:
        tables = [x._valid() for x in (self.rate, self.rate_bound) if isinstance(x, PiecewiseRate)]
        return functools.reduce(operator.and_, tables, super()._valid())

    @property
    def methods(self) -> tuple[str, ...]:
        """The names accepted as `method`, the default first."""
        return ("inversion", "thinning") if self.rate_bound is None else ("thinning", "inversion")

    def _rules(self) -> Iterator[Rule]:
        for table in (self.rate, self.rate_bound):
            if isinstance(table, PiecewiseRate):
                fits = self.horizon <= table._end()
                yield Rule(
                    "horizon", self.horizon, fits, "within the table, unless that is periodic"
                )
        if not isinstance(self.rate, PiecewiseRate):
            yield Rule("horizon", self.horizon, self.horizon < np.inf, "finite for a rate function")
        if self.rate_bound is not None and not isinstance(self.rate_bound, PiecewiseRate):
            yield non_negative("rate_bound", self.rate_bound)

    def _as_method(self, method: str | None) -> str:
        unbounded = self.rate_bound is None and not isinstance(self.rate, PiecewiseRate)
        if method == "thinning" and unbounded:
            raise ValueError("'thinning' needs a rate_bound for a rate function")
        return super()._as_method(method)

    def _check_fault(self, times: Array) -> None:
        if np.isnan(times).any():
            raise ValueError(
                f"a path took over {MAX_CANDIDATES} candidates; use a closer rate_bound"
            )
        if (t := times.min(initial=np.inf)) < np.inf:
            if self.batch_shape:
                index = np.unravel_index(times.argmin(), times.shape)
                return member_of(self, index)._check_fault(np.asarray(t))
            rate = float(self.rate(jnp.asarray(t)))
            bound = (
                self.rate_bound(t)
                if isinstance(self.rate_bound, PiecewiseRate)
                else self.rate_bound
            )
            allowed = (
                f"at most rate_bound, {bound}" if 0 <= rate < np.inf else "finite and non-negative"
            )
            raise ValueError(f"the rate must be {allowed}, but at t = {t:.7g} it is {rate:.7g}")

    def _with_derivative_guards(self, method: str) -> Any:
        if method == "thinning" or isinstance(self.rate, PiecewiseRate):
            return super()._with_derivative_guards(method)
        return self._replace(
            rate=self.rate.with_fixed_jumps("Use a PiecewiseRate, whose edges may move")
        )

    def _invertible(self) -> Any:
        return (
            self.rate
            if isinstance(self.rate, PiecewiseRate)
            else Integrated.of(self.rate, self.horizon)
        )

    def _rate_and_bound(self) -> tuple[Any, Any]:
        rate = (
            self.rate if isinstance(self.rate, PiecewiseRate) else Integrated(self.rate, None, None)
        )
        bound = self.rate.rates.max() if self.rate_bound is None else self.rate_bound
        return rate, bound if isinstance(bound, PiecewiseRate) else Constant(bound.astype(FLOAT64))


@always_compiled()
def _first_fault(process: NonhomogeneousPoissonProcess) -> Array:
    dtype = default_float()
    return evaluate_anywhere(
        partial(in_x64, lambda p: p._cast(FLOAT64)._invertible()._fault().astype(dtype)), process
    )
