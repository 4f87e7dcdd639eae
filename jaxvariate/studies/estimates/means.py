"""What an estimate stores, and the means, errors and intervals that follow from it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...tracing.concrete import fetched, is_traced, namespace
from ...tracing.derivatives import held
from ...tracing.extension.scope import standard_promotion
from ...tracing.pytree import Pytree
from ...tracing.types import FLOAT32, FLOAT64, Array, Numeric, Shape, default_float
from . import delta_method
from .intervals import proportion_interval, students_multiple, tail_of, unseen_in_proportion
from .moments import Moments, as_float, flat
from .streams import Streams

# What one of an estimate's n replications is.
RUNS, PAIRS, BATCHES, DERIVED = "runs", "antithetic pairs", "batch means", "functions of means"
POINT_SETS = "means over point sets"


def sum_of_parts(parts: Numeric) -> Array:
    return parts.sum(-1) if is_traced(parts) else np.asarray(parts, np.float64).sum(-1)


def _rounding_of(result: Any) -> Numeric:
    inexact = jnp.issubdtype(result.dtype, jnp.floating)
    return np.asarray(jnp.finfo(result.dtype).eps if inexact else 0, FLOAT32)


class Means(Pytree):
    """The base of `Estimate`."""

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

    @property
    def _counts(self) -> Any:
        """How many results each mean is of."""
        if (omitted := self._moments.omitted) is None:
            return jax.tree.map(lambda _: float(self.n), self._moments.mean)
        return jax.tree.map(lambda x: float(self.n) - sum_of_parts(x), omitted)

    @property
    def mean(self) -> Any:
        """The mean of the results."""
        means = jax.tree.map(sum_of_parts, self._moments.mean)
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
            error: Array, mean: Array, count: Array, is_boolean: bool, known: Numeric = np.nan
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
            return (
                sum_of_parts(spread)
                / namespace(count).where(count > 1, count - 1, np.nan)[()] ** 0.5
            )

        return jax.tree.map(error, self._moments.spread, self._counts)

    @property
    def covariance(self) -> Any:
        """The covariances of the means, in the order of `to_dict`'s rows.

        It needs `covariance=True` or `keep=True`.
        """

        def matrix(own: Means) -> Array:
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
        return sum_of_parts(self._moments.products)[0] * scale[None] * scale[:, None]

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
        count = sum_of_parts(self._moments.nonfinite)[..., 0]
        return count.astype(int) if is_traced(count) or count.ndim else int(count)

    @property
    def first_nonfinite(self) -> Any:
        """The number of the first such replication, or -1."""
        index = sum_of_parts(self._moments.first_nonfinite)[..., 0]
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

    @property
    def _sweep(self) -> Shape:
        return np.shape(self._moments.count)[:-1]

    def _points(self) -> list[Self]:
        own = fetched(self)
        return [jax.tree.map(lambda x, at=at: x[at], own) for at in np.ndindex(self._sweep)]

    def _at_each_point(self, function: Callable[..., Any], *others: "Means") -> Any:
        """`function` of estimates that are no sweeps, with its results stacked."""
        given = fetched((self, *others))
        if is_traced(given) or not self._sweep:
            for _ in self._sweep:
                function = jax.vmap(function)
            return function(*given)
        found = map(function, *(x._points() for x in given))
        return jax.tree.map(lambda *x: np.stack(x).reshape(self._sweep + np.shape(x[0])), *found)
