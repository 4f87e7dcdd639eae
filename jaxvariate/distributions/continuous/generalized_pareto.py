"""The generalised Pareto law."""

import jax.numpy as jnp

from ...extend import Array, Probability, finite, parameter
from ...numerics.elementary import log
from ...numerics.float32.density import Density
from .exponential import tails_from_hazard
from .extreme_values import ExtremeValue


class GeneralizedPareto(ExtremeValue):
    r"""The limit law of excesses over a threshold, which is exponential at xi = 0.

    .. math::

        f(x) = \frac{(1 + \xi z)^{-1 - 1 / \xi}}{\text{scale}}, \qquad z = \frac{x -
        \text{loc}}{\text{scale}}

    - Support: where z ≥ 0 and 1 + ξz ≥ 0. Draws are floats.
    - SciPy: `genpareto(xi, loc, scale)`.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        xi: From -100 to 100. A positive one is a heavy right tail, and a negative one gives an
            upper end.
        loc: The threshold, finite.
        scale: The scale, finite and at least 0.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.GeneralizedPareto(0.1)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.1 1.1
    """

    loc: Array = parameter(finite, default=0.0, moves_support=True)

    def _support(self) -> tuple[Array, Array]:
        return self.loc, self._end(1)

    def _quantile(self, u: Probability) -> Array:
        return self._bent(-u.log_q())

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return tails_from_hazard(self._straight(x))

    def _log_density_at(self, u: Probability) -> Array:
        return self._log_stretch(-u.log_q()) - log(self.scale)

    def _log_density(self, x: Array) -> Array:
        return self._log_stretch(self._straight(x)) - log(self.scale)

    def _float32_density(self, x: Array) -> Density:
        density = self._float32_bent_density(x, with_hazard=False)
        return density._replace(depth=jnp.where(x < self.loc, -1, density.depth))

    def _standard_moments(self) -> tuple[Array, Array]:
        mean = jnp.where(self.xi < 1, 1 / (1 - self.xi), jnp.inf)
        return mean, jnp.where(self.xi < 0.5, mean**2 / (1 - 2 * self.xi), jnp.inf)

    def _standard_entropy(self) -> Array:
        return 1 + self.xi
