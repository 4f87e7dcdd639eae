"""A study under way."""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh

from ...arrays.marks import noting_marks
from ...generators.mrg32k3a import STREAM, MRG32k3a
from ...inputs.arguments import as_index
from ...tracing.concrete import fetched, namespace
from ...tracing.extension.labels import being_compiled
from ...tracing.extension.ledger import recording
from ...tracing.extension.scope import outside_tracing
from ...tracing.platforms import platform
from ...tracing.types import default_float
from ..checks.failed_draws import cause_of_failure
from ..checks.jumps import Search, guarded, jump_guards, runs_for
from ..checks.kinds_of_result import only_averages_points, results_that_vary
from ..devices import as_mesh
from ..estimates import tally
from ..estimates.estimate import Estimate
from ..estimates.means import PAIRS, POINT_SETS, RUNS
from ..estimates.merging import Record, in_turn
from ..estimates.moments import Moments, to_parts
from ..estimates.quantiles import NO_QUANTILES
from ..estimates.streams import Streams
from .batches import program_for_steps, run_steps
from .cores import MOST_STRETCHES, may_share, on_all_cores, steps_in_a_stretch
from .layouts import Layout, even_batch, largest_batch, shared_batch, shared_on_a_card
from .memory import bytes_of, check_room_to_keep
from .models import Replication

# How many bytes of kept results one call may bring back, and how many its idle steps may take.
_KEPT_IN_A_CALL, _KEPT_BY_A_CARD, _IDLE_BYTES = 2**20, 2**27, 2**26


class Options(NamedTuple):
    """The options of `replicate` that shape a study."""

    batch_size: int | None = None
    mesh: Mesh | None = None
    antithetic: bool = False
    keep: bool = False
    quantiles: bool = False
    covariance: bool = False
    omit_nonfinite: bool = False

    def checked(self) -> Self:
        size, mesh, *flags = self
        if self.antithetic and self.quantiles:
            raise ValueError(NO_QUANTILES[PAIRS])
        size = None if size is None else as_index("batch_size", size, 1, 2**30)
        return type(self)(size, None if mesh is None else as_mesh(mesh), *map(bool, flags))


