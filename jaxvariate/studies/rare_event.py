"""The probability of an event that plain replication would never see."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..compiler.planning import BYTES_A_NUMBER, calls_that_fit
from ..generators.keys import Rng, using
from ..generators.mrg32k3a import STREAM, MRG32k3a
from ..generators.particles import GROUPS, Scout, Slots
from ..inputs.arguments import as_flag, as_index, require
from ..inputs.intake import as_numbers
from ..tracing.concrete import is_traced
from ..tracing.extension.deferred import Plan
from ..tracing.extension.labels import being_compiled
from ..tracing.platforms import platform
from ..tracing.types import Array, DType, default_float
from .estimates.estimate import Estimate
from .estimates.streams import Streams
from .replicate import check_source, warn_of
from .running import moves
from .running.layouts import even_batch
from .running.long_runs import progress_bar
from .running.memory import check_room
from .running.models import Model, Replication, traced_model
from .running.moves import END, EVALUATE, RESEED, SHAKE
from .running.widened import least_probability

_FEWEST_PARTICLES = 100
# The share of particles that passes each level, and the moves that then part their copies.
_SURVIVING = 0.25
_MOVES = (SHAKE, SHAKE, SHAKE, RESEED, SHAKE, SHAKE, SHAKE)
_LEAST_PROBABILITY = 1e-40
# Below this share of accepted moves, or above this relative error, the interval is doubtful.
_STUCK, _ROUGH = 0.005, 0.3
# The second look costs about as much as one repeat.
_WIDENED_BATCHES = 48
# Of working memory, for each number of each particle.
_BYTES_A_NUMBER = 32


class _Climb(NamedTuple):
    """How one repeat's climb towards the event ended."""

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
    comes nearer: see :doc:`/less-variance`. Plain runs with widened inputs then look for other
    ways to the event, and it raises if they find one. If the particles stop moving or the repeats
    disagree, it warns and the error is infinite.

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
    limit: Any = as_numbers("threshold", threshold)
    require("threshold", limit, limit.ndim == 0 and limit == limit, "one number")
    slots = moves.slots_for(_traced(model, Scout(), args))
    traced = _traced(model, slots, args)
    limit = _as_a_result(float(limit), traced.result_types().dtype)
    numbers = particles * (slots.size + 2 * GROUPS)
    check_room(
        _BYTES_A_NUMBER * numbers,
        f"{particles} particles of {slots.size} inputs need",
        "use fewer particles",
        True,
    )

    def run(generator: MRG32k3a) -> tuple[Estimate, MRG32k3a]:
        climbs: list[_Climb] = []
        together = _repeats_at_once(repeats, numbers)
        with progress_bar(progress, 0, repeats, "repeat") as show:
            for first in range(0, repeats, together):
                # The last group is filled with copies, so that it compiles nothing new.
                streams = generator.stream(np.minimum(first + np.arange(together), repeats - 1))
                for climb in _climbs(traced, slots, streams, limit, particles)[: repeats - first]:
                    climbs.append(climb)
                    show(1)
                    _refuse_the_hopeless(climbs, repeats, limit)
        estimate = _estimate_of(climbs, particles)._replace(_streams=Streams.of(generator, repeats))
        if slots.size and any(climb.levels for climb in climbs):
            second = generator.fold_in(0), limit, particles, _WIDENED_BATCHES
            _refuse_another_way(estimate, least_probability(traced, slots, *second))
        if doubts := _doubts(climbs, estimate):
            warn_of(doubts, depth=2)
            estimate = estimate._with_unknown_error()
        return estimate, generator.advance(repeats * STREAM)

    return using(rng, run)


def _as_a_result(threshold: float, dtype: DType) -> float:
    """The threshold as the model would compare with it, so that a tie does not pass."""
    if not jnp.issubdtype(dtype, jnp.floating):
        return float(np.floor(threshold))
    with np.errstate(over="ignore"):
        return float(np.asarray(threshold, dtype))


def _estimate_of(climbs: list[_Climb], particles: int) -> Estimate:
    if any(climb.levels for climb in climbs):
        return Estimate.from_values([climb.probability for climb in climbs])
    hits = round(sum(climb.probability for climb in climbs) * particles)
    plain = Estimate.from_values(np.arange(particles * len(climbs)) < hits)
    return plain._replace(values=None, _by_run=False)


