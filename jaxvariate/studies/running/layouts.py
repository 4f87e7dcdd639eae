"""How a study's replications are cut into batches."""

from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh

from ...compiler.planning import (
    BYTES_A_NUMBER,
    bytes_under_vmap,
    calls_that_fit,
    can_be_planned,
    wants_kernel,
)
from ...tracing.extension.deferred import Plan
from ...tracing.platforms import platform
from ..estimates.moments import size_of
from .mapping import by_kernel, by_xla, threads_for
from .models import Replication
from .threads import MOST_IN_A_THREAD

# On a CPU, a default batch holds about this many values in the model's largest array.
_VALUES = 2**20
# The largest, by whether the runs are uneven and whether each core takes batches of its own. Then
# their state can stay in its cache. Uneven runs are packed a few hundred at a time in any case,
# and a batch ends with its longest.
_LARGEST = {(False, False): 2**14, (False, True): 2**11, (True, False): 2**17, (True, True): 2**15}
# From one size of batch to the next. Uneven runs lose more by a batch that is too small.
_RUNG, _RUNG_IF_UNEVEN = 16, 4
# The most calls at once in a GPU's batch.
_MOST_AT_ONCE = 2**22
# A model of fewer steps is cheap: making its stream afresh, or storing its result, would show.
_CHEAP = 2000
# The most numbers of a result that a thread adds up in its registers.
_MOST_SUMMED = 8


class Layout(NamedTuple):
    batch: int
    mesh: Mesh | None
    keep: bool
    quantiles: bool
    # The most that a GPU's batch, which is chosen later, may hold.
    most_on_a_card: int | None = None
    # How many replications a call runs, if its program is for that number alone.
    count: int | None = None  # type: ignore[assignment]
    # If a batch is one kernel: how many replications each thread runs, and whether it adds them up.
    each: int | None = None
    summed: bool = False
    differentiated: bool = False

    @property
    def devices(self) -> int:
        return 1 if self.mesh is None else int(self.mesh.size)

    @property
    def per_step(self) -> int:
        return self.batch * self.devices

    @property
    def is_one_launch(self) -> bool:
        return bool(self.each and self.count and self.count <= self.per_step)


def largest_batch(model: Replication, plan: Plan | None = None, by_core: bool = False) -> int:
    """The most replications to run under one `vmap`."""
    if not (plan or platform().cheap_control or can_be_planned(model)):
        plan = Plan(in_kernels=False)
    largest = _LARGEST[model.trace.is_uneven, by_core]
    most = min(_VALUES // model.largest_array(), largest // max(model.trace.runs_at_once, 1))
    if plan:
        most = min(calls_that_fit(plan, bytes_under_vmap(plan, model)), _MOST_AT_ONCE)
    return max(most, 1)


def largest_launch(plan: Plan, numbers: int) -> int:
    """The most results of so many numbers that one kernel may give."""
    return calls_that_fit(
        plan, BYTES_A_NUMBER * max(numbers, 1) * (8 if plan.differentiated else 1)
    )


def mapping(plan: Plan | None, model: Replication, count: int, numbers: int) -> tuple[int, Any]:
    """The batch for `count` runs that each give so many numbers, and how to map over one.

    That is like `in_threads`, but the runs lie along the last axis of one array.
    """
    if plan and wants_kernel(plan, model, count):
        batch = even_batch(largest_launch(plan, numbers), count)
        return batch, lambda run, runs, shared: by_kernel(plan, model, run, runs.T, shared)
    batch = even_batch(largest_batch(model, plan), count)
    if model.trace.has_open_loop:
        return batch, lambda run, runs, shared: by_xla(model, run, runs.T, shared)
    return batch, lambda run, *given: jax.vmap(run, (-1, None))(*given)


def even_batch(most: int, each: int) -> int:
    """The batch size for `each` replications on a device, with little waste in the last batch."""
    return -(-each // -(-each // most))


def shared_batch(most: int, each: int, model: Replication) -> int:
    """The quickest of a few sizes, so that studies of many lengths share their programs."""
    # What a step costs before it does anything, in replications. A GPU idles on a small one.
    overhead = max((2**10 if platform().cheap_control else 2**17) // model.largest_array(), 1)
    rung = _RUNG_IF_UNEVEN if model.trace.is_uneven else _RUNG
    sizes = {-(-most // rung**k) for k in range(16)}
    return min(sizes, key=lambda size: (-(-each // size) * (size + overhead), size))


def shared_on_a_card(each: int) -> int:
    """Likewise for a GPU: the power of 4 that is nearest to `each`."""
    return 4 ** max(each.bit_length() // 2, 3)


def on_a_card(
    layout: Layout, plan: Plan, model: Replication, result: Any, total: int, covariance: bool
) -> Layout:
    """The layout for a GPU, of at most `total` replications."""
    count = min(-(-total // layout.devices), layout.most_on_a_card or total)
    if not wants_kernel(plan, model, count):
        return layout._replace(batch=even_batch(largest_batch(model, plan), count))
    numbers, threads = size_of(result), threads_for(plan, model)
    uneven = model.trace.is_uneven
    cheap = (uneven or model.trace.workload.steps < _CHEAP) and numbers <= _MOST_SUMMED
    stores = layout.keep or layout.quantiles or covariance or plan.differentiated
    summed = cheap and count > threads and model.is_plain and not stores
    most = threads * MOST_IN_A_THREAD if summed else largest_launch(plan, numbers)
    batch = even_batch(most if cheap else min(most, _MOST_AT_ONCE), count)
    each = -(-batch // threads) if cheap or uneven else 1
    layout = layout._replace(each=each, summed=summed, differentiated=plan.differentiated)
    return layout._replace(batch=-(-batch // each) * each)
