"""The multivariate hypergeometric law."""

import math
from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import mark
from ...engine.sampling.grids import converted
from ...engine.sampling.method import Method
from ...engine.sampling.stages import Stages
from ...extend import Array, DiscreteMultivariate, Rule, parameter, whole, within
from ...generators.base import Generator
from ...inputs.parameters import as_whole
from ...numerics.short_axis import sums_of_others
from ...tracing.concrete import namespace
from ...tracing.types import FLOAT64, ArrayLike, DType, Shape, x64_enabled
from ..discrete.binomial import Binomial
from ..discrete.hypergeometric import RATIO_OF_UNIFORMS, Hypergeometric, log_urn_mass
from .vectors import marks, with_total

# Each kind reads lanes of its own, and all must fit in the generator's period.
_MOST_KINDS = 5000


def _kind_by_kind(
    law: "MultivariateHypergeometric", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    counts = jnp.moveaxis(law.counts.astype(FLOAT64), -1, 0)
    rest = lax.cumsum(counts, reverse=True) - counts

    def split(carry: Any, given: Any) -> Any:
        stages, left = Stages(carry[0]), carry[1]
        kind = Hypergeometric._unchecked(good=given[0], bad=given[1], draws=left)
        count = stages.draw(RATIO_OF_UNIFORMS, kind, shape, FLOAT64)
        return (stages.unspent, left - count), count

    draws = jnp.broadcast_to(law.draws * marks(law), shape).astype(FLOAT64)
    (later, left), taken = lax.scan(split, (rng, draws), (counts[:-1], rest[:-1]))
    taken = jnp.concatenate([jnp.moveaxis(taken, 0, -1), left[..., None]], -1)
    later = rng._skip(math.prod(shape)) if rng._has_lanes else later
    return converted(mark(taken, ~jnp.isnan(left) & later._valid()), dtype), later


class MultivariateHypergeometric(DiscreteMultivariate):
    r"""How many of each of d kinds are among the items taken without replacement.

    .. math:: P(k) = \frac{\prod_i \binom{c_i}{k_i}}{\binom{\sum_i c_i}{\text{draws}}}

    - Support: counts that sum to `draws`, each at most its kind's. Draws are integers, with event
      shape `(d,)`.
    - SciPy: `multivariate_hypergeom(counts, draws)`.
    - Method "conditional_hypergeometric": a hypergeometric count at a time.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        counts: c, the items of each kind, on the last axis. There are up to 5,000 kinds and 1e15
            items.
        draws: How many are taken, at most all of them.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.MultivariateHypergeometric([4, 6, 10], 5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 3) [1.  1.5 2.5]
    """

    counts: Array = parameter(whole(0, 1e15), ndim=1, integer=True, moves_support=True)
    draws: Array = parameter(whole(0, 1e15), integer=True, moves_support=True)

    _methods = {
        "conditional_hypergeometric": Method(
            draw=_kind_by_kind, chunked=True, loops=True, precise=True
        )
    }

    def __init__(self, counts: ArrayLike, draws: ArrayLike) -> None:
        counts = as_whole("counts", counts)
        if counts.ndim == 0 or not 0 < counts.shape[-1] <= _MOST_KINDS:
            raise ValueError(
                f"counts must have 1 to {_MOST_KINDS} kinds on its last axis, got {counts.shape}"
            )
        self._init(counts=counts, draws=draws)

    def _rules(self) -> Iterator[Rule]:
        # Traced counts are summed only where float64 is at hand.
        if namespace(self) is np or x64_enabled():
            total = self.counts.astype(FLOAT64).sum(-1)
            yield within(0, 1e15)("the sum of counts", total)
            yield Rule("draws", self.draws, self.draws <= total, "at most the sum of counts")

    def _nearest_valid(self) -> Self:
        law = super()._nearest_valid()
        total = law.counts.sum(-1).astype(law.draws.dtype)
        # A total that is far above the draws may have wrapped around.
        ample = law.counts.astype(float).sum(-1) > 2.0 * law.draws
        return law._replace(draws=jnp.where(ample, law.draws, jnp.minimum(law.draws, total)))

    def _reach(self) -> tuple[Array, Array]:
        return 0, self.draws

    def _in_float64(self, x: Array) -> Array:
        return with_total(x, self.draws, self.counts)

    def _log_density(self, x: Array) -> Array:
        x, counts = jnp.broadcast_arrays(x, self.counts.astype(FLOAT64))
        possible = ((x >= 0) & (x <= counts) & (x % 1 == 0)).all(-1) & (x.sum(-1) == self.draws)
        value = log_urn_mass(jnp.moveaxis(x, -1, 0), jnp.moveaxis(counts, -1, 0))
        return jnp.where(possible, value, -jnp.inf)

    def _margins(self) -> Hypergeometric:
        counts = self.counts.astype(FLOAT64)
        return Hypergeometric._unchecked(
            good=counts, bad=sums_of_others(counts), draws=self.draws[..., None]
        )

    def _mean(self) -> Array:
        return self._margins()._mean()

    def _variance(self) -> Array:
        return self._margins()._variance()

    def _entropy(self) -> Array:
        """The mass is that of binomial counts over that of their sum, so margins suffice."""
        counts, draws = self.counts.astype(FLOAT64), self.draws.astype(FLOAT64)
        share = draws / jnp.maximum(counts.sum(-1), 1)
        each = Binomial._unchecked(n=counts, p=share[..., None])
        own = self._margins()._summed_mean(lambda k: -each._log_density(k))
        return own.sum(-1) + Binomial._unchecked(n=counts.sum(-1), p=share)._log_prob(draws)