class Study:
    """The moments of replications 0 to `done`, of at most n."""

    def __init__(self, model: Replication, rng: MRG32k3a, n: int, options: Options) -> None:
        self.model, self.rng, self.n, self.options = model, rng, n, options
        is_plain = model.is_plain
        self.result = model.result_types() if is_plain else jax.eval_shape(model.over, rng).results
        if options.quantiles and only_averages_points(model):
            raise ValueError(NO_QUANTILES[POINT_SETS])
        self._devices = 1 if options.mesh is None else options.mesh.size
        self.restart()
        self.plan(n)

    def plan(self, count: int) -> None:
        """Choose the batches for a run of about this length."""
        options, each = self.options, -(-count // self._devices)
        self._by_core = may_share(self.model) and not (options.mesh or options.quantiles)
        most = options.batch_size or largest_batch(self.model, by_core=self._by_core)
        if being_compiled():  # The caller's program is for this n alone.
            batch = even_batch(most, each)
        else:
            halved = self._by_core and self.model.trace.is_uneven  # So that two cores have work.
            batch = shared_batch(most, -(-each // 2) if halved else each, self.model)
        self.layout = Layout(
            batch, options.mesh, options.keep, options.quantiles, options.batch_size
        )

    def restart(self, saved: Record | None = None) -> None:
        """Start again from saved moments in float64, or from nothing."""
        if saved is None:
            counts = tally.empty(self.result, self.n) if self.options.quantiles else None
            saved = Record(self._no_moments(), None, counts)
        self.state, self.done = to_parts(saved.moments, default_float()), int(saved.moments.count)
        self.kept = [] if saved.values is None else [saved.values]
        self.tally = saved.tally

    def _no_moments(self) -> Moments:
        return Moments.empty(self.result, self.options.omit_nonfinite, self.options.covariance)

    def advance(self, end: int) -> None:
        """Run up to replication `end`."""
        if self.layout.keep:
            check_room_to_keep(bytes_of(self.result), end, self.layout.mesh)
        while (left := end - self.done) > 0:
            steps = -(-left // self.layout.per_step)
            if outside_tracing():
                most = self._steps_in_a_call(left)
                stretch = min(steps_in_a_stretch(self.model, self.layout.batch, steps), most)
                if self._by_core and stretch < steps and self._has_room_for_cores():
                    self._run_on_all_cores(end, most, stretch)
                else:
                    self._run(end, most, min(steps, most))
            elif not (being_compiled() or self.model.trace.has_refs):
                self._run(end, self._room_for(steps), steps)
            elif recording.value and left % self.layout.per_step:
                self._run_unpadded(end)
            else:
                self._run(end, steps)

    def _steps_in_a_call(self, left: int) -> int:
        if not self.layout.keep:
            return 2**30
        size = max(bytes_of(self.result), 1)
        count = _KEPT_IN_A_CALL // size
        if not platform().cheap_control:  # A card needs many more to be filled.
            count = min(_KEPT_BY_A_CARD // size, 2 * shared_on_a_card(left))
        return max(count // self.layout.per_step, 1)

    def _room_for(self, steps: int) -> int:
        """The steps to compile for. Under `grad` or `vmap` alone, a few lengths serve every n."""
        most = 16 ** max(-(-(steps - 1).bit_length() // 4), 1)
        each = (
            bytes_of(self.state) + self.layout.keep * bytes_of(self.result) * self.layout.per_step
        )
        return most if (most - steps) * each <= _IDLE_BYTES else steps

    def _run_unpadded(self, end: int) -> None:
        """Run with no padding, whose draws an enclosing `expectation` would count twice."""
        if steps := (end - self.done) // self.layout.per_step:
            self._run(end, steps)
        self.layout = self.layout._replace(batch=end - self.done, mesh=None)
        self._run(end, 1)

    def _run(self, end: int, most: int, steps: int | None = None) -> None:
        layout = self.layout
        count = min(end - self.done, (steps or most) * layout.per_step)
        if not steps:
            layout = layout._replace(count=count)
        elif not platform().cheap_control:
            shared = shared_on_a_card(-(-count // layout.devices))
            layout = layout._replace(most_on_a_card=min(shared, layout.most_on_a_card or shared))
        rng = self.rng.advance(self.done * STREAM) if self.done else self.rng
        limit = to_parts(np.asarray(float(self.done + count)), default_float())
        given = self.state, self.tally, rng, limit, steps and np.int32(steps)
        self.state, self.tally, values = run_steps(self.model, layout, most, *given)
        self.done += count
        if self.layout.keep:
            self.kept.append(_first(count, fetched(values)))

    def _has_room_for_cores(self) -> bool:
        """Each stretch has moments of its own, which with covariances may be large."""
        return bytes_of(self.state) <= _KEPT_IN_A_CALL

    def _run_on_all_cores(self, end: int, most: int, stretch: int) -> None:
        """Run stretches of so many steps as studies of their own, and join them in order."""
        batch, dtype = self.layout.batch, default_float()
        starts = range(self.done, end, stretch * batch)[:MOST_STRETCHES]
        counts = [min(stretch * batch, end - start) for start in starts]
        model, empty = jax.device_put((self.model, to_parts(self._no_moments(), dtype)))

        def given(start: int, count: int) -> Any:
            limit, steps = to_parts(np.asarray(float(count)), dtype), np.int32(-(-count // batch))
            return empty, None, self.rng.advance(start * STREAM), *jax.device_put((limit, steps))

        calls = list(map(given, starts, counts))
        program = program_for_steps(model, self.layout, most, *calls[0])
        states, _, values = zip(*on_all_cores(partial(program, model), calls), strict=True)
        self.state = to_parts(in_turn(fetched(self.state), *states), dtype)
        self.done += sum(counts)
        if self.layout.keep:
            self.kept += map(_first, counts, values)

    def values(self) -> Any:
        if len(self.kept) > 1:
            self.kept = [jax.tree.map(lambda *x: namespace(x).concatenate(x), *self.kept)]
        return self.kept[0] if self.kept else None

    def jump_guards(self, results: int, last_spoils_all: bool = False) -> list[Any] | None:
        search = Search(MRG32k3a.stream, runs_for(self.model, self.n), results, last_spoils_all)
        return jump_guards(search, self.model, self.rng)

    def cause_of_failure(self, replication: int) -> str:
        if not self.model.trace.may_fail:
            return ""
        return cause_of_failure(self.model, self.rng.stream(replication))

    def estimate(self) -> Estimate:
        state, values = self.state, self.values()
        if self.model.is_plain and (guards := self.jump_guards(len(jax.tree.leaves(self.result)))):
            guards = jax.tree.unflatten(jax.tree.structure(self.result), guards)
            mean, spread = (jax.tree.map(guarded, x, guards) for x in (state.mean, state.spread))
            state = state._replace(mean=mean, spread=spread)
            values = values if values is None else jax.tree.map(guarded, values, guards)
        if self.model.trace.may_fail:  # In case this study is part of another's model.
            state = state._replace(
                mean=jax.tree.map(partial(noting_marks, law="replicate"), state.mean)
            )
        estimate = Estimate(state, self.done, values)._of_results_like(self.result)
        unit = POINT_SETS if only_averages_points(self.model) else RUNS
        unseen = [np.float32(np.nan if x else 0) for x in results_that_vary(self.model)]
        return estimate._replace(
            _tally=self.tally,
            _unit=PAIRS if self.options.antithetic else unit,
            _streams=Streams.of(self.rng, self.done),
            _unseen=self.model.results(unseen)
            if self.model.is_plain and not np.isnan(unseen).all()
            else None,
        )


def _first(count: int, values: Any) -> Any:
    """A copy, so that a short study does not hold on to a whole call's room."""
    return jax.tree.map(lambda x: x[:count].copy(), values)
