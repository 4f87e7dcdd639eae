"""Laws on the positive numbers that have only their tails and density."""

from abc import abstractmethod
from functools import partial

import jax.numpy as jnp
from jax import lax

from ...numerics.elementary import log
from ...numerics.normal import normal_quantile
from ...numerics.probability import Probability
from ...numerics.roots import Tails, implicit, solve
from ...tracing.derivatives import straight_through
from ...tracing.types import FLOAT64, Array, Numeric
from .univariate import Univariate

# The logs of the least and the greatest float64, nearly.
_LOG_RANGE = 708.0


def _tails_in_log(t: Array, law: "Positive") -> Tails:
    log_p, log_q = law._log_tails(x := jnp.exp(t))
    return Tails(log_p, log_q, law._log_density(x) + t)


class Positive(Univariate):
    """A law on the positive numbers, whose quantile is solved for in log x."""

    _iterative = True

    @abstractmethod
    def _log_frame(self) -> tuple[Array, Array]:
        """A rough centre and spread of log X, from which the search for a quantile starts."""

    def _support(self) -> tuple[Numeric, Numeric]:
        return 0.0, jnp.inf

    def _moved_from(self, start: "Positive", x: Array) -> Array:
        """x, a value of the equal law `start`, with the derivatives that keep its tails."""
        inside = (x > 0) & (x < jnp.inf)
        t = log(jnp.where(inside, x, 1).astype(FLOAT64))
        level = _tails_in_log(t, start._cast(FLOAT64)).level
        moved = jnp.exp(implicit(_tails_in_log, t, level, self._cast(FLOAT64)))
        return straight_through(jnp.where(inside, moved, 0).astype(x.dtype), x)

    def _quantile(self, u: Probability) -> Array:
        law, level = self._cast(FLOAT64), u.astype(FLOAT64).logit()
        fixed, wanted = lax.stop_gradient((law, level))
        centre, spread = fixed._log_frame()
        guess = centre + spread * normal_quantile(Probability.from_logit(wanted))
        t = solve(partial(_tails_in_log, law=fixed), wanted, guess, -_LOG_RANGE, _LOG_RANGE)
        x = jnp.exp(implicit(_tails_in_log, t, level, law))
        beyond = abs(t) > _LOG_RANGE - 1e-6
        return jnp.where(beyond, jnp.where(t > 0, jnp.inf, 0), x).astype(u.p.dtype)
