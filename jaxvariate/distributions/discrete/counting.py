"""What the Poisson, binomial and negative binomial laws share."""

import math
from typing import Any

from ...core.arguments import in_float64, namespace, on_host
from ...core.extension.wide import wide
from ...core.pytree import is_traced
from ...core.types import Array, DType, Shape
from ...numerics.elementary import log, log1p
from ...numerics.log_gamma import log_beta_kernel
from ...numerics.probability import Probability
from ...numerics.roots import Tails
from ...tables import count_inversion
from ...tables.count_table import LEAST_DRAWS, draw_by_table, table_size
from ..integers import REACH, Integers

# For the methods that take one uniform for each count.
MOST_STEPS = 10**6
# "inversion", for concrete parameters that are known to fit in the table.
_COVERED = "covered"


class Counting(Integers):
    _iterative = True

    def _shape(self) -> count_inversion.Shape:
        raise NotImplementedError

    def _tails(self, k: Array) -> Tails:
        """With the log of the mass at k as the density."""
        raise NotImplementedError

    def _guess(self, u: Probability) -> tuple[Array, Array]:
        return count_inversion.guess(self._shape(), u)

    def _check_request(self, dtype: DType, method: str) -> None:
        if dtype.kind != "f" and dtype.itemsize < 8:  # The rules keep every value within 64 bits.
            super()._check_request(dtype, method)

    def _run(self, rng: Any, shape: Shape, dtype: DType, method: str) -> tuple[Array, Any]:
        if method == "inversion" and self._suits_table(shape) and not is_traced(self):
            least, most = in_float64(on_host(self))._reach()
            method = _COVERED if most - least + 2 < table_size(math.prod(shape)) else method
        return super()._run(rng, shape, dtype, method)

    def _suits_table(self, shape: Shape) -> bool:
        return math.prod(shape) >= LEAST_DRAWS and not self.batch_shape

    def _draw(self, rng: Any, shape: Shape, dtype: DType, method: str) -> tuple[Array, Any]:
        covered, method = method == _COVERED, "inversion" if method == _COVERED else method
        if method != "inversion" or not self._suits_table(shape) or not rng._has_lanes:
            return super()._draw(rng, shape, dtype, method)
        return wide(lambda law, rng: draw_by_table(law, rng, shape, dtype, covered), self, rng)

    def _quantile(self, u: Probability) -> Array:
        return count_inversion.quantile(self, u)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return self._tails(x)[:2]

    def _mean(self) -> Array:
        return self._shape().mean

    def _variance(self) -> Array:
        return self._shape().variance


def bernstein_reach(mean: Array, variance: Array, jump: Array) -> tuple[Array, Array]:
    """Bounds that a sum passes with probability below exp(-REACH)."""
    spread = (2 * REACH * variance) ** 0.5
    least = mean - spread - REACH * 2 / 3
    return namespace(least).maximum(least, 0), mean + spread + REACH * jump


def few_steps(count: Array) -> Array:
    return count <= MOST_STEPS


def log_trials_kernel(p: Array, a: Array, b: Array) -> Array:
    return log_beta_kernel(p, 1 - p, log(p), log1p(-p), a, b)
