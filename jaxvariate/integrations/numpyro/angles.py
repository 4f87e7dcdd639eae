"""Von Mises laws and their mixtures on NumPyro's circle, which runs from -pi to pi.

Ours lie between loc - pi and loc + pi, so they are wrapped.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import i0e, i1e

from ...distributions.continuous.von_mises import VonMises
from ...distributions.derived.mixture import Mixture
from ...tracing.derivatives import straight_through
from ...tracing.types import Array, Numeric

_TURN = 2 * math.pi


def wrapped(angle: Array) -> Array:
    angle = angle - _TURN * jnp.round(angle / _TURN)
    return straight_through(angle, jnp.clip(angle, -math.pi, math.pi))


def log_prob_of_angle(law: VonMises | Mixture, angle: Array) -> Array:
    if isinstance(law, VonMises):
        return VonMises(0, law.concentration).log_prob(wrapped(angle - law.loc))
    if law._listed:
        each = [log_prob_of_angle(part, angle) for part in law._members]
        logs = jnp.stack(jnp.broadcast_arrays(*each), -1)
    else:
        logs = log_prob_of_angle(law.components, angle[..., None])
    return jax.nn.logsumexp(logs, -1, law.weights / law.weights.sum(-1, keepdims=True))


def _turns_before(law: VonMises, angle: Numeric) -> Array:
    """A distribution function that goes on rising by 1 with each turn."""
    offset = angle - law.loc
    return jnp.round(offset / _TURN) + VonMises(0, law.concentration).cdf(wrapped(offset))


def cdf_of_angle(law: VonMises, angle: Array) -> Array:
    return jnp.clip(_turns_before(law, angle) - _turns_before(law, -math.pi), 0, 1)


def icdf_of_angle(law: VonMises, q: Array) -> Array:
    turns, level = jnp.divmod(q + _turns_before(law, -math.pi), 1)
    return jnp.clip(law.icdf(level) + _TURN * turns, -math.pi, math.pi)


def circular_variance(law: VonMises) -> Array:
    return jnp.broadcast_to(1 - i1e(law.concentration) / i0e(law.concentration), law.batch_shape)
