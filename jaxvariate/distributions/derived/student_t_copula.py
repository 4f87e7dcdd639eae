"""The copula of Student's t law."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.evaluation.formulas import formula_of
from ...extend import Array, Probability, Rule, Univariate, parameter
from ...tracing.concrete import namespace
from ...tracing.types import FLOAT64, ArrayLike
from ..continuous.student_t import StudentT, df_rule, finite_df
from ..multivariate.multivariate_student_t import MultivariateStudentT
from .copula import Copula, quantile_at


def _from_one_half(name: str, df: Array) -> Rule:
    """The rule for df. With fewer degrees than 1/2, a t variate could overflow float32."""
    return Rule(name, df, df_rule(name, df).ok & (df >= 0.5), "from 0.5 to 2e15, or infinite")


class StudentTCopula(Copula):
    r"""Vectors with given marginal laws, as in `GaussianCopula`, whose extremes come together.

    .. math::

        f(x) = \frac{t_{\nu, R}(z)}{\prod_i t_\nu(z_i)} \prod_i f_i(x_i), \qquad z_i =
        T_\nu^{-1}(F_i(x_i))

    - Support: that of each marginal. Draws are floats, with event shape `(d,)`.
    - SciPy: none.
    - Method "inversion": each marginal's quantile, at the level of its t variable.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        df: ν, from 0.5 to 2e15, or infinite. The smaller it is, the more the extremes come
            together.
        correlation: R, on the last two axes. The law keeps a `factor` of it.
        marginals: A list of univariate laws, or one law whose last batch axis lists them. Without
            it they are uniform.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.StudentTCopula(4, [[1, 0.6], [0.6, 1]])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 2) [0.5 0.5]
    """

    df: Array = parameter(_from_one_half)
    _children = ("df", "factor", "marginals")

    def __init__(
        self,
        df: ArrayLike,
        correlation: ArrayLike,
        marginals: Sequence[Univariate] | Univariate | None = None,
    ) -> None:
        self._build(correlation, marginals, df=df)

    def _joint(self) -> MultivariateStudentT:
        loc, df = (
            np.zeros(self.event_shape, self.factor.dtype),
            namespace(self.df).where(self.df >= 0.5, self.df, np.nan),
        )
        return MultivariateStudentT._unchecked(df=df, loc=loc, factor=self.factor)

    def _margin(self) -> StudentT:
        zero = np.zeros((), self.factor.dtype)
        return StudentT._unchecked(df=self.df, loc=zero, scale=zero + 1)

    def _coupling(self, odds: Array) -> Array:
        """The copula's log density.

        Past t = exp(150) all is a power, so the rest is kept as a log.
        """
        margin, df = self._margin(), finite_df(self.df)
        most = lax.stop_gradient(150 * df - margin._log_peak() - (df - 1) / 2 * jnp.log(df))
        far = abs(odds) > most
        excess = jnp.where(far, (abs(odds) - most) / df, 0)
        z = quantile_at(Probability.from_logit, margin, jnp.where(far, jnp.sign(odds) * most, odds))
        top = excess.max(-1)
        joint = (
            self._joint()._log_prob(z * jnp.exp(excess - top[..., None]))
            - (df + odds.shape[-1]) * top
        )
        return joint - (formula_of(margin, "_log_prob", z) - (df + 1) * excess).sum(-1)

    @staticmethod
    def _signed_tail(margin: StudentT, z: Array) -> Array:
        log_p, log_q = margin._cast(FLOAT64)._standard_log_tails(z.astype(FLOAT64))
        tail = jnp.exp(jnp.where(z < 0, log_p, log_q))
        return jnp.where(z < 0, tail, -tail).astype(z.dtype)
