"""The score function where a parameter is on the edge of its range.

Moving off the edge opens outcomes that were never drawn, which no likelihood ratio can see. Each
adds the rate at which it opens, times the change that it makes in the function.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..distributions.bases.distribution import Distribution
from ..distributions.discrete.discrete_uniform import DiscreteUniform
from ..engine.laws.law import Law
from ..generators.classic import Classic
from ..generators.keys import RngLike, kept
from ..generators.mrg32k3a import MRG32k3a
from ..generators.replay import Replay
from ..tracing.concrete import is_traced
from ..tracing.meshes import also_varying, varying_axes
from ..tracing.types import Array, default_float


class Openings(NamedTuple):
    """The outcomes that can open, on a last axis.

    Where one is `open`, its rate is 0 but has a slope.
    """

    open: Array
    rates: Array
    # The values reached; or a law, to whose draw 1 is added at that place on the last axis.
    targets: Any


def _openings_of(law: Law) -> Openings | None:
    def columns(*parts: Any) -> Any:
        if isinstance(parts[0], Law):
            return parts[0]
        return jnp.concatenate([jnp.broadcast_to(x, shape).reshape(*batch, -1) for x in parts], -1)

    if not (each := list(law._openings())):
        return None
    # A vector parameter opens an outcome for each of its entries.
    batch, vector = law.batch_shape, any(law._axes.get(name) for name in law._children)
    shape = batch + (each[0][0].shape[-1:] if vector else ())
    return Openings(*map(columns, *each))


def opened_terms(function: Any, law: Law, draws: Array, values: Any, rng: RngLike) -> Any:
    """A term for each leaf of the values, worth zero, with the slope that the openings add."""
    found = _openings_of(law) if is_traced(law) else None
    if found is None:
        return jax.tree.map(lambda _: 0.0, values)
    n, each, real = len(draws), found.open.shape[-1], default_float()
    count, spare = found.open.sum(), _spare_generator(rng)
    # Draw j tries the j-th opening after a random one.
    first = DiscreteUniform(0, jnp.maximum(count - 1, 0)).sample(spare, dtype=count.dtype)[0]
    turn = (first + jnp.arange(n, dtype=count.dtype)) % jnp.maximum(count, 1)
    chosen = jnp.searchsorted(jnp.cumsum(found.open.ravel()), turn + 1).clip(0, found.open.size - 1)

    def gains() -> Any:
        member = np.arange(math.prod(law.batch_shape)).reshape(law.batch_shape)
        index = chosen.reshape(n, *[1] * (draws.ndim - 1))
        moves = member.reshape(member.shape + (1,) * len(law.event_shape)) == index // each
        if isinstance(found.targets, Distribution):
            others = lax.stop_gradient(found.targets).sample(spare.advance(1), n)[0]
            targets = others + (np.arange(each) == index % each)
        else:
            targets = lax.stop_gradient(found.targets).ravel()[index]
        moved = jax.vmap(function)(jnp.where(moves, targets.astype(draws.dtype), draws))
        changes = jax.tree.map(lambda x, y: x.astype(real) - y.astype(real), moved, values)
        return jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), lax.stop_gradient(x), 0), changes)

    zeros = jax.tree.map(lambda x: jnp.zeros_like(x, real), values)
    zeros = also_varying(zeros, varying_axes((law, draws)))
    weights = (count / n * found.rates.ravel()[chosen]).astype(real)
    changes = lax.cond(count > 0, gains, lambda: zeros)
    return jax.tree.map(lambda x: jnp.tensordot(weights, x, 1, precision="highest"), changes)


def _spare_generator(rng: RngLike) -> MRG32k3a:
    """A generator that is unrelated to what `rng` gives next, which it leaves alone."""
    if isinstance(rng, Classic):
        rng = rng.key()[0]
    elif isinstance(rng, Replay):
        rng = MRG32k3a.from_seed(0)
    return (rng if isinstance(rng, MRG32k3a) else MRG32k3a.from_key(kept(rng))).fold_in(-1)
