"""What Poisson processes share: their draws, and the room that a path is given."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import mark, noting_marks
from ..engine.laws.forms import TwoForms
from ..engine.likelihoods.counting import counted
from ..engine.sampling.placement import draw_anywhere, evaluate_anywhere
from ..extend import Array, Rule, setting
from ..generators.base import Generator
from ..generators.keys import Rng, RngLike, check_after, check_before, using
from ..inputs.arguments import as_dtype, as_index, as_method, as_shape, check_size, require
from ..inputs.parameters import as_real
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced, on_host
from ..tracing.derivatives import undifferentiable
from ..tracing.extension.scope import eagerly
from ..tracing.extension.watching import noting_failures
from ..tracing.extension.x64 import in_x64
from ..tracing.types import (
    FLOAT64,
    ArrayLike,
    DType,
    DTypeLike,
    Shape,
    ShapeLike,
    default_float,
    default_int,
)
from .arrivals import Arrivals
from .likelihood import terms_of_paths
from .paths import STRIDE, Path, by_inversion, by_thinning, each_path, unit_arrivals

MAX_EVENTS = 2**30

# Reported in place of the time of a fault, when the clock can no longer advance.
_STALLED = -1.0


@functools.lru_cache(maxsize=256)
def _room_for(mean: float) -> int:
    """A count that is passed with probability below 1e-12, rounded up to limit recompiling."""
    from scipy import special  # It takes longer to import than this whole package.

    counts = np.ceil(mean + np.sqrt(mean) * np.linspace(7, 10, 61) + np.linspace(0, 30, 61))
    least = int(counts[np.argmax(special.pdtrc(counts, mean) < 1e-12)]) + 1
    step = max(16, 1 << max(least.bit_length() - 7, 0))
    # One slot of a whole block is kept for noticing an overflow.
    return -(-least // step) * step - 1


def horizon_rule(name: str, x: Array) -> Rule:
    return Rule(name, x, x >= 0, "non-negative")


class Process(TwoForms):
    """Subclasses give a rate that can be inverted and, for thinning, a rate with its bound."""

    max_events: int | None = setting()
    _room_given: bool = setting()

    if TYPE_CHECKING:
        horizon = property(lambda self: cast(Array, None))

    @property
    @abstractmethod
    def methods(self) -> tuple[str, ...]:
        """The names accepted as `method`, the default first."""

    def sample(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[Arrivals, Rng]:
        """Draw whole paths, from 0 to the horizon.

        Args:
            rng: A generator or a JAX key.
            shape: How many paths to draw for each member of the batch.
            dtype: A float type; by default, JAX's.
            method: One of `methods`; by default, the first.

        Returns:
            `(Arrivals, rng)`, with times of the shape `shape + batch_shape + (max_events,)`.

        Raises:
            ValueError: If `max_events` is needed and was not given, or the method is unknown.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> paths, rng = jv.PoissonProcess(2, 1, max_events=20).sample(rng, 3)
            >>> paths.times.shape, paths.count.tolist()
            ((3, 20), [3, 1, 3])
        """
        if (room := self._working().max_events) is None:
            raise ValueError(
                "give max_events, the room for each path: it cannot be chosen when the rate or "
                "the horizon is traced, or when the horizon is infinite"
            )
        return self._run(rng, shape, dtype, method, "path", room, 0.0)

    def first(
        self,
        rng: Rng,
        n: int,
        shape: ShapeLike = (),
        *,
        dtype: DTypeLike = None,
        method: str | None = None,
    ) -> tuple[jax.Array, Rng]:
        """The first n times of each path, with infinity for any past the horizon.

        Args:
            rng: A generator or a JAX key.
            n: From 1 to 2^30.
            shape: How many paths to draw for each member of the batch.
            dtype: A float type; by default, JAX's.
            method: One of `methods`; by default, the first.

        Returns:
            `(times, rng)`, with times of the shape `shape + batch_shape + (n,)`.

        Raises:
            ValueError: For a bad n or an unknown method.

        Example:
            >>> import numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> times, rng = jv.PoissonProcess(2, np.inf).first(rng, 1000)
            >>> print(f"{times[-1]:.0f}")
            486
        """
        return self._run(rng, shape, dtype, method, "first", as_index("n", n, 1, MAX_EVENTS), 0.0)

    def next_arrival(
        self, rng: Rng, t: ArrayLike, *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[jax.Array, Rng]:
        """The first event after each time, or infinity if there is none before the horizon.

        Args:
            rng: A generator or a JAX key.
            t: Times, at least 0, which broadcast with the batch.
            dtype: A float type; by default, JAX's.
            method: One of `methods`; by default, the first.

        Returns:
            `(times, rng)`, with times of that broadcast shape.

        Raises:
            ValueError: For a negative t, or one so late that over a quarter of an event falls
                between neighbouring floats. Under tracing, the time is marked.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> times, rng = jv.PoissonProcess(1, 100).next_arrival(rng, [5, 100])
            >>> print(times[0] > 5, times[1])
            True inf
        """
        self._check_labels("t", t)
        t = on_host(as_real("t", t))
        require("t", t, t >= 0, "non-negative")
        return self._run(rng, (), dtype, method, "next", 1, t)

    def given_count(
        self, rng: Rng, count: int, shape: ShapeLike = (), *, dtype: DTypeLike = None
    ) -> tuple[Arrivals, Rng]:
        """Paths that have exactly so many events before the horizon.

        Args:
            rng: A generator or a JAX key.
            count: From 1 to 2^30.
            shape: How many paths to draw for each member of the batch.
            dtype: A float type; by default, JAX's.

        Returns:
            `(Arrivals, rng)`, with times of the shape `shape + batch_shape + (count,)`.

        Raises:
            ValueError: Unless the mean count is positive and finite.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> jv.PoissonProcess(2, 1).given_count(rng, 5, 2)[0].count.tolist()
            [5, 5]
        """
        count = as_index("count", count, 1, MAX_EVENTS)
        if not is_traced(self):
            mean = self._concrete_mean()
            require("the mean count", mean, (mean > 0) & (mean < np.inf), "positive and finite")
        return self._run(rng, shape, dtype, "inversion", "given", count, 0.0)

    def mean(self) -> jax.Array:
        """The mean number of events up to the horizon.

        Returns:
            Floats of the batch shape.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.PoissonProcess(2, 10).mean())
            20.0
        """
        return _mean(self._working())

    def _concrete_mean(self) -> Array:
        with eagerly():
            return np.asarray(self.mean(), float)

    def _give_room(self, max_events: int | None) -> None:
        given = max_events is not None
        self._set(max_events=as_index("max_events", max_events, 1, MAX_EVENTS) if given else None)
        self._set(_room_given=given)

    def _canonical(self) -> Self:
        """Room that was not given follows the parameters, wherever they can be looked at."""
        if self._room_given or is_traced(self):
            return self
        mean = float(self._concrete_mean().max(initial=0))
        require("the mean count", mean, mean <= 1e9 or mean == np.inf, "at most 1e9")
        return self._replace(max_events=_room_for(mean) if mean < np.inf else None)

    def _run(
        self,
        rng: RngLike,
        shape: ShapeLike,
        dtype: DTypeLike,
        method: str | None,
        job: str,
        size: int,
        start: ArrayLike,
    ) -> Any:
        method = self._as_method(method)
        process, start = self._working(), as_real("t", start)
        full = as_shape(shape) + jnp.broadcast_shapes(self.batch_shape, start.shape)
        check_size((*full, size))
        check_before(rng, math.prod(full) * size)
        # A whole path has a count, and thinning has no pathwise derivative.
        smooth = method == "inversion" and job != "path"
        request = full, as_dtype(dtype), method, job, size
        (result, fault), later = counted(
            lambda given: _paths(*given, rng, *request),
            *(rng, (process, start), terms_of_paths, job, smooth),
            has_paths=smooth,
        )
        check_after(later)
        if job == "next" and not is_traced(fault) and (np.asarray(fault) == _STALLED).any():
            raise ValueError(
                f"the clock can no longer advance: near t = {np.max(start):.7g}, {result.dtype} "
                "times are too far apart for this rate. Measure time from a later origin, or turn "
                "on JAX's 64-bit mode with jax.config.update('jax_enable_x64', True)"
            )
        if method == "thinning" and not is_traced(fault):
            process._check_fault(np.asarray(fault))
        name = type(self).__name__
        if job in ("first", "next"):
            return noting_marks(result, name), later
        return jax.tree.map(
            lambda x: noting_failures(x, lambda: result.count < 0, name), result
        ), later

    def _as_method(self, method: str | None) -> str:
        return as_method(type(self).__name__, method, self.methods)

    def _check_fault(self, times: Array) -> None:
        """Raise for the first time at which thinning failed, or NaN if it never finished."""

    @abstractmethod
    def _invertible(self) -> Any:
        """Its rate, in a form whose integral can be inverted."""

    def _rate_and_bound(self) -> tuple[Any, Any]:
        """For a process that offers thinning: its rate, and a rate that bounds it."""
        raise NotImplementedError

    def _with_derivative_guards(self, method: str) -> Any:
        reason = "thinning has no pathwise derivative"
        return (
            undifferentiable(self, reason, "Use method='inversion' or jaxvariate.expectation")
            if method == "thinning"
            else self
        )


@always_compiled()
def _mean(process: Process) -> Array:
    dtype = default_float()

    def mean(process: Process) -> Array:
        process = process._cast(FLOAT64)
        rate = process._invertible()
        return mark(rate._cumulative(process.horizon), process._valid() & rate._valid()).astype(
            dtype
        )

    return evaluate_anywhere(partial(in_x64, mean), process)


@always_compiled(3, 4, 5, 6, 7)
def _paths(
    process: Process,
    start: Array,
    rng: RngLike,
    shape: Shape,
    dtype: DType,
    method: str,
    job: str,
    size: int,
) -> Any:
    """`size` times on each path with the faults, and the next state."""
    integer, whole = default_int(), job in ("path", "given")

    def simulate(shape: Shape, process: Process, start: Array, rng: Generator) -> Any:
        process = process._cast(FLOAT64)
        # A rate that all paths share is integrated once.
        shared = (
            process._invertible() if method == "inversion" and not process.batch_shape else None
        )

        def one(rng: Generator, common: Any, operands: Any) -> tuple[Any, Array]:
            (process, shared), (*arrays, start) = common, operands
            own = process._with_arrays(arrays)
            rates = (
                own._rate_and_bound() if method == "thinning" else (shared or own._invertible(),)
            )
            begin = jnp.where(
                start < own.horizon, start, jnp.where(own.horizon < jnp.inf, own.horizon, 0)
            )
            ok = own._valid() & rng._valid() & rates[-1]._valid() & (start >= 0)
            horizon = jnp.where(ok & (start < own.horizon), own.horizon, begin)
            path = _one_path(
                rng, rates, jnp.where(ok, begin, 0), jnp.where(ok, horizon, 0), job, size
            )
            ok &= ~jnp.isnan(path.times).any() if not rng._has_lanes else ~jnp.isnan(path.times[-1])
            if job == "next":
                # A quarter of an event between neighbouring times biases the mean gap by 0.3%.
                now = lax.stop_gradient(begin).astype(dtype)
                crowded = rates[0]._at(begin) * (jnp.nextafter(now, np.inf) - now) > 0.25
                stalled = ok & (start < own.horizon) & crowded
                ok, path = (
                    ok & ~stalled,
                    path._replace(fault=jnp.where(stalled, _STALLED, path.fault)),
                )
            result: Any
            result = times = mark(path.times[:size], ok).astype(dtype)
            if whole:
                overflowed = (path.times[-1] < jnp.inf) & ok & (job == "path")
                result = Arrivals(
                    times, mark(jnp.searchsorted(times, jnp.inf).astype(integer), ok), overflowed
                )
            return (
                result,
                jnp.where(ok | (path.fault < jnp.inf), path.fault, jnp.nan).astype(dtype),
            ), path.used

        operands = [
            jnp.broadcast_to(x, shape).ravel() if x.ndim else x
            for x in (*process._arrays(), start.astype(FLOAT64))
        ]
        (result, fault), later = each_path(
            one, rng, (process, shared), operands, math.prod(shape), size
        )
        result = jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), result)
        return (result[..., 0] if job == "next" else result, fault), later

    def plain(operands: Any, rng: Generator, shape: Shape) -> Any:
        return in_x64(
            partial(simulate, shape), operands[0]._with_derivative_guards(method), operands[1], rng
        )

    operands = process, start if method == "inversion" else lax.stop_gradient(start)
    return using(rng, lambda generator: draw_anywhere(plain, operands, generator, shape, STRIDE))


def _one_path(
    rng: Generator, rates: tuple[Any, ...], start: Array, horizon: Array, job: str, size: int
) -> Path:
    if job == "given":
        # Sums of exponentials over their total are sorted uniforms.
        sums, total = unit_arrivals(rng, size + 1), rates[0]._cumulative(horizon)
        times = rates[0]._inverse(sums[:-1] / sums[-1] * total)
        return Path(mark(times, (total > 0) & (total < jnp.inf)), size + 1)
    simulate: Callable[..., Path] = by_thinning if len(rates) == 2 else by_inversion
    return simulate(rng, *rates, start, horizon, size + (job == "path"))
