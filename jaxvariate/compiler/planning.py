"""Choose, when a program is lowered, between a kernel and `vmap`, and say how much a card holds."""

from collections.abc import Callable
from typing import Any

import jax

from ..tracing.extension.closure import Closure
from ..tracing.extension.deferred import Plan, deferred
from ..tracing.extension.features import equations
from ..tracing.extension.ledger import recording
from ..tracing.extension.program import pruned
from ..tracing.platforms import HAS_THE_CUDA_EXTRA, platform, room_on_a_card
from . import ptx
from .graph import Refusal
from .threads import launch_of, threads_p

# A thread works through an array alone, where XLA shares it among threads. That is quicker only
# if the arrays are short on average, or the calls keep the card busy by themselves.
_SHORT, _BUSY = 64, 2**13
# The working memory for each number in a call's largest array, which has temporaries beside it.
BYTES_A_NUMBER = 64


def _choose(traced: Callable[[Plan], Any], has_kernels: bool) -> Any:
    if has_kernels and ptx.can_launch():
        try:
            program = pruned(traced(Plan(in_kernels=True)))
            for eqn in equations(program.jaxpr):
                if eqn.primitive is threads_p:
                    ptx.check(launch_of(**eqn.params).source())
            return program
        except Refusal:
            pass
    return traced(Plan(in_kernels=False))


def can_be_planned(model: Closure) -> bool:
    """A branch by platform would hide draws from `expectation`, and cannot pass a ref's slopes."""
    return not (recording.value or model.trace.jaxpr.effects or model.trace.has_refs)


def planned(function: Callable[..., Any], model: Closure, *args: Any) -> Any:
    """`function(plan, model, *args)`, whose plan is None on a CPU, and is made late for a GPU.

    It may call `in_threads` if the plan is `in_kernels`. If that is refused, it is traced again.
    """
    if not can_be_planned(model):
        return function(None, model, *args)
    return for_any_platform(function, model, *args)


def for_any_platform(function: Callable[..., Any], *args: Any) -> Any:
    """`planned` for a function that takes no model."""
    # Tracing for a GPU too costs a gradient a tenth more, which a CPU user need not pay.
    if recording.value or (platform().cheap_control and not HAS_THE_CUDA_EXTRA):
        return function(None, *args)
    return deferred(function, _choose, *args, for_a_cpu_too=True)


def kernel_or_xla(by_kernel: Callable[..., Any], by_xla: Callable[..., Any], *args: Any) -> Any:
    """`by_kernel(plan, *args)` where it can be launched, and otherwise `by_xla(*args)`.

    It is for code inside `in_x64` that is being traced for a GPU.
    """
    plain = jax.jit(by_xla)

    def either(plan: Plan | None, *args: Any) -> Any:
        return by_kernel(plan, *args) if plan and plan.in_kernels else plain(*args)

    return deferred(either, _choose, *args, for_a_cpu_too=False)


def wants_kernel(plan: Plan | None, model: Closure, calls: int) -> bool:
    if not (plan and plan.in_kernels):
        return False
    work = model.trace.workload
    return work.numbers <= _SHORT * work.steps or calls * plan.members >= _BUSY


def calls_that_fit(plan: Plan, bytes_each: int) -> int:
    """How many calls of one member a card has room for at once, as a power of two."""
    return 1 << max(room_on_a_card() // (bytes_each * plan.members), 1).bit_length() - 1


def bytes_under_vmap(plan: Plan, model: Closure) -> int:
    """About the memory that one call takes when XLA runs it."""
    stored = model.trace.workload.numbers * (8 if model.trace.x64 else 4) * plan.reversed
    return BYTES_A_NUMBER * max(model.largest_array(), 16) + stored
