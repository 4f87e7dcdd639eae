"""An estimate's quantiles and tail means, from its kept values or its histogram."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ...tracing.concrete import fetched, is_traced, namespace
from ...tracing.derivatives import straight_through, undifferentiable
from ...tracing.types import Array, ArrayLike
from . import order_statistics
from .intervals import tail_of
from .means import BATCHES, DERIVED, PAIRS, POINT_SETS, Means
from .order_statistics import Statistic, as_levels, at_ranks, interval_ranks
from .tally import HALF_WIDTH

NO_QUANTILES = {
    PAIRS: "with antithetic=True each replication is the mean of a pair, whose quantiles are not "
    "those of one run; leave it out",
    POINT_SETS: "with quasi each replication is the mean of many runs, whose quantiles are not "
    "those of one run; use the model itself",
    BATCHES: "batch means have other quantiles than their series; take those of the series",
    DERIVED: "a function of means has no quantiles; return it from the model instead",
}


class Quantiles(Means):
    """The methods of `Estimate` that need the order of the results."""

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
