"""The probability of an event that plain replication would never see."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ..generators.keys import Rng, using
from ..generators.mrg32k3a import STREAM, MRG32k3a
from ..generators.particles import Scout, Slots
from ..inputs.arguments import as_flag, as_index, require
from ..inputs.intake import as_numbers
from ..tracing.concrete import is_traced
from ..tracing.extension.labels import being_compiled
from ..tracing.types import default_float
from .estimates.estimate import Estimate
from .replicate import check_source, warn_of
from .running import moves
from .running.long_runs import progress_bar
from .running.models import Model, Replication, traced_model
from .running.moves import END, EVALUATE, RESEED, SHAKE

_FEWEST_PARTICLES = 100
# The share of particles that passes each level, and the moves that then part their copies.
_SURVIVING = 0.25
_MOVES = (SHAKE, SHAKE, SHAKE, RESEED, SHAKE, SHAKE, SHAKE)
_LEAST_PROBABILITY = 1e-40
# Below this share of accepted moves, or above this relative error, the interval is doubtful.
_STUCK, _ROUGH = 0.005, 0.3


class _Climb(NamedTuple):
    """The state of one repeat as it climbs towards the event."""

    probability: float
    levels: int
    highest: float
    # The estimated probability of the last level that it passed.
    reached: float
    stuck: bool


def rare_event(
    model: Model,
    rng: Rng,
    threshold: float,
    *,
    particles: int = 4096,
    repeats: int = 16,
    args: Sequence[Any] = (),
    progress: bool = False,
) -> tuple[Estimate, Rng]:
    """The probability that a model's result exceeds a threshold, however small that is.

    It is subset simulation (Au and Beck, 2001) on the model's own random inputs: the runs with the
    greatest results are copied and shaken, level by level. So the result must rise as the event
    comes nearer: see :doc:`/less-variance`. It warns if the particles stop moving or the repeats
    disagree.

    Args:
        model: A JAX function `model(rng, *args)` that returns one number, as for `replicate`.
        rng: An `MRG32k3a` or a JAX key.
        threshold: The event is a result greater than this.
        particles: How many runs each repeat keeps, 100 or more.
        repeats: How many independent repeats give the error.
        args: As for `replicate`.
        progress: Whether to show a bar, which needs the `progress` extra.

    Returns:
        `(Estimate, rng)`, with the generator past a stream for each repeat. For an event so common
        that it needs no level, the estimate is a proportion of all the runs.

    Raises:
        ValueError: If no repeat reaches the threshold, or a result is NaN or more than one number.
        TypeError: Under tracing, and as for `replicate`.

    Example:
        >>> import jaxvariate as jv
        >>> def total(rng):
        ...     return jv.Normal().sample(rng, 4)[0].sum()
        >>> estimate, rng = jv.rare_event(total, jv.MRG32k3a.from_seed(1), 12.0)
        >>> print(f"{estimate.mean:.0e}")
        1e-09
    """
    particles = as_index("particles", particles, _FEWEST_PARTICLES, 2**24)
    repeats, progress = as_index("repeats", repeats, 2, 2**20), as_flag("progress", progress)
    check_source(rng)
    if being_compiled() or is_traced((rng, threshold, args)):
        raise TypeError("rare_event cannot be used inside jit, grad or vmap")
    limit = as_numbers("threshold", threshold)
    require("threshold", limit, limit.ndim == 0 and limit == limit, "one number")
    slots = moves.slots_for(_traced(model, Scout(), args))
    traced = _traced(model, slots, args)

    def run(generator: MRG32k3a) -> tuple[list[_Climb], MRG32k3a]:
        climbs = []
        with progress_bar(progress, 0, repeats, "repeat") as show:
            for repeat in range(repeats):
                climbs.append(
                    _climb(traced, slots, generator.stream(repeat), float(limit), particles)
                )
                show(1)
                _refuse_the_hopeless(climbs, repeats, float(limit))
        return climbs, generator.advance(repeats * STREAM)

    climbs, rng = using(rng, run)
    if not any(climb.levels for climb in climbs):
        hits = round(sum(climb.probability for climb in climbs) * particles)
        return Estimate.from_values(np.arange(particles * repeats) < hits)._replace(
            values=None, _by_run=False
        ), rng
    estimate = Estimate.from_values([climb.probability for climb in climbs])
    warn_of(_doubts(climbs, estimate))
    return estimate, rng


def _traced(model: Model, steering: Scout | Slots, args: Any) -> Replication:
    traced = traced_model(model, like := moves.example(steering), args)
    result = jax.eval_shape(traced.replication.over, like)
    if getattr(result, "size", None) != 1:
        raise ValueError(
            f"the model must return one number, got shapes {jax.tree.map(np.shape, result)}"
        )
    if isinstance(steering, Scout):
        warn_of(traced.warnings(), depth=1)
    return traced.replication


def _climb(model: Replication, slots: Slots, rng: MRG32k3a, threshold: float, count: int) -> _Climb:
    """All that tie at a level are dropped, which keeps a discrete result unbiased (Bréhier and
    others, 2016). So does counting 0 for a repeat in which none is left."""
    kinds = [kind if slots.size else RESEED for kind in _MOVES]
    choices = np.random.default_rng(list(rng.to_state()))
    now = moves.Moved(
        moves.drawn(rng, slots.size, count), np.asarray(0.7, default_float()), 1.0, False
    )
    parents, level, plan = np.arange(count), -math.inf, [EVALUATE]
    probability, levels, stuck = 1.0, 0, False
    while True:
        rng, padded = (
            rng.substream(1),
            np.array(plan + [END] * (len(kinds) + 1 - len(plan)), np.int32),
        )
        given = (
            parents.astype(np.int32),
            np.asarray(level, default_float()),
            np.asarray(now.step),
            padded,
        )
        now = moves.moved(model, slots, now.particles, *given, rng)
        if now.failed:
            where = f"past a level of {level:g}" if levels else "in ordinary runs"
            raise ValueError(
                f"the model gave NaN or a marked integer {where}; give such runs a result"
            )
        results, stuck = (
            np.asarray(now.particles.results, np.float64),
            stuck or now.accepted < _STUCK,
        )
        level = float(np.quantile(results, 1 - _SURVIVING, method="lower"))
        survivors, hits = np.flatnonzero(results > level), int((results > threshold).sum())
        if hits >= len(survivors) or probability < _LEAST_PROBABILITY:
            found = probability * hits / count
            return _Climb(found, levels, float(results.max()), probability, bool(stuck))
        probability, levels, plan = probability * len(survivors) / count, levels + 1, kinds
        parents = np.resize(choices.permutation(survivors), count)


def _refuse_the_hopeless(climbs: list[_Climb], repeats: int, threshold: float) -> None:
    """Raise if the threshold is out of reach: at the end, or as soon as that is plain."""
    beyond_reach = all(climb.reached < _LEAST_PROBABILITY for climb in climbs)
    if any(climb.probability for climb in climbs) or not (beyond_reach or len(climbs) == repeats):
        return
    best = max(climbs, key=lambda climb: climb.highest)
    if beyond_reach:
        cause = f"its probability seems to be below {_LEAST_PROBABILITY:g}"
    elif best.stuck:
        cause = f"the particles stopped moving. {_WHY_STUCK}"
    else:
        cause = (
            "the results stopped rising. The event may be impossible, or the result may give no "
            "lead to it; return a number that grows as the event comes nearer, and not a flag or a "
            "clipped value"
        )
    raise ValueError(
        f"rare_event could not reach the threshold {threshold:g}: the greatest result was "
        f"{best.highest:g}, at a probability of about {best.reached:.0e}, and {cause}"
    )


_WHY_STUCK = (
    "A small change in an input must seldom change the result much, which fails for draws from a "
    "JAX key; draw from the model's generator"
)


def _doubts(climbs: list[_Climb], estimate: Estimate) -> list[str]:
    if stuck := sum(climb.stuck for climb in climbs):
        cause = f"the particles stopped moving in {stuck} of {len(climbs)} repeats. {_WHY_STUCK}"
    elif lost := sum(not climb.probability for climb in climbs):
        cause = f"{lost} of {len(climbs)} repeats did not reach the threshold; use more particles"
    elif estimate.stderr > _ROUGH * estimate.mean:
        cause = "the repeats differ widely; use more particles"
    else:
        return []
    return [f"the interval of rare_event may be too narrow, since {cause}"]
