"""Particles, which are a model's random inputs, and moves that keep their law above a level."""

import collections
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...compiler.planning import planned
from ...distributions.continuous.normal import Normal
from ...generators.mrg32k3a import MRG32k3a
from ...generators.particles import GROUPS, Scout, Slots, addresses_read
from ...generators.steered import steered
from ...tracing.compiling import always_compiled
from ...tracing.extension.deferred import Plan
from ...tracing.extension.features import uses
from ...tracing.types import Array, Numeric, default_float
from .layouts import mapping
from .models import Replication

# Only its outputs' addresses matter, so every call can share it, and with it their programs.
_SHARED = MRG32k3a.from_state([12345] * 6)
_SCOUTS = 256
# In a loop of open length, rare runs may last this many times as long as the scouts did.
_LONGER = 4
# The share of moves that the step's size is tuned to have accepted.
_ACCEPTED = 0.35
# The kinds of move: none, a small one of all the slots, and a fresh draw of one group of the rest.
EVALUATE, SHAKE, RESEED, END = range(4)


class Particles(NamedTuple):
    """The particles of a rare-event study, one in each column."""

    seeds: Array
    # The slots' uniforms, as standard normals.
    normals: Array
    results: Array


class Moved(NamedTuple):
    particles: Particles
    step: Array
    # The least share of moves that was accepted, of any kind.
    accepted: Array
    failed: Numeric


def example(steering: Scout | Slots) -> MRG32k3a:
    size = 2 * GROUPS + getattr(steering, "size", 0)
    return steered(_SHARED, steering, np.zeros(size, default_float()))


def fresh_seeds(rng: MRG32k3a, count: int) -> tuple[Array, MRG32k3a]:
    """Random bits, in floats near 1 so that they can share an array with the uniforms."""
    bits, rng = rng.raw((2 * GROUPS, count))
    word = np.dtype(f"u{default_float().itemsize}")
    one = np.ones((), default_float()).view(word)
    return ((bits >> 8).astype(word) | one).view(default_float()), rng


def results_of(model: Replication, steering: Scout | Slots, seeds: Array, normals: Array) -> Array:
    tails = 0.5 * lax.erfc(abs(normals) * 0.5**0.5)
    runs = jnp.concatenate([seeds, jnp.where(normals < 0, tails, -tails)])
    return planned(partial(_results_in_batches, steering), model, runs)


def _results_in_batches(
    steering: Scout | Slots, plan: Plan | None, model: Replication, runs: Array
) -> Array:
    count = runs.shape[1]
    batch, mapped = mapping(plan, model, count, 1)

    def results(runs: Array) -> Array:
        found = mapped(
            lambda run, model: model.judged(steered(_SHARED, steering, run)), runs, model
        )
        return found.numbers(default_float()).reshape(batch)

    if batch == count:
        return results(runs)
    padded = jnp.pad(runs, [(0, 0), (0, -count % batch)], "edge")
    return lax.map(results, padded.reshape(len(runs), -1, batch).swapaxes(0, 1)).ravel()[:count]


@always_compiled()
def _scouted(model: Replication) -> Array:
    return results_of(model, Scout(), fresh_seeds(_SHARED, _SCOUTS)[0], jnp.zeros((0, _SCOUTS)))


def slots_for(scouting: Replication) -> Slots:
    """The slots for the uniforms that a few ordinary runs read."""
    with addresses_read() as addresses:
        jax.block_until_ready(_scouted(scouting))
    if uses(scouting.trace.jaxpr, "while"):
        positions = collections.defaultdict(list)
        for origin, position in addresses:
            positions[origin].append(position)
        for origin, seen in positions.items():
            last, more = max(seen), (_LONGER - 1) * (len(seen) - 1)
            addresses += [(origin, (last + k) % 2**32) for k in range(1, more)]
    return Slots.for_addresses(addresses)


def _for_each_repeat(function: Callable[..., Any], *given: Any) -> Any:
    """`vmap`, but one repeat alone gets the code for one, which is quicker on a CPU."""
    if len(jax.tree.leaves(given)[0]) > 1:
        return jax.vmap(function)(*given)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], given)))


@always_compiled(1, 2)
def drawn(streams: MRG32k3a, size: int, count: int) -> Particles:
    """Fresh particles for each repeat, with so many slots each. Their results are not known yet."""

    def fresh(rng: MRG32k3a) -> Particles:
        seeds, rng = fresh_seeds(rng, count)
        return Particles(seeds, Normal().sample(rng, (size, count))[0], jnp.zeros(count))

    return _for_each_repeat(fresh, streams)


@always_compiled(1)
def moved(model: Replication, slots: Slots, kinds: Array, *of_repeats: Any) -> Moved:
    """`_moved` for each of some repeats, which the last arguments lead with."""
    return _for_each_repeat(partial(_moved, model, slots, kinds), *of_repeats)


def _moved(
    model: Replication,
    slots: Slots,
    kinds: Array,
    particles: Particles,
    parents: Array,
    level: Array,
    step: Array,
    rng: MRG32k3a,
) -> Moved:
    """The parents' offspring, after a move of each of the `kinds` up to the first that is END."""
    count = len(parents)

    def one_move(carry: Any) -> Any:
        turn, now, step, tally, failed, rng = carry
        kind = kinds[turn]
        # Neighbours redraw different groups, starting from a random one.
        offset, rng = rng.raw()
        group = (jnp.arange(count) + (offset % GROUPS).astype(np.int32)) % GROUPS

        def shaken() -> tuple[Array, Array]:
            """Crank and Nicolson's move, which keeps a standard normal law in any dimension."""
            noise = Normal().sample(rng, now.normals.shape)[0]
            return now.seeds, jnp.sqrt(1 - step**2) * now.normals + step * noise

        def reseeded() -> tuple[Array, Array]:
            chosen = jnp.arange(2 * GROUPS)[:, None] // 2 == group
            return jnp.where(chosen, fresh_seeds(rng, count)[0], now.seeds), now.normals

        seeds, normals = lax.switch(kind, [lambda: now[:2], shaken, reseeded])
        proposed = Particles(seeds, normals, results_of(model, slots, seeds, normals))
        accepted = (proposed.results > level) | (kind == EVALUATE)
        now = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, now)
        tuned = jnp.minimum(step * jnp.exp(accepted.mean() - _ACCEPTED), 1)
        row = jnp.where(kind == SHAKE, GROUPS, group) == jnp.arange(GROUPS + 1)[:, None]
        tally += jnp.stack([(row & accepted).sum(1), row.sum(1)]).astype(tally.dtype)
        failed |= jnp.isnan(proposed.results).any()
        later = rng.advance(count * (slots.size + 2 * GROUPS))
        step = jnp.where(kind == SHAKE, tuned, step).astype(step.dtype)
        return turn + 1, now, step, tally, failed, later

    offspring = jax.tree.map(lambda x: x[..., parents], particles)
    start = 0, offspring, step, jnp.zeros((2, GROUPS + 1), np.int32), False, rng
    _, now, step, tally, failed, _ = lax.while_loop(
        lambda carry: kinds[carry[0]] != END, one_move, start
    )
    # The half keeps a few unlucky tries from counting as none in many.
    return Moved(now, step, ((tally[0] + 0.5) / (tally[1] + 0.5)).min(), failed)
