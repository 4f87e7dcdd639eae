"""The Gaussian copula."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.law import NoFormula
from ...extend import Array, Univariate
from ...inputs.intake import as_numbers
from ...numerics.probability import magnitude
from ...tracing.concrete import is_traced, namespace, on_host
from ...tracing.extension.scope import standard_promotion
from ...tracing.types import ArrayLike
from ..continuous.normal import Normal
from ..continuous.uniform import Uniform
from ..multivariate.multivariate_normal import MultivariateNormal
from .copula import Copula
from .rank_correlation import normal_correlations


def _each_marginal(marginals: Any, spearman: Array) -> list[Univariate]:
    laws = list(marginals)
    if is_traced((laws, spearman)) or any(law.batch_shape for law in laws):
        raise TypeError(
            "with marginals that may have ties, from_spearman needs concrete values and one law "
            "for each component. Build the copula outside jit and pass it in"
        )
    return laws


class GaussianCopula(Copula):
    r"""Vectors with given marginal laws, joined as correlated normal variables are.

    .. math::

        f(x) = \frac{\phi_R(z)}{\prod_i \phi(z_i)} \prod_i f_i(x_i), \qquad z_i =
        \Phi^{-1}(F_i(x_i))

    - Support: that of each marginal. Draws are floats, with event shape `(d,)`.
    - SciPy: none.
    - Method "inversion": each marginal's quantile, at the level of its normal variable.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        correlation: R, on the last two axes. The law keeps a `factor` of it.
        marginals: A list of univariate laws, or one law whose last batch axis lists them. Without
            it they are uniform.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.GaussianCopula([[1, 0.6], [0.6, 1]], [jv.Exponential(), jv.Normal(2)])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 2) [1. 2.]
    """

    def __init__(
        self, correlation: ArrayLike, marginals: Sequence[Univariate] | Univariate | None = None
    ) -> None:
        self._build(correlation, marginals)

    @classmethod
    @standard_promotion
    def from_spearman(
        cls, correlation: ArrayLike, marginals: Sequence[Univariate] | Univariate | None = None
    ) -> Self:
        """The copula whose draws have given rank correlations, with mid-ranks for ties.

        Without ties the normal correlation is 2 sin(π ρ / 6), which may be traced. For a marginal
        that is discrete or has atoms it is solved for, to 1e-5, from concrete values.

        Args:
            correlation: Spearman's correlations, on the last two axes, as `scipy.stats.spearmanr`
                or a frame's `corr("spearman")` gives them.
            marginals: As for the constructor.

        Returns:
            A `GaussianCopula`.

        Raises:
            ValueError: For correlations that these marginals, or any Gaussian copula, cannot have.
            TypeError: If anything is traced, and a marginal may have ties.

        Example:
            >>> import jaxvariate as jv
            >>> coins = jv.Bernoulli([0.5, 0.5])
            >>> law = jv.GaussianCopula.from_spearman([[1, 1 / 3], [1 / 3, 1]], coins)
            >>> print(f"{law.factor[1, 0]:.3f}")
            0.500
        """
        given: Any = cls(correlation, marginals)  # Rank correlations obey the same rules.
        spearman = on_host(as_numbers("correlation", correlation, matrix=True)) * 1.0
        if any(law._discrete or law._may_have_atoms for law in given._members):
            normal = normal_correlations(spearman, _each_marginal(marginals, spearman))
        else:
            normal = 2 * namespace(spearman).sin(np.pi / 6 * spearman)
        try:
            law = cls(normal, given.marginals if marginals is None else marginals)
        except ValueError as error:
            raise ValueError(
                f"no Gaussian copula has these rank correlations together: the normal {error}"
            ) from None
        law._set(_labels=given._labels)
        return law

    def _joint(self) -> MultivariateNormal:
        return MultivariateNormal._unchecked(
            loc=np.zeros(self.event_shape, self.factor.dtype), factor=self.factor
        )

    def _margin(self) -> Normal:
        zero = np.zeros((), self.factor.dtype)
        return Normal._unchecked(loc=zero, scale=zero + 1)

    @staticmethod
    def _signed_tail(margin: Normal, z: Array) -> Array:
        tail = 0.5 * lax.erfc(magnitude(z) * 0.5**0.5)
        return jnp.where(z < 0, tail, -tail)

    def _divergence(self, other: Self) -> Array:
        if any(law._listed or type(law.marginals) is not Uniform for law in (self, other)):
            raise NoFormula("kl_divergence has a closed form for copulas only without marginals")
        same = (
            (self.marginals.low == other.marginals.low)
            & (self.marginals.high == other.marginals.high)
        ).all()
        return jnp.where(same, self._joint()._divergence(other._joint()), jnp.nan)
