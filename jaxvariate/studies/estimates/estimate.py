"""The result of a replication study."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...inputs.arguments import as_flag
from ...inputs.data import as_columns, as_observations
from ...tracing.concrete import fetched, holds_values, is_traced, namespace
from ...tracing.derivatives import held, straight_through, undifferentiable
from ...tracing.extension.scope import standard_promotion
from ...tracing.pytree import Pytree
from ...tracing.types import FLOAT32, FLOAT64, Array, ArrayLike, Shape, default_float
from . import delta_method, merging, order_statistics, table
from .best import contenders
from .intervals import proportion_interval, students_multiple, tail_of, unseen_in_proportion
from .moments import Moments, as_float, flat, part_of, shaped_like, spans
from .order_statistics import Statistic, as_levels, at_ranks, interval_ranks
from .streams import Streams
from .tally import HALF_WIDTH

# What one of an estimate's n replications is.
RUNS, PAIRS, BATCHES, DERIVED = "runs", "antithetic pairs", "batch means", "functions of means"
POINT_SETS = "means over point sets"
NO_QUANTILES = {
    PAIRS: "with antithetic=True each replication is the mean of a pair, whose quantiles are not "
    "those of one run; leave it out",
    POINT_SETS: "with quasi each replication is the mean of many runs, whose quantiles are not "
    "those of one run; use the model itself",
    BATCHES: "batch means have other quantiles than their series; take those of the series",
    DERIVED: "a function of means has no quantiles; return it from the model instead",
}


def _whole(parts: Array) -> Array:
    return parts.sum(-1) if is_traced(parts) else np.asarray(parts, np.float64).sum(-1)


def _rounding_of(result: Any) -> Array:
    inexact = jnp.issubdtype(result.dtype, jnp.floating)
    return np.asarray(jnp.finfo(result.dtype).eps if inexact else 0, FLOAT32)


class Estimate(Pytree):
    """The mean of independent replications, with its standard error.

    `replicate`, `batch_means` and `Estimate.from_values` make it. Figures have the structure of one
    result, and indexing picks out a part of that. They are NumPy float64 outside tracing, whatever
    JAX's mode. Out of `jax.vmap`, each leads with the axes of the sweep.

    Args:
        moments: A study's running sums, whose layout is private.
        n: The number of replications.
        values: Every result, on a first axis, if they were kept; otherwise None.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000)
        >>> print(estimate.n, f"{estimate.mean:.2f} {estimate.stderr:.3f}")
        10000 0.50 0.003
    """

    _children = ("_moments", "values", "_tally", "_roundings", "_influence", "_unseen", "_streams")
    _static = ("n", "warm_up", "_unit", "_booleans", "_by_run")
    _moments: Moments
    _tally: Any
    # For each leaf of a result: its dtype's relative rounding error, and whether it is boolean.
    _roundings: Any
    _booleans: tuple[bool, ...]
    _unit: str
    # For a function of means, as in `delta_method`; and whether its rows are the replications.
    _influence: Any
    _by_run: bool
    # For each number, the error that is known to lie beyond its spread, or NaN for one that is to
    # follow from its results, as in `_unseen_error`. None stands for all NaN.
    _unseen: Any
    _streams: Streams | None
    values: Any
    n: int
    warm_up: int | None

    def __init__(self, moments: Moments, n: int, values: Any) -> None:
        self._set(_moments=moments, n=n, values=values, warm_up=None, _tally=None, _unit=RUNS)
        self._set(_roundings=None, _booleans=(), _influence=None, _by_run=values is not None)
        self._set(_unseen=None, _streams=None)

    def _of_results_like(self, result: Any) -> Self:
        booleans = tuple(bool(x.dtype == bool) for x in jax.tree.leaves(result))
        return self._replace(_roundings=jax.tree.map(_rounding_of, result), _booleans=booleans)

    @classmethod
    @standard_promotion
    def from_values(cls, values: Any, *, omit_nonfinite: bool = False) -> Self:
        """The estimate from independent results that you have. It keeps them, as `keep=True` does.

        Args:
            values: An array, a list, a DataFrame or a pytree of arrays, with the replications on
                the first axis.
            omit_nonfinite: As for `replicate`.

        Returns:
            An `Estimate`.

        Raises:
            ValueError: If there are no values, or their lengths differ.

        Example:
            >>> import jaxvariate as jv
            >>> jv.Estimate.from_values([4.0, 5.0, 9.0])
            Estimate(6 ± 1.5, n=3)
        """
        values = jax.tree.map(as_observations, as_columns("values", values))
        moments = merging.moments_of(values, as_flag("omit_nonfinite", omit_nonfinite), False)
        return cls(moments, len(jax.tree.leaves(values)[0]), values)._of_results_like(values)

    @property
    def _counts(self) -> Any:
        """How many results each mean is of."""
        if (omitted := self._moments.omitted) is None:
            return jax.tree.map(lambda _: float(self.n), self._moments.mean)
        return jax.tree.map(lambda x: float(self.n) - _whole(x), omitted)

    @property
    def mean(self) -> Any:
        """The mean of the results."""
        means = jax.tree.map(_whole, self._moments.mean)
        if self._moments.omitted is None:
            return means
        return jax.tree.map(
            lambda x, n: namespace(x).where(n > 0, x, np.nan)[()], means, self._counts
        )

    @property
    def stderr(self) -> Any:
        """The standard error: at least the results' rounding, unless their spread hides that.

        Results that are all equal say nothing of their error, so it is infinite unless the model
        cannot vary. For booleans it then follows from Clopper and Pearson's interval.
        """

        def whole(error: Array, unseen: Array, is_boolean: bool) -> Array:
            xp = namespace((error, unseen))
            return xp.where(
                (unseen == 0) | (is_boolean & (error > 0)), error, xp.hypot(error, held(unseen))
            )[()]

        errors = jax.tree.map(whole, self._sampling_error, self._unseen_error, self._are_booleans)
        if self._roundings is None:
            return errors

        def floored(error: Array, mean: Array, rounding: Array, count: Array) -> Array:
            rounding = rounding.reshape(rounding.shape + (1,) * (mean.ndim - rounding.ndim))
            left = abs(mean) * fetched(rounding) - error * count**0.5 / 2
            return namespace(mean).maximum(error, left)

        return jax.tree.map(floored, errors, self.mean, self._roundings, self._counts)

    @property
    def _are_booleans(self) -> Any:
        leaves, structure = jax.tree.flatten(self._moments.mean)
        return jax.tree.unflatten(structure, self._booleans or [False] * len(leaves))

    @property
    def _unseen_error(self) -> Any:
        """What the error of each mean may have beyond the spread that its results have shown."""

        def leaf(
            error: Array, mean: Array, count: Array, is_boolean: bool, known: Array = np.nan
        ) -> Array:
            xp = namespace((error, known))
            found = (
                unseen_in_proportion(mean, count, error)
                if is_boolean
                else xp.where(error == 0, np.inf, 0)
            )
            known = xp.reshape(known, np.shape(known) + (1,) * (np.ndim(error) - np.ndim(known)))
            return xp.where(xp.isnan(known), found, known)[()]

        figures = held((self._sampling_error, self.mean, self._counts))
        known = () if self._unseen is None else (fetched(self._unseen),)
        return jax.tree.map(leaf, *figures, self._are_booleans, *known)

    def _with_unknown_error(self) -> Self:
        return self._replace(_unseen=jax.tree.map(lambda _: np.float32(np.inf), self._moments.mean))

    @property
    def _sampling_error(self) -> Any:
        def error(spread: Array, count: Array) -> Array:
            return _whole(spread) / namespace(count).where(count > 1, count - 1, np.nan)[()] ** 0.5

        return jax.tree.map(error, self._moments.spread, self._counts)

    @property
    def covariance(self) -> Any:
        """The covariances of the means, in the order of `to_dict`'s rows.

        It needs `covariance=True` or `keep=True`.
        """

        def matrix(own: Estimate) -> Array:
            if own._moments.products is not None:
                return own._from_products()
            if (rows := own._rows()) is None:
                raise ValueError(f"for the covariances, {delta_method.NEEDS_COVARIANCES}")
            # A GPU's default product has only 11 bits.
            return (
                jnp.matmul(rows.T, rows, precision="highest") if is_traced(rows) else rows.T @ rows
            )

        return self._at_each_point(matrix)

    def _from_products(self) -> Array:
        scale = flat(self._sampling_error) * (self.n / self._flat_counts()) ** 0.5
        return _whole(self._moments.products)[0] * scale[None] * scale[:, None]

    def _flat_counts(self) -> Array:
        return flat(
            jax.tree.map(lambda n, x: n + np.zeros(x.shape, x.dtype), self._counts, self.mean)
        )

    def _rows(self) -> Array | None:
        """The influence of `delta_method`, if enough was kept."""
        if self._influence is not None:
            return flat(self._influence, 1)
        if self.values is not None:
            dtype = default_float() if is_traced(self) else FLOAT64
            values = flat(jax.tree.map(partial(as_float, dtype=dtype), fetched(self.values)), 1)
            omit = self._moments.omitted is not None
            return delta_method.influence_of_values(
                values, flat(self.mean), self._flat_counts(), omit
            )
        if self._moments.products is not None:
            return delta_method.influence_of_covariances(self._from_products())
        return None

    @property
    def nonfinite(self) -> Any:
        """How many replications gave a NaN, an infinity or a marked integer, in this result."""
        count = _whole(self._moments.nonfinite)[..., 0]
        return count.astype(int) if is_traced(count) or count.ndim else int(count)

    @property
    def first_nonfinite(self) -> Any:
        """The number of the first such replication, or -1."""
        index = _whole(self._moments.first_nonfinite)[..., 0]
        if is_traced(index) or index.ndim:
            return namespace(index).where(self.nonfinite > 0, index, -1).astype(int)
        return int(index) if self.nonfinite else -1

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Student's t interval for the mean, or Clopper and Pearson's for a boolean result.

        Args:
            level: The confidence, between 0 and 1.

        Returns:
            `(low, high)`, each shaped like `mean`.

        Raises:
            ValueError: For a level outside that range.

        Example:
            >>> import numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000)
            >>> print(np.round(estimate.interval(0.99), 2))
            [0.5  0.51]
        """
        return self._by_interval(level, lambda mean, half: mean - half, lambda low, high: low), (
            self._by_interval(level, lambda mean, half: mean + half, lambda low, high: high)
        )

    @standard_promotion
    def _by_interval(self, level: float, of_mean: Any, of_proportion: Any) -> Any:
        """`of_mean(mean, half-width)` for each leaf; for a boolean, `of_proportion(low, high)`."""
        tail, booleans = tail_of(level), iter(self._booleans)

        def leaf(mean: Array, stderr: Array, count: Array) -> Array:
            if next(booleans, False):
                return of_proportion(*proportion_interval(mean, count, tail))
            return of_mean(mean, students_multiple(count, tail) * stderr)

        return jax.tree.map(leaf, self.mean, self.stderr, self._counts)

    def half_width(self, level: float = 0.95) -> Any:
        """Half the width of `interval`.

        Args:
            level: The confidence, between 0 and 1.

        Returns:
            Floats shaped like `mean`.

        Raises:
            ValueError: For a level outside that range.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000)
            >>> print(f"{estimate.half_width():.3f}")
            0.006
        """
        return self._by_interval(level, lambda mean, half: half, lambda low, high: (high - low) / 2)

    def quantile(self, p: ArrayLike) -> Any:
        """The least result that a share p of them do not exceed.

        It is exact with `keep=True`, and within 0.05% with `quantiles=True`.

        Args:
            p: Probabilities. An array of them adds last axes to the result.

        Returns:
            Floats shaped like `mean`; NaN if any result is.

        Raises:
            ValueError: For a bad p, or a study with neither `keep` nor `quantiles`, or with
                antithetic pairs.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000, keep=True)
            >>> print(f"{estimate.quantile(0.9):.2f}")
            0.90
        """
        return self._of_order(partial(order_statistics.quantiles, as_levels(p)))

    def quantile_interval(self, p: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """Ends that hold the true quantile with at least a given probability, for any law.

        They are order statistics, widened by the bins. Too few results give an infinite end.

        Args:
            p: Probabilities. An array of them adds last axes to the result.
            level: The confidence, between 0 and 1.

        Returns:
            `(low, high)`, each shaped like `quantile`.

        Raises:
            ValueError: For a bad p, or a study with neither `keep` nor `quantiles`, or with
                antithetic pairs.

        Example:
            >>> import numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000, keep=True)
            >>> print(np.round(estimate.quantile_interval(0.9), 2))
            [0.9  0.91]
        """
        tail, p = tail_of(level), as_levels(p)
        slack = HALF_WIDTH * 1.001 if self.values is None else 0

        def end(side: int, n: int, points: Array, counts: Array) -> Array:
            x = at_ranks(interval_ranks(n, p, tail)[int(side > 0)], n, points, counts)
            return x * (1 + side * slack * namespace(x).sign(x))

        return self._of_order(partial(end, -1)), self._of_order(partial(end, 1))

    def tail_mean(self, p: ArrayLike) -> Any:
        """The mean of the greatest share 1 − p of the results: the expected shortfall.

        Args:
            p: Probabilities. An array of them adds last axes to the result.

        Returns:
            Floats shaped like `quantile`.

        Raises:
            ValueError: For a bad p, or a study with neither `keep` nor `quantiles`, or with
                antithetic pairs.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000, keep=True)
            >>> print(f"{estimate.tail_mean(0.9):.2f}")
            0.95
        """
        return self._of_order(partial(order_statistics.tail_means, as_levels(p)))

    def tail_mean_interval(self, p: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """An interval for `tail_mean`, which allows for the skew of the tail (Hall, 1992).

        The tail must have a variance. With under 10 results in it, the upper end is infinite.

        Args:
            p: Probabilities. An array of them adds last axes to the result.
            level: The confidence, between 0 and 1.

        Returns:
            `(low, high)`, each shaped like `tail_mean`.

        Raises:
            ValueError: As for `tail_mean`.

        Example:
            >>> import jaxvariate as jv
            >>> def loss(rng):
            ...     return jv.Exponential().sample(rng)[0]
            >>> estimate, _ = jv.replicate(loss, jv.MRG32k3a.from_seed(1), 100_000, quantiles=True)
            >>> low, high = estimate.tail_mean_interval(0.99)
            >>> bool(low < 5.605 < high < low + 0.2)
            True
        """
        tail, p = tail_of(level), as_levels(p)
        slack = HALF_WIDTH if self.values is None else 0
        ends = (partial(order_statistics.tail_mean_end, side, tail, slack, p) for side in (-1, 1))
        low, high = map(self._of_order, ends)
        return low, high

    def _of_order(self, statistic: Statistic) -> Any:
        if self._unit in NO_QUANTILES:
            raise ValueError(NO_QUANTILES[self._unit])
        if self.values is None and self._tally is None:
            raise ValueError("quantiles need replicate(..., quantiles=True), or keep=True")
        n = self.n if self._moments.omitted is None else None

        def leaf(mean: Array, x: Array) -> Array:
            x = fetched(x)
            if self.values is not None:
                x = namespace(x).moveaxis(x, len(self._sweep), -1)
                return order_statistics.of_values(statistic, n, x)
            found = order_statistics.of_tally(statistic, n, x)
            if not is_traced(mean):
                return found
            fixed = undifferentiable(
                mean, "a histogram's quantiles have no derivative", "Use keep=True"
            )
            return straight_through(
                jnp.zeros_like(found) + fixed.sum().astype(found.dtype), jnp.asarray(found)
            )

        return jax.tree.map(
            leaf, self._moments.mean, self._tally if self.values is None else self.values
        )

    @standard_promotion
    def merge(self, other: "Estimate") -> "Estimate":
        """The estimate that this study and another, on other streams, would have given as one.

        Values, quantiles and covariances are merged too, where both studies can supply them.

        Args:
            other: An independent estimate of the same result, whose replications follow these.

        Returns:
            An `Estimate`.

        Raises:
            ValueError: If they share streams, their shapes or options differ, or one came from
                `apply`. Under tracing, two studies from one generator give a NaN error instead.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> first, rng = jv.replicate(lambda rng: rng.random()[0], rng, 600)
            >>> second, rng = jv.replicate(lambda rng: rng.random()[0], rng, 400)
            >>> first.merge(second).n
            1000
        """
        if not isinstance(other, Estimate):
            raise TypeError(f"other must be an Estimate, got {other!r:.80}")
        _check_alike(self, other)

        def of_two(*both: Estimate) -> Estimate:
            n = self.n + other.n
            first, second = (merging.Record(x._moments, x.values, x._tally) for x in both)
            moments, values, counts = merging.merged(first, second, n)
            shared = _share_streams(both)
            if not is_traced(shared) and shared:
                raise ValueError(
                    "the two studies share streams, so they are not independent; run the second "
                    "from the generator that the first returned"
                )
            spread = jax.tree.map(
                lambda x: namespace((x, shared)).where(shared, np.nan, x), moments.spread
            )
            moments, unseen = moments._replace(spread=spread), [x._unseen for x in both]
            return Estimate(moments, n, values)._replace(
                _tally=counts,
                _unit=self._unit,
                _streams=Streams.of_all([x._streams for x in both]),
                # A model that cannot vary may differ from another that cannot.
                _unseen=None if None in unseen else jax.tree.map(namespace(both).maximum, *unseen),
                _roundings=jax.tree.map(namespace(both).maximum, *(x._roundings for x in both)),
                _booleans=tuple(map(all, zip(self._booleans, other._booleans, strict=True))),
            )

        return self._at_each_point(of_two, other)

    @standard_promotion
    def apply(self, f: Callable[[Any], Any]) -> "Estimate":
        """The estimate of `f(mean)`, with its error by the delta method.

        The error is of the first order, so f must be nearly linear across the means' intervals.

        Args:
            f: A JAX function, from a mean with the structure of one result to floats.

        Returns:
            An `Estimate`. In a sweep, f is applied at each point.

        Raises:
            ValueError: If f joins several numbers, and the study had neither `covariance=True` nor
                `keep=True`. Under tracing that error is NaN instead.

        Example:
            >>> import jaxvariate as jv
            >>> days = {"sales": [3.0, 5.0, 4.0, 9.0], "visits": [10.0, 18.0, 15.0, 27.0]}
            >>> jv.Estimate.from_values(days).apply(lambda mean: mean["sales"] / mean["visits"])
            Estimate(0.3 ± 0.018, n=4)
        """

        def of_one(own: Estimate) -> Estimate:
            found = delta_method.applied(
                f,
                delta_method.Derived(own.mean, own._sampling_error, own._rows(), own._unseen_error),
            )
            return _derived(found, [own])._replace(_by_run=own._by_run, warm_up=own.warm_up)

        return self._at_each_point(of_one)

    @staticmethod
    @standard_promotion
    def join(estimates: Any) -> "Estimate":
        """Estimates as the entries of one, for `apply` to combine.

        Their numbers of replications may differ. Its `n` is the least of them. Estimates from the
        same streams, as an experiment's are, are paired if they were made with `keep=True`. If
        they share streams otherwise, `apply` refuses to combine them.

        Args:
            estimates: A list, a tuple or a dict of estimates.

        Returns:
            An `Estimate` whose result has that structure.

        Raises:
            TypeError: If they are not all estimates, or one is a sweep.

        Example:
            >>> import jaxvariate as jv
            >>> parts = [jv.Estimate.from_values(x) for x in ([1.0, 7.0], [2.0, 10.0])]
            >>> jv.Estimate.join(parts).apply(sum)
            Estimate(10 ± 5, n=2)
        """
        parts, structure = jax.tree.flatten(estimates, lambda x: isinstance(x, Estimate))
        if not parts or not all(isinstance(x, Estimate) and not x._sweep for x in parts):
            raise TypeError(
                f"estimates must hold estimates that are no sweeps, got {estimates!r:.80}"
            )
        errors = [x._sampling_error for x in parts]
        rows, shared = [x._rows() for x in parts], _share_streams(parts)
        paired = len(parts) > 1 and all(
            x._by_run
            and x._streams
            and parts[0]._streams
            and x._streams.is_same_as(parts[0]._streams)
            for x in parts
        )
        influence = delta_method.side_by_side(rows, list(map(flat, errors)))
        if paired:
            influence = namespace(rows).concatenate(rows, 1)
        elif is_traced(shared) and influence is not None:
            influence = jnp.where(shared, np.nan, influence)
        elif is_traced(shared) or shared:
            influence = None
        mean, stderr, unseen = (
            jax.tree.unflatten(structure, each)
            for each in ([x.mean for x in parts], errors, [x._unseen_error for x in parts])
        )
        found = delta_method.Derived(mean, stderr, influence, unseen)
        return _derived(found, parts)._replace(_by_run=paired)

    def best(self, level: float = 0.95, *, minimize: bool = False) -> Any:
        """Which numbers of a vector result may have the greatest mean.

        With `covariance=True` or `keep=True` it compares them in pairs, which is far sharper on
        common random numbers. Otherwise it allows for any correlation.

        Args:
            level: The least probability that the mask holds the best, and all that tie with it.
            minimize: Whether the best is the least.

        Returns:
            Booleans shaped like `mean`. A sweep of single numbers is compared across its points.

        Raises:
            ValueError: For a result that is one number, or several arrays.
            TypeError: Under tracing.

        Example:
            >>> import jaxvariate as jv
            >>> def profits(rng):
            ...     return jv.Normal([0.0, 1.0, 1.0]).sample(rng)[0]
            >>> estimate, rng = jv.replicate(profits, jv.MRG32k3a.from_seed(1), 1000)
            >>> estimate.best().tolist()
            [False, True, True]
        """
        if not holds_values(self):
            raise TypeError("best needs a concrete estimate; return it from jit first")
        if isinstance(self.mean, list | tuple) and all(
            getattr(x, "shape", None) == self._sweep for x in self.mean
        ):
            return self._at_each_point(lambda own: best_among([own], level, minimize))
        if not jax.tree_util.treedef_is_leaf(jax.tree.structure(self.mean)):
            raise ValueError(
                "best compares the numbers of one array; pick it out, as in estimate[key]"
            )
        if self.mean.ndim > len(self._sweep):
            return self._at_each_point(
                lambda own: best_among([own], level, minimize).reshape(own.mean.shape)
            )
        if not self._sweep:
            raise ValueError("best needs a result that is a vector, and this is one number")
        return best_among(self._points(), level, minimize).reshape(self._sweep)

    @property
    def _sweep(self) -> Shape:
        return np.shape(self._moments.count)[:-1]

    def _points(self) -> list["Estimate"]:
        own = fetched(self)
        return [jax.tree.map(lambda x, at=at: x[at], own) for at in np.ndindex(self._sweep)]

    def _at_each_point(self, function: Callable[..., Any], *others: "Estimate") -> Any:
        """`function` of estimates that are no sweeps, with its results stacked."""
        given = fetched((self, *others))
        if is_traced(given) or not self._sweep:
            for _ in self._sweep:
                function = jax.vmap(function)
            return function(*given)
        found = map(function, *(x._points() for x in given))
        return jax.tree.map(lambda *x: np.stack(x).reshape(self._sweep + np.shape(x[0])), *found)

    def to_dict(self, level: float = 0.95) -> dict[str, list[Any]]:
        """Columns for `pandas.DataFrame`, with a row for each number in the result.

        Args:
            level: The confidence, between 0 and 1.

        Returns:
            A dict of "name", "mean", "stderr", "low", "high" and "n". A sweep adds "point" first.

        Raises:
            ValueError: For a level outside that range.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000)
            >>> list(estimate.to_dict())
            ['name', 'mean', 'stderr', 'low', 'high', 'n']
        """
        if not holds_values(self):
            raise TypeError("to_dict needs a concrete estimate; return it from jit first")
        counts = jax.tree.map(lambda n, x: np.broadcast_to(n, x.shape), self._counts, self.mean)
        return table.columns(self._sweep, self.mean, self.stderr, *self.interval(level), counts)

    def __getitem__(self, key: Any) -> "Estimate":
        """The estimate of one entry of a result that is a dict, a tuple or a list."""
        if not isinstance(self._moments.mean, dict | tuple | list):
            raise TypeError("this result is one array; index its mean and stderr instead")
        parts = {name: vars(self)[name] for name in self._children[1:-1]}
        parts = {name: None if x is None else x[key] for name, x in parts.items()}
        booleans = self._are_booleans[key]
        moments = part_of(self._moments, key)
        return self._replace(_moments=moments, _booleans=tuple(jax.tree.leaves(booleans)), **parts)

    def __repr__(self) -> str:
        if not holds_values(self) or np.ndim(self._moments.count) != 1:
            return f"Estimate(n={self.n})"
        notes = [table.described(self.mean, self.stderr), f"n={self.n}"]
        if self.warm_up is not None:
            notes.append(f"warm_up={self.warm_up}")
        if self.nonfinite:
            notes.append(f"{self.nonfinite} not finite from replication {self.first_nonfinite}")
        return f"Estimate({', '.join(notes)})"


def _share_streams(estimates: Sequence[Estimate]) -> Array:
    known = [x._streams for x in estimates if x._streams]
    found = [x.overlaps(y) for x, y in itertools.combinations(known, 2)]
    return namespace(found).stack([np.False_, *found]).any()


def _check_alike(first: Estimate, second: Estimate) -> None:
    def form(x: Estimate) -> Any:
        leaves, structure = jax.tree.flatten(x.mean)
        return structure, list(map(np.shape, leaves)), x._sweep

    if form(first) != form(second):
        shapes = " and ".join(str(jax.tree.map(np.shape, x.mean)) for x in (first, second))
        raise ValueError(
            f"estimates must have the same structure and shapes to merge, got {shapes}"
        )
    if DERIVED in (first._unit, second._unit):
        raise ValueError("an estimate from apply or join cannot be merged; merge the studies first")
    if first._unit != second._unit:
        raise ValueError(
            f"an estimate of {first._unit} cannot be merged with one of {second._unit}"
        )
    if (first._moments.omitted is None) != (second._moments.omitted is None):
        raise ValueError(
            "only one of the estimates has omit_nonfinite=True, so they cannot be merged"
        )


def _derived(found: delta_method.Derived, sources: list[Estimate]) -> Estimate:
    """An estimate with its sources' fewest replications, coarsest rounding and all their
    failures."""
    xp, n = namespace((found, sources)), min(x.n for x in sources)
    count = xp.concatenate([x._flat_counts() for x in sources]).min()
    omits = any(x._moments.omitted is not None for x in sources)
    failed = sum(_whole(x._moments.nonfinite)[0] for x in sources)
    first = xp.stack([_whole(x._moments.first_nonfinite)[0] for x in sources]).min()
    each = xp.ones(len(spans(found.value)), count.dtype)
    moments = Moments(
        xp.asarray(float(n)),
        found.value,
        jax.tree.map(lambda x: x * xp.maximum(count - 1, 0) ** 0.5, found.stderr),
        failed * each,
        first * each,
        jax.tree.map(lambda x: xp.full_like(x, n - count), found.value) if omits else None,
    )
    rounding = xp.stack([np.float32(0), *jax.tree.leaves([x._roundings for x in sources])]).max()
    return Estimate(jax.tree.map(lambda x: xp.asarray(x)[..., None], moments), n, None)._replace(
        _unit=DERIVED,
        _unseen=found.unseen,
        _streams=Streams.of_all([x._streams for x in sources]),
        _roundings=jax.tree.map(lambda _: rounding, found.value),
        _influence=None if found.influence is None else shaped_like(found.value, found.influence),
    )


def best_among(estimates: list[Estimate], level: float, minimize: bool) -> Array:
    """A mask over all their numbers. Several estimates are of the same streams."""
    estimates = fetched(estimates)

    def each(figure: Callable[[Estimate], Any]) -> Array:
        return np.concatenate([flat(figure(x)) for x in estimates])

    mean, stderr = each(lambda x: x.mean), each(lambda x: x._sampling_error)
    rounding = each(lambda x: jax.tree.map(np.multiply, x.mean, x._roundings))
    paired = all(x._by_run for x in estimates)
    rows = np.concatenate([x._rows() for x in estimates], 1) if paired else None
    rows = estimates[0]._rows() if len(estimates) == 1 else rows
    mean = -mean if as_flag("minimize", minimize) else mean
    errors = stderr, each(lambda x: x._unseen_error), abs(rounding)
    return contenders(mean, *errors, rows, each(Estimate._flat_counts).min(), level)
