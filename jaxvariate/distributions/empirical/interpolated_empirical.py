"""A continuous law through sorted data."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Probability, parameter
from ...inputs.arguments import require
from ...inputs.data import as_data, as_measurements
from ...inputs.parameters import as_scalar
from ...numerics.modular import high_product
from ...tables.sorting import sorted_by
from ...tracing.concrete import namespace, on_host
from ...tracing.types import FLOAT64, ArrayLike
from ..discrete.discrete_uniform import cell_of
from .piecewise_linear import PiecewiseLinear


class InterpolatedEmpirical(PiecewiseLinear):
    r"""A linear distribution function through the sorted data, in m equally likely pieces.

    .. math:: f(x) = \frac{1}{m \, (x_{i + 1} - x_i)}, \qquad x_i \le x < x_{i + 1}

    Tied data give a value with positive probability, which `log_prob` leaves out.

    - Support: the least datum, or `low`, to the greatest. Draws are floats.
    - SciPy: none.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        data: A vector of two or more finite numbers.
        low: A start for one more piece, at most the least datum.

    Raises:
        ValueError: For data that are empty, missing or not finite.
        TypeError: For data that are not numbers.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.InterpolatedEmpirical([0.8, 1.2, 1.5, 1.8, 2.8])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.6 1.6
    """

    knots: Array = parameter(ndim=1, moves_support=True)

    _may_have_atoms = True

    def __init__(self, data: ArrayLike, *, low: ArrayLike = None) -> None:
        data = as_measurements("data", data)
        if data.ndim != 1 or len(data) + (low is not None) < 2:
            raise ValueError(f"data must be a vector of two or more values, got shape {data.shape}")
        if low is not None:
            low = on_host(as_scalar("low", low))
            fits = (low <= data.min()) & (low > -np.inf)
            require("low", low, fits, "finite and at most the least value")
            xp = namespace((low, data))
            data = xp.append(xp.where(fits, low, np.nan).astype(data.dtype), data)
        self._init(knots=data)

    def _canonical(self) -> Self:
        return self._replace(knots=sorted_by(as_data("data", self.knots))[0])

    def _build_tables(self) -> dict[str, Any]:
        knots = self.knots
        return {"_ok": (knots == knots).all() & (knots[-1] - knots[0] < np.inf)}

    @property
    def _knots(self) -> Array:
        return self.knots

    def _masses(self) -> Array:
        return jnp.full(len(self.knots) - 1, 1 / (len(self.knots) - 1))

    def _piece(self, u: Probability) -> Array:
        return cell_of(u, len(self.knots) - 1).astype(jnp.int32)

    def _locate(self, fixed: Array) -> tuple[Array, Array, Array]:
        count = np.uint64(len(self.knots) - 1)
        return high_product(fixed, count).astype(jnp.int32), fixed * count, ~(fixed * count)

    def _before(self, piece: Array) -> Probability:
        piece, count = piece.astype(FLOAT64), len(self.knots) - 1
        return Probability(piece / count, (count - piece) / count)

    def _ties_at(self, x: Array) -> Array:
        """How many pieces have shrunk onto x."""
        first, last = (
            jnp.searchsorted(self.knots.astype(FLOAT64), x, side) for side in ("left", "right")
        )
        return jnp.maximum(last - first - 1, 0)

    def _atom_at(self, x: Array) -> Array:
        return jnp.where(self._ties_at(x) > 0, self._ends(self._holding(x, "left"))[1], jnp.nan)

    def _log_density(self, x: Array) -> Array:
        ties = jnp.where(x == x, self._ties_at(x), 0)
        return jnp.where(ties > 0, jnp.log(ties / (len(self.knots) - 1)), super()._log_density(x))
