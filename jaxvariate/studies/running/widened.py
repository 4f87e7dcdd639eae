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
from ...tracing.types import Array, Numeric, default_float
from .models import Replication
from .moves import fresh_seeds, results_of

# A widened input is uniform up to so many standard deviations out.
_REACH = 8.5
# The shares of the runs that widen one input, a few, and all a little.
_SHARES = 0.5, 0.25, 0.25
# How many times the runs are centred on a hit, whose inputs count from so many deviations out.
_CLOSER, _EXTREME = 3, 2.0


def least_probability(
    model: Replication, slots: Slots, rng: MRG32k3a, threshold: float, count: int, batches: int
) -> float:
    """A bound that the probability of passing the threshold is all but sure to exceed."""

    def hits(numbers: range, centre: Numeric) -> tuple[Numeric, Numeric]:
        """The weights of the runs that pass, and the inputs of the one that weighs most."""
        found, best = [], (-np.inf, centre)
        for number in numbers:
            results, logs, z = map(
                np.asarray, _widened(model, slots, count, rng.substream(number), centre)
            )
            logs = np.where(
                results.astype(np.float64) > threshold, logs.astype(np.float64), -np.inf
            )
            found.append(np.exp(logs[logs > -np.inf]))
            best = max(best, (logs.max(), z[:, logs.argmax()]), key=lambda x: x[0])
        return np.concatenate(found), np.where(abs(best[1]) > _EXTREME, best[1], 0)

    weights, centre = hits(range(batches), np.zeros(slots.size, default_float()))
    bounds = [_least_mean(weights, count * batches)]
    # A way that needs several inputs gives few hits, so more runs are made around the weightiest.
    for number in range(batches, batches + _CLOSER):
        weights, centre = hits(range(number, number + 1), centre)
        bounds.append(_least_mean(weights, count))
    return max(bounds)


def _least_mean(weights: Array, count: int) -> float:
    # A few great weights may be luck. So all are cut down to a level, and the best level is taken.
    found = np.sort(weights)
    above = np.arange(len(found))[::-1]
    total, squares = (np.cumsum(x) + above * x for x in (found, found**2))
    return float(np.max(total - 4 * np.sqrt(squares), initial=0) / count)


@always_compiled(1, 2)
def _widened(
    model: Replication, slots: Slots, count: int, rng: MRG32k3a, centre: Array
) -> tuple[Array, ...]:
    """The runs' results, the logs of their weights, and their inputs.

    Unless the `centre` is all 0, the inputs are moved there and not widened.
    """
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
    logs = -logsumexp(jnp.stack(kinds) + shares, 0)
    z = jnp.where(centre.any(), plain + centre[:, None], z)
    logs = jnp.where(centre.any(), -((plain + centre[:, None] / 2) * centre[:, None]).sum(0), logs)
    return results_of(model, slots, seeds, z), logs, z
