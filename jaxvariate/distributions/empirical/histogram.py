"""The law of a histogram."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from ...engine.laws.declarations import table, weights_of_parts
from ...extend import Array, Probability, parameter
from ...inputs.data import as_cuts, as_edges, as_measurements, increasing
from ...inputs.intake import as_numbers
from ...numerics.running_sum import running_count
from ...tables import totals
from ...tables.search import take
from ...tables.steps import Steps, as_weights, shares
from ...tracing.concrete import is_traced
from ...tracing.derivatives import without_slope
from ...tracing.types import FLOAT64, ArrayLike
from .piecewise_linear import PiecewiseLinear


class Histogram(PiecewiseLinear):
    r"""Picks a bin in proportion to its count, and then a uniform point in it.

    .. math:: f(x) = \frac{c_i}{(e_{i + 1} - e_i) \sum_j c_j}, \qquad e_i \le x < e_{i + 1}

    `Histogram(*numpy.histogram(data))` works.

    - Support: the first edge to the last. Draws are floats.
    - SciPy: `rv_histogram((probs, edges), density=False)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        counts: c, one vector, at least 0 and not all 0. They need not be whole, and are not
            densities.
        edges: e, increasing, with one more entry than `counts`.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Histogram([1, 3, 1], [0, 1, 2, 5])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.7 1.7
    """

    probs: Array = weights_of_parts(parameter(ndim=1, degenerate=True))
    edges: Array = parameter(ndim=1, moves_support=True)
    _steps: Steps = table()

    def __init__(self, counts: ArrayLike, edges: ArrayLike) -> None:
        counts = as_weights("counts", counts)
        if counts.ndim != 1:
            raise ValueError(f"counts must be one vector, got shape {counts.shape}; use jax.vmap")
        self._set(probs=counts, edges=as_edges(edges, len(counts) + 1))
        self._init()

    def _canonical(self) -> Self:
        edges = as_edges(self.edges, self.probs.shape[-1] + 1, batched=True)
        return self._replace(probs=shares(as_weights("counts", self.probs)), edges=edges)

    def _build_tables(self) -> dict[str, Any]:
        return {
            "_steps": Steps.of(self.probs),
            "_ok": increasing(self.edges) & (self.probs[0] >= 0),
        }

    @classmethod
    def from_data(cls, data: ArrayLike, bins: ArrayLike = "auto") -> Self:
        """The histogram of concrete data.

        Args:
            data: A vector of finite numbers.
            bins: A count, a rule's name or the edges, as in `numpy.histogram`.

        Returns:
            A `Histogram`.

        Raises:
            TypeError: If the data are traced. `InterpolatedEmpirical` takes those.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.Histogram.from_data([0, 1, 1, 4], bins=2).probs)
            [0.75 0.25]
        """
        if is_traced(as_measurements("data", data)):
            raise TypeError("from_data cannot bin traced data; InterpolatedEmpirical can take it")
        values = np.asarray(as_numbers("data", data))
        bins = as_cuts("bins", bins, values) if np.ndim(bins) else bins
        return cls(*np.histogram(values, bins))

    @property
    def _knots(self) -> Array:
        return self.edges

    def _masses(self) -> Array:
        return self.probs.astype(FLOAT64)

    def _piece(self, u: Probability) -> Array:
        return self._steps.index(u)

    def _locate(self, fixed: Array) -> tuple[Array, Array, Array]:
        amounts = totals.units(self.probs, whole=True)
        ends = running_count(amounts)
        piece = totals.searcher(ends, fixed.size)(fixed)
        left = take(ends, piece) - totals.place_in(ends[-1], fixed)
        return piece, take(amounts, piece) - left, left

    def _before(self, piece: Array) -> Probability:
        return self._steps.before(piece, 0, self._masses()[None])

    def _has_gap(self) -> Array:
        used = self.probs > 0
        before = jnp.cumsum(used, -1)
        return (~used & (before > 0) & (before < before[..., -1:])).any(-1)

    def _quantile(self, u: Probability) -> Array:
        # Mass that crosses an empty bin moves no draw smoothly, so that slope is NaN.
        probs = without_slope(self._has_gap(), self.probs)
        return PiecewiseLinear._quantile(self._replace(probs=probs), u)
