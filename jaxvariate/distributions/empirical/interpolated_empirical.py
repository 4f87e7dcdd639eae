"""A continuous law through sorted data."""

import jax.numpy as jnp
import numpy as np

from ...core.arguments import FLOAT64, as_real, as_scalar, namespace, on_host, require
from ...core.data import as_data
from ...core.types import Array, ArrayLike
from ...numerics.probability import Probability
from ..discrete.discrete_uniform import cell_of
from .piecewise_linear import PiecewiseLinear


class InterpolatedEmpirical(PiecewiseLinear):
    """A linear CDF through the sorted data: n - 1 equally likely pieces, or n from `low`.

    Tied data give a value with positive probability, which `log_prob` leaves out.
    """

    _children = _shared = ("knots", "_ok")
    _support_parameters = ("knots",)
    knots: Array

    def __init__(self, data: ArrayLike, *, low: ArrayLike = None) -> None:
        data = on_host(as_real("data", as_data("data", data)))
        if data.ndim != 1 or len(data) + (low is not None) < 2:
            raise ValueError(f"data must be a vector of two or more values, got shape {data.shape}")
        knots = namespace(data).sort(data)
        if low is not None:
            low = on_host(as_scalar("low", low))
            require(
                "low",
                low,
                (low <= knots[0]) & (low > -np.inf),
                "finite and at most the least value",
            )
            knots = namespace((low, knots)).append(low, knots)
        self._store_tables(
            knots=knots, _ok=(knots[0] <= knots[1]) & (knots[-1] - knots[0] < np.inf)
        )

    @property
    def _knots(self) -> Array:
        return self.knots

    def _masses(self) -> Array:
        return jnp.full(len(self.knots) - 1, 1 / (len(self.knots) - 1))

    def _piece(self, u: Probability) -> Array:
        return cell_of(u, len(self.knots) - 1).astype(jnp.int32)

    def _before(self, piece: Array) -> Probability:
        piece, count = piece.astype(FLOAT64), len(self.knots) - 1
        return Probability(piece / count, (count - piece) / count)