def _refuse_another_way(estimate: Estimate, least: float) -> None:
    if least > 1.05 * estimate.mean + 4 * estimate._sampling_error:
        raise ValueError(
            f"rare_event has missed a way to the event: the particles gave {estimate.mean:.3g}, "
            f"but runs with a few extreme inputs show at least {least:.3g}. The result gives no "
            "lead to that way. Estimate each way by itself and add them, with a rare failure's "
            "chance as a factor; or scale the parts of a maximum so that they are about equally "
            "likely to pass each level"
        )


def _traced(model: Model, steering: Scout | Slots, args: Any) -> Replication:
    traced = traced_model(model, moves.example(steering), args)
    result = traced.replication.result_types()
    if getattr(result, "size", None) != 1:
        raise ValueError(
            f"the model must return one number, got shapes {jax.tree.map(np.shape, result)}"
        )
    if isinstance(steering, Scout):
        warn_of(traced.warnings, depth=1)
    return traced.replication


def _repeats_at_once(repeats: int, numbers: int) -> int:
    """One repeat is too little work for a GPU, and the host must wait for each of its levels."""
    if platform().cheap_control:
        return 1
    return even_batch(calls_that_fit(Plan(in_kernels=False), BYTES_A_NUMBER * numbers), repeats)


def _climbs(
    model: Replication, slots: Slots, streams: MRG32k3a, threshold: float, count: int
) -> list[_Climb]:
    """Some repeats, level by level in step. One that has ended idles beside the rest."""
    kinds = [kind if slots.size else RESEED for kind in _MOVES]
    climbers = [_Climber(state, threshold, count) for state in np.asarray(streams.to_state())]
    particles, step = (
        moves.drawn(streams, slots.size, count),
        np.full(len(streams), 0.7, default_float()),
    )
    plan = [EVALUATE]
    while not all(x.ended for x in climbers):
        streams, padded = streams.substream(1), plan + [END] * (len(kinds) + 1 - len(plan))
        parents = np.array([x.parents for x in climbers], np.int32)
        levels = np.array([x.level for x in climbers], default_float())
        given = particles, parents, levels, step, streams
        now = moves.moved(model, slots, np.array(padded, np.int32), *given)
        particles, plan = now.particles, kinds
        step, *seen = jax.device_get((now.step, particles.results, now.accepted, now.failed))
        for climber, *own in zip(climbers, *seen, strict=True):
            if not climber.ended:
                climber.choose_survivors(*own)
    return [x.ended for x in climbers if x.ended]


class _Climber:
    """The host's part of one repeat: its levels, and the particles that pass them."""

    def __init__(self, state: Array, threshold: float, count: int) -> None:
        self._choices, self._threshold = np.random.default_rng(state.tolist()), threshold
        self.parents, self.level = np.arange(count), -math.inf
        self._probability, self._levels, self._stuck = 1.0, 0, False
        self.ended: _Climb | None = None

    def choose_survivors(self, results: Array, accepted: Array, failed: Array) -> None:
        """All that tie at a level are dropped, which keeps a discrete result unbiased (Bréhier and
        others, 2016). So does counting 0 for a repeat in which none is left."""
        if failed:
            where = f"past a level of {self.level:g}" if self._levels else "in ordinary runs"
            raise ValueError(
                f"the model gave NaN or used a failed draw {where}; give such runs a result"
            )
        results, count = results.astype(np.float64), len(results)
        self._stuck |= bool(accepted < _STUCK)
        place = math.floor((1 - _SURVIVING) * (count - 1))
        self.level = float(np.partition(results, place)[place])
        survivors, hits = (
            np.flatnonzero(results > self.level),
            int((results > self._threshold).sum()),
        )
        if hits >= len(survivors) or self._probability < _LEAST_PROBABILITY:
            found, highest = self._probability * hits / count, float(results.max())
            self.ended = _Climb(found, self._levels, highest, self._probability, self._stuck)
        else:
            self._probability = self._probability * len(survivors) / count
            self.parents = np.resize(self._choices.permutation(survivors), count)
            self._levels += 1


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
    if not any(climb.levels for climb in climbs):
        return []
    if stuck := sum(climb.stuck for climb in climbs):
        cause = f"the particles stopped moving in {stuck} of {len(climbs)} repeats. {_WHY_STUCK}"
    elif lost := sum(not climb.probability for climb in climbs):
        cause = f"{lost} of {len(climbs)} repeats did not reach the threshold; use more particles"
    elif estimate.stderr > _ROUGH * estimate.mean:
        cause = "the repeats differ widely; use more particles"
    else:
        return []
    return [f"rare_event has no interval, since {cause}"]
