"""Rates that can be integrated and inverted. Their private methods work in float64."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..engine.laws.forms import TwoForms
from ..engine.sampling.placement import evaluate_anywhere
from ..extend import Array, Rule, non_negative, parameter, setting
from ..inputs.arguments import require
from ..inputs.data import as_cuts, as_edges, increasing
from ..inputs.functions import TracedFunction
from ..inputs.intake import as_numbers
from ..inputs.parameters import as_real
from ..numerics import quadrature
from ..numerics.roots import Level, implicit, solve
from ..tables.search import count_below, take
from ..tracing.compiling import always_compiled
from ..tracing.concrete import namespace, on_host
from ..tracing.derivatives import straight_through
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import exact_quotient
from ..tracing.types import FLOAT64, ArrayLike, Numeric, default_float
from .arrivals import Arrivals


class Constant(NamedTuple):
    rate: Array

    def _at(self, t: Array) -> Array:
        return self.rate

    def _cumulative(self, t: Array) -> Array:
        return jnp.where(self.rate == 0, 0, self.rate * t)

    def _inverse(self, mass: Array) -> Array:
        return mass * (1 / jnp.where(self.rate == 0, 1, self.rate))

    def _valid(self) -> Array:
        return non_negative("rate", self.rate).ok


class PiecewiseRate(TwoForms):
    """A rate that is constant or linear between given times.

    Args:
        edges: Increasing times, the first of which is 0.
        rates: One for each piece, at least 0; or with `linear`, one for each edge.
        linear: Whether to interpolate between the edges.
        periodic: Whether the table repeats for ever. If not, the rate is NaN past the last edge.

    Raises:
        ValueError: For bad edges or rates, or lengths that do not match.

    Example:
        >>> import jaxvariate as jv
        >>> daily = jv.PiecewiseRate([0, 8, 18, 24], [0, 6, 1], periodic=True)
        >>> print(daily(33), daily.cumulative(24))
        6.0 66.0
    """

    edges: Array = parameter(ndim=1)
    rates: Array = parameter(non_negative, ndim=1)
    linear: bool = setting()
    periodic: bool = setting()

    _serves_one_member = True

    def __init__(
        self, edges: ArrayLike, rates: ArrayLike, *, linear: bool = False, periodic: bool = False
    ) -> None:
        rates = on_host(as_real("rates", rates))
        if rates.ndim != 1 or len(rates) < 1 + linear:
            raise ValueError(
                f"rates must be a vector with an entry for each piece, got shape {rates.shape}"
            )
        self._set(linear=bool(linear), periodic=bool(periodic))
        self._init(edges=as_edges(edges, len(rates) + (not linear)), rates=rates)

    def _rules(self) -> Iterator[Rule]:
        start = self.edges[..., 0]
        yield Rule("edges[0]", start, start == 0, "0, where every path starts (subtract an origin)")

    def _canonical(self) -> Self:
        count = self.rates.shape[-1] + (not self.linear)
        return self._replace(edges=as_edges(self.edges, count, batched=True))

    @classmethod
    def from_mean_gaps(cls, edges: ArrayLike, gaps: ArrayLike, *, periodic: bool = False) -> Self:
        """The rate with a given mean time between events in each piece.

        Args:
            edges: Increasing times, the first of which is 0.
            gaps: One for each piece, positive. An infinite gap is a rate of 0.
            periodic: Whether the table repeats for ever. If not, the rate is NaN past the last
                edge.

        Returns:
            A `PiecewiseRate`.

        Raises:
            ValueError: For a gap that is not positive, or bad edges.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.PiecewiseRate.from_mean_gaps([0, 1, 2], [0.5, 4]).rates)
            [2.   0.25]
        """
        gaps = on_host(as_real("gaps", gaps))
        require("gaps", gaps, gaps > 0, "positive")
        return cls(edges, 1 / gaps, periodic=periodic)

    @classmethod
    def from_arrivals(
        cls, edges: ArrayLike, arrivals: Any, *, periodic: bool = False, duration: ArrayLike = None
    ) -> Self:
        """The mean rate in each piece: its events, over the time for which it was watched.

        Args:
            edges: Increasing times, the first of which is 0.
            arrivals: `Arrivals`, one vector of times, or a list of such vectors.
            periodic: Whether the table repeats for ever. If not, the rate is NaN past the last
                edge.
            duration: How long the log ran from time 0, or one such time for each path. By default
                it ran to the last edge. With `periodic`, a longer log is folded onto one period,
                and may end inside one.

        Returns:
            A `PiecewiseRate`.

        Raises:
            ValueError: For a time outside the log, a piece that was never watched, or a path that
                overflowed.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.PiecewiseRate.from_arrivals([0, 1, 3], [0.2, 0.7, 2.5]).rates)
            [2.  0.5]
            >>> log = [0.2, 0.7, 2.5, 3.1]
            >>> folded = jv.PiecewiseRate.from_arrivals([0, 1, 3], log, periodic=True, duration=4)
            >>> print(folded.rates)
            [1.5 0.5]
        """
        bins = as_edges(edges, as_numbers("edges", edges).size)
        if isinstance(arrivals, Arrivals) and duration is None:
            counts = arrivals.bin_counts(edges).reshape(-1, len(bins) - 1)
            require(
                "arrivals", arrivals.count, on_host(counts).min() >= 0, "whole up to the last edge"
            )
            return cls(edges, counts.mean(0) / namespace(bins).diff(bins), periodic=periodic)
        if isinstance(arrivals, Arrivals):
            whole = ~np.asarray(arrivals.overflowed) & (np.asarray(arrivals.count) >= 0)
            require("arrivals", arrivals.count, whole, "whole, with no overflow")
            times = np.asarray(arrivals.times)
            arrivals = [row[row < np.inf] for row in times.reshape(-1, times.shape[-1])]
        return cls(
            edges, _rates_in_log(edges, _as_paths(arrivals), periodic, duration), periodic=periodic
        )

    def __call__(self, t: ArrayLike) -> jax.Array:
        """The rate at given times.

        Args:
            t: Any times.

        Returns:
            Floats of t's shape; NaN outside the table.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.PiecewiseRate([0, 2], [0, 4], linear=True)([1, 3]))
            [ 2. nan]
        """
        return _on_table(self._working(), "_at", as_real("t", t))

    def cumulative(self, t: ArrayLike) -> jax.Array:
        """The integral of the rate from 0: the mean number of events so far.

        Args:
            t: Any times.

        Returns:
            Floats of t's shape; NaN outside the table.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.PiecewiseRate([0, 1, 2], [1, 4]).cumulative(1.5))
            3.0
        """
        return _on_table(self._working(), "_cumulative", as_real("t", t))

    def _valid(self) -> Array:
        return super()._valid().all() & increasing(self.edges)

    def _end(self) -> Array:
        return np.inf if self.periodic else self.edges[..., -1]

    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """The edges, the rate and its slope in each piece, and the mass before each edge."""
        edges, rates = self.edges.astype(FLOAT64), self.rates.astype(FLOAT64)
        widths = jnp.diff(edges)
        first, last = (rates[:-1], rates[1:]) if self.linear else (rates, rates)
        masses = jnp.cumsum((first + last) / 2 * widths)
        return (
            edges,
            first,
            (last - first) / widths,
            jnp.append(0, straight_through(masses, lax.cummax(masses))),
        )

    def _locate(self, x: Array, marks: Array) -> tuple[Array, Array, Array]:
        """The whole periods in x, then its piece and how far into it, measured by `marks`."""
        periods = jnp.zeros(())
        if self.periodic:
            periods = jnp.where(
                marks[-1] > 0, jnp.floor(lax.stop_gradient(exact_quotient(x, marks[-1]))), 0
            )
            x = x - periods * marks[-1]
        fixed, last = lax.stop_gradient(marks), len(marks) - 2
        piece = count_below(lambda i: take(fixed, i + 1), x, jnp.int32(0), last, last, ties=True)
        piece = jnp.minimum(piece, last)
        return periods, piece, x - take(marks, piece)

    def _at(self, t: Array) -> Array:
        edges, rates, slopes, _ = self._pieces()
        _, piece, into = self._locate(t, edges)
        return (
            jnp.maximum(take(rates, piece) + take(slopes, piece) * into, 0)
            if self.linear
            else take(rates, piece)
        )

    def _cumulative(self, t: Array) -> Array:
        edges, rates, slopes, masses = self._pieces()
        periods, piece, into = self._locate(jnp.where(t == jnp.inf, 0, t), edges)
        mass = (
            periods * masses[-1] + masses[piece] + into * (rates[piece] + slopes[piece] * into / 2)
        )
        return jnp.where((t == jnp.inf) & (masses[-1] > 0), t, mass)

    def _inverse(self, mass: Array) -> Array:
        edges, rates, slopes, masses = self._pieces()
        periods, piece, left = self._locate(mass, masses)
        rate = take(rates, piece)
        if self.linear:
            rate = (
                rate + jnp.sqrt(jnp.maximum(rate**2 + 2 * take(slopes, piece) * left, 1e-300))
            ) / 2
        t = take(edges, piece) + left / jnp.where(rate > 0, rate, 1)
        return periods * edges[-1] + straight_through(t, jnp.minimum(t, take(edges, piece + 1)))


def _rates_in_log(edges: ArrayLike, paths: list[Array], periodic: bool, duration: Any) -> Array:
    times = np.concatenate(paths)
    bins = as_cuts("edges", edges, times)
    period = bins[-1]
    lengths: Numeric = as_cuts("duration", period if duration is None else duration, times)
    if lengths.shape not in ((), (len(paths),)):
        raise ValueError(f"duration must be one time or {len(paths)}, got shape {lengths.shape}")
    require("duration", lengths, (lengths > 0) & (lengths < np.inf), "finite and positive")
    require(
        "duration", lengths, (lengths <= period) | periodic, "at most the last edge, or periodic"
    )
    lengths, times = np.broadcast_to(lengths, len(paths)), times.astype(FLOAT64)
    ends = np.repeat(lengths, list(map(len, paths)))
    advice = "subtract an origin if need be, and give a longer log's duration="
    require(
        "arrivals", times, (times >= 0) & (times <= ends), f"from 0 to {lengths.max()} ({advice})"
    )
    # An event at the very end of a log belongs to the piece that was just ending.
    folded = np.where(times == ends, np.nextafter(times, 0), times) % period
    periods, rest = np.divmod(lengths[:, None], period)
    watched = (periods * np.diff(bins) + np.diff(np.minimum(bins, rest))).sum(0)
    require("duration", lengths.max(), watched.all(), "long enough to reach every piece")
    return np.histogram(folded, bins)[0] / watched


def _as_paths(arrivals: Any) -> list[Array]:
    # A ragged list, or a column of lists such as a groupby makes.
    listed = isinstance(arrivals, list | tuple) or (
        hasattr(type(arrivals), "__array__")
        and np.asarray(arrivals).dtype == object
        and np.ndim(arrivals) == 1
    )
    if listed and len(arrivals) and np.ndim(next(iter(arrivals))):
        return [as_numbers("arrivals", path).ravel() for path in arrivals]
    times = as_numbers("arrivals", arrivals)
    if times.ndim == 0 or (times.ndim > 1 and hasattr(type(arrivals), "columns")):
        raise ValueError(f"arrivals must be one column of times, got shape {times.shape}")
    return [path.ravel() for path in times] if times.ndim > 1 else [times]


@always_compiled(1)
def _on_table(rate: PiecewiseRate, formula: str, t: Array) -> Array:
    dtype = default_float()

    def at(rate: PiecewiseRate, t: Array) -> Array:
        value = getattr(rate, formula)(t.astype(FLOAT64))
        return jnp.where(rate._valid() & (t >= 0) & (t <= rate._end()), value, jnp.nan).astype(
            dtype
        )

    return evaluate_anywhere(partial(in_x64, at), rate, t)


class Integrated(NamedTuple):
    """A function of time, integrated by adaptive quadrature up to a horizon."""

    function: TracedFunction
    edges: Array
    masses: Array

    @classmethod
    def of(cls, function: TracedFunction, horizon: Array) -> "Integrated":
        fixed = cls(lax.stop_gradient(function), None, None)
        edges = quadrature.refined(fixed._at, lax.stop_gradient(horizon) * np.linspace(0, 1, 2049))
        masses = quadrature.integral(cls(function, None, None)._at, edges[:-1], edges[1:])
        return cls(function, edges, jnp.append(0, jnp.cumsum(masses)))

    def _at(self, t: Array) -> Array:
        return self.function(t).astype(FLOAT64)

    def _fault(self) -> Array:
        """The first time found at which the rate is negative, NaN or infinite; else infinity."""
        t = self.edges[:-1] + jnp.diff(self.edges) * quadrature.NODES[:, None]
        return jnp.where(non_negative("rate", self._at(t)).ok, jnp.inf, t).min()

    def _valid(self) -> Array:
        return self._fault() == jnp.inf

    def _cumulative(self, t: Array) -> Array:
        cell = jnp.clip(jnp.searchsorted(self.edges, t) - 1, 0, len(self.edges) - 2)
        return self.masses[cell] + quadrature.integral(self._at, self.edges[cell], t)

    def _inverse(self, mass: Array) -> Array:
        fixed, wanted = lax.stop_gradient((self, mass))
        cell = jnp.clip(jnp.searchsorted(fixed.masses, wanted) - 1, 0, len(self.edges) - 2)
        start, width = fixed.edges[cell], jnp.diff(fixed.edges)[cell]
        left, held = wanted - fixed.masses[cell], jnp.diff(fixed.masses)[cell]

        def in_cell(share: Array) -> Level:
            t = start + width * share
            return Level(quadrature.integral(fixed._at, start, t), width * fixed._at(t))

        t = start + width * solve(in_cell, left, jnp.where(held > 0, left / held, 0), 0.0, 1.0)
        return implicit(_cumulative_and_rate, t, mass, self)


def _cumulative_and_rate(t: Array, rate: Integrated) -> Level:
    return Level(rate._cumulative(t), jnp.maximum(rate._at(t), 1e-300))
