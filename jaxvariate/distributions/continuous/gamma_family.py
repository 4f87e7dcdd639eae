"""What the gamma, Erlang and chi-square laws share."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax

from ...core.arguments import FLOAT64
from ...core.derivatives import nudged
from ...core.types import Array, DTypeLike, ShapeLike
from ...engine.kernel import Kernel, Rejection, Trial
from ...engine.rules import Rule, within
from ...generators.base import Source
from ...generators.keys import Rng
from ...numerics.elementary import log, log_quotient, scaled_exp
from ...numerics.incomplete import gamma_tails
from ...numerics.log_gamma import gamma_entropy, log_gamma_density
from ...numerics.probability import Probability
from ...numerics.quantiles import log_gamma_draw, log_gamma_quantile
from ..method import Method, Methods
from ..univariate import PRECISE_INVERSION, Univariate, from_zero
from . import marsaglia_tsang
from .marsaglia_tsang import GREATEST_CONCENTRATION, LEAST_CONCENTRATION, gamma_trial


def concentration_rule(name: str, x: Array, unit: float = 1) -> Rule:
    return within(name, x, unit * LEAST_CONCENTRATION, unit * GREATEST_CONCENTRATION)


def _attempt(law: Any, source: Source) -> Trial:
    trial = gamma_trial(law._concentration, source)
    # In two halves, with the scale between, so that only a value that is too small underflows.
    half = jnp.where(law._concentration < 1, jnp.exp(trial.log_boost / 2), 1)
    return Trial(half * _unit(law) * (half * trial.unboosted), trial.accepted)


def _unboosted_attempt(law: Any, source: Source) -> Trial:
    trial = gamma_trial(law._concentration, source, boosted=False)
    return Trial(trial.unboosted, trial.accepted)


def _unit(law: Any) -> Array:
    """The part of the scale that is applied early."""
    early = (law._concentration < 1) & (law._scale > 1)
    return lax.stop_gradient(jnp.where(early, law._scale, 1))


def _log_attempt(law: Any, source: Source) -> Trial:
    trial = gamma_trial(law._concentration, source)
    return Trial(trial.log_over_d, trial.accepted)


def scaled_gamma(law: Any, x: Array) -> Array:
    """From `_unit` times a standard variate, made by any exact method, with its slope."""
    unit, a = _unit(law), law._concentration.astype(FLOAT64)
    shift = jnp.log(unit.astype(FLOAT64))
    t = log_gamma_draw(log(x.astype(FLOAT64)) - shift, a)
    x = nudged(jnp.where(x > 0, jnp.exp(t + shift), 0).astype(x.dtype), x)
    return nudged(law._scale / unit, jnp.where(unit > 1, 1, law._scale)) * x


def _log_over_centre(law: Any, offset: Array) -> Array:
    a = law._concentration.astype(FLOAT64)
    t = offset + log(lax.stop_gradient(marsaglia_tsang.centre(a)))
    return nudged(log_gamma_draw(t, a).astype(offset.dtype), offset)


def _log_scaled(law: Any, offset: Array) -> Array:
    centre = lax.stop_gradient(marsaglia_tsang.centre(law._concentration))
    return _log_over_centre(law, offset) + (log(centre) + log(law._scale))


MARSAGLIA_TSANG = Kernel(
    scaled_gamma,
    Rejection(_attempt, shortcut=(lambda law: law._concentration < 1, _unboosted_attempt)),
    marsaglia_tsang.UNIFORMS,
)
_LOG = Kernel(_log_scaled, Rejection(_log_attempt), marsaglia_tsang.UNIFORMS)
# log(x / centre), which keeps its precision at both extremes of the concentration.
LOG_OVER_CENTRE = Kernel(_log_over_centre, Rejection(_log_attempt), marsaglia_tsang.UNIFORMS)


class GammaFamily(Univariate):
    _iterative = True
    _methods: ClassVar[Methods] = {
        "marsaglia_tsang": MARSAGLIA_TSANG,
        "inversion": PRECISE_INVERSION,
    }

    @property
    def _concentration(self) -> Array:
        raise NotImplementedError

    @property
    def _scale(self) -> Array:
        raise NotImplementedError

    def sample_log(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None
    ) -> tuple[jax.Array, Rng]:
        """The logs of what `sample` gives, finite even where those underflow to zero."""
        return self._sample_by(Method.of(_LOG), rng, shape, dtype)

    def _support(self) -> tuple[Array, Array]:
        return from_zero(self._scale)

    def _quantile(self, u: Probability) -> Array:
        t = log_gamma_quantile(u.astype(FLOAT64), self._concentration.astype(FLOAT64))
        return scaled_exp(self._scale.astype(FLOAT64), t).astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return gamma_tails(x / self._scale, log_quotient(x, self._scale), self._concentration)[:2]

    def _log_density(self, x: Array) -> Array:
        z, log_z = x / self._scale, log_quotient(x, self._scale)
        return log_gamma_density(z, log_z, self._concentration) - log(self._scale)

    def _mean(self) -> Array:
        return self._concentration * self._scale

    def _variance(self) -> Array:
        return self._concentration * self._scale**2

    def _entropy(self) -> Array:
        return gamma_entropy(self._concentration) + log(self._scale)
