"""The result of a replication study."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import numpy as np

from ...inputs.arguments import as_flag
from ...inputs.data import as_columns, as_observations
from ...tracing.concrete import holds_values
from ...tracing.extension.scope import standard_promotion
from . import combining, merging, table
from .best import best_among
from .moments import part_of
from .quantiles import Quantiles


class Estimate(Quantiles):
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
        combining.check_alike(self, other)
        return self._at_each_point(combining.merged, other)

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
        return self._at_each_point(partial(combining.applied, f))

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
        return combining.joined(parts, structure)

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
