"""A second look at a rare event, by plain runs in which some inputs have wider tails.

The particles climb where the result leads them. These runs need no lead, so they find a way to the
event that a few extreme inputs open, and their weights give a lower bound on its probability.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from ...distributions.continuous.normal import Normal
from ...generators.mrg32k3a import MRG32k3a
from ...generators.particles import Slots
from ...tracing.compiling import always_compiled
from ...tracing.types import Array, default_float
from .models import Replication
from .moves import fresh_seeds, results_of

# A widened input is uniform up to so many standard deviations out.
_REACH = 8.5
# The shares of the runs that widen one input, a few, and all a little.
_SHARES = 0.5, 0.25, 0.25


def least_probability(
    model: Replication, slots: Slots, rng: MRG32k3a, threshold: float, count: int, batches: int
) -> float:
    """A bound that the probability of passing the threshold is all but sure to exceed."""
    weights = []
    for batch in range(batches):
        results, logs = map(np.asarray, _widened(model, slots, count, rng.substream(batch)))
        weights.append(np.exp(logs[results.astype(np.float64) > threshold].astype(np.float64)))
    # A few great weights may be luck. So all are cut down to a level, and the best level is taken.
    found = np.sort(np.concatenate(weights))
    above = np.arange(len(found))[::-1]
    total, squares = (np.cumsum(x) + above * x for x in (found, found**2))
    return float(np.max(total - 4 * np.sqrt(squares), initial=0) / (count * batches))


@always_compiled(1, 2)
def _widened(model: Replication, slots: Slots, count: int, rng: MRG32k3a) -> tuple[Array, Array]:
    """The runs' results, and the logs of their weights."""
    size = slots.size
    chance, scale = min(3 / size, 0.5), math.sqrt(1 + min(30 / size, 8))
    seeds, rng = fresh_seeds(rng, count)
    plain, rng = Normal().sample(rng, (size, count))
    (flat, pick), rng = rng.random((2, size, count))
    (kind, place), rng = rng.random((2, count))
    one = lax.broadcasted_iota(np.int32, (size, count), 0) == jnp.floor(place * size)
    is_widened = jnp.where(kind < _SHARES[0], one, pick < chance)
    z = jnp.where(is_widened, (2 * flat - 1) * _REACH, plain)
    z = jnp.where(kind < 1 - _SHARES[2], z, scale * plain)
    # The logs of each kind's density over the normal one.
    each = jnp.where(
        abs(z) <= _REACH, z**2 / 2 + math.log(math.sqrt(math.pi / 2) / _REACH), -np.inf
    )
    kinds = [
        logsumexp(each, 0) - math.log(size),
        jnp.logaddexp(math.log1p(-chance), math.log(chance) + each).sum(0),
        (z**2 / 2 * (1 - scale**-2)).sum(0) - size * math.log(scale),
    ]
    shares = np.log(_SHARES).astype(default_float())[:, None]
    return results_of(model, slots, seeds, z), -logsumexp(jnp.stack(kinds) + shares, 0)
