"""Laws that are a standard one, shifted and scaled."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, cast

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.evaluation.formulas import formula_of
from ...engine.laws.declarations import parameter
from ...engine.rules import finite, non_negative
from ...engine.sampling.method import Method, WithDensity
from ...generators.base import Generator
from ...numerics.elementary import log
from ...numerics.probability import Probability
from ...tracing.extension.x64 import in_x64
from ...tracing.types import Array, DType, Numeric, Shape
from .univariate import Univariate


class Shifted(Univariate):
    """loc + scale Z. Subclasses declare the two."""

    _underflows = False

    if TYPE_CHECKING:
        loc = property(lambda self: cast(Array, None))
        scale = property(lambda self: cast(Array, None))

    @abstractmethod
    def _standard_moments(self) -> tuple[Array, Array]:
        """The mean and variance of Z."""

    def _standard_entropy(self) -> Array:
        return super()._entropy()

    def _from_standard(self, z: Array) -> Array:
        return self.loc + self.scale * z

    def _standard_within_range(self, x: Array) -> tuple[Array, Array]:
        """z, shrunk if it would pass exp(600), and the log of the factor by which it was."""
        size = lax.stop_gradient(log(abs(x - self.loc)) - log(self.scale))
        excess = jnp.where(jnp.isfinite(size), jnp.maximum(size - 600, 0), 0)
        return (x - self.loc) * jnp.exp(-excess) / self.scale, excess

    def _support(self) -> tuple[Array, Array]:
        reach = jnp.where(self.scale == 0, 0, jnp.inf)
        return self.loc - reach, self.loc + reach

    def _implicit_slope(self, name: str, x: Array) -> Array:
        if name == "scale":
            return jnp.where(self.scale > 0, (x - self.loc) / self.scale, 0)
        return jnp.ones_like(x) if name == "loc" else super()._implicit_slope(name, x)

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        def without_location(
            law: Shifted, _: Any, rng: Generator, shape: Shape, dtype: DType
        ) -> Any:
            standard = law._replace(loc=jnp.zeros_like(law.loc), scale=jnp.ones_like(law.scale))
            z, rng = method.run(standard, rng, shape, dtype)
            log_prob = formula_of(standard, "_log_prob", z, dtype=dtype, rounded="draws")
            marked = in_x64(lambda law: jnp.where(law._valid(), 0, np.nan).astype(dtype), law)
            return log_prob - jnp.log(law.scale).astype(dtype) + marked, rng

        return super()._with_density(method, dtype) or method.beside(without_location)

    def _mean(self) -> Array:
        return jnp.where(
            self.scale == 0, self.loc, self._from_standard(self._standard_moments()[0])
        )

    def _variance(self) -> Array:
        return jnp.where(self.scale == 0, 0, self.scale**2 * self._standard_moments()[1])

    def _entropy(self) -> Array:
        return self._standard_entropy() + log(self.scale)


class Standardised(Shifted):
    """A shifted law whose formulas all follow from those of Z."""

    @abstractmethod
    def _standard_quantile(self, u: Probability) -> Array:
        """The quantile of Z, in the dtype of u."""

    @abstractmethod
    def _standard_log_tails(self, z: Array) -> tuple[Array, Array]:
        """log P(Z <= z) and log P(Z > z)."""

    @abstractmethod
    def _standard_log_density(self, z: Array) -> Array:
        """The log density of Z, inside its support."""

    def _quantile(self, u: Probability) -> Array:
        return self._from_standard(self._standard_quantile(u))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return self._standard_log_tails((x - self.loc) / self.scale)

    def _log_density_at(self, u: Probability) -> Array:
        return self._standard_log_density(self._standard_quantile(u)) - log(self.scale)

    def _log_density(self, x: Array) -> Array:
        return self._standard_log_density((x - self.loc) / self.scale) - log(self.scale)


class LocationScale(Standardised):
    """A standard law with no parameter of its own, and no pole."""

    loc: Numeric = parameter(finite, default=0.0)
    scale: Numeric = parameter(non_negative, default=1.0, degenerate=True, edges=(0,))

    def _log_likelihood(self, draws: Array) -> Array:
        return self.log_prob(draws)
