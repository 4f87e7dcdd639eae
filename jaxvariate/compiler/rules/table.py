"""The rule for each primitive. `reading/expansions.py` lists those that are made of others."""

from collections.abc import Callable, Iterable
from typing import Any

from ..emitter import Rule
from ..fusion import Reads
from . import control, elementwise, indexing, reductions, shapes


def _rules(reads: Reads, *entries: tuple[Iterable[str], Callable[..., Any]]) -> dict[str, Rule]:
    return {name: Rule(write, reads) for names, write in entries for name in names}


_SCATTERS = ["scatter", *(f"scatter-{x}" for x in ("add", "sub", "mul", "min", "max"))]
RULES = {
    **_rules(
        Reads.ALONGSIDE,
        (elementwise.SCALAR_RULES, elementwise.elementwise),
        (["bitcast_convert_type", "random_wrap", "random_unwrap"], elementwise.bitcast),
        (["reshape", "squeeze"], shapes.reshape),
        (["broadcast_in_dim"], shapes.broadcast),
    ),
    **_rules(
        Reads.ONCE,
        (["iota"], shapes.iota),
        (["empty", "empty2"], shapes.empty),
        (["transpose"], shapes.transpose),
        (["rev"], shapes.reverse),
        (["slice"], shapes.slice_of),
        (["split"], shapes.split),
        (["unstack"], shapes.unstack),
        (["concatenate", "stack"], shapes.concatenate),
        (["pad"], shapes.pad),
        (["dynamic_slice"], indexing.dynamic_slice),
        (["dynamic_update_slice"], indexing.dynamic_update_slice),
        (_SCATTERS, indexing.scatter),
        ([x for x in reductions.COMBINED_BY if x.startswith("reduce")], reductions.reduction),
        ([x for x in reductions.COMBINED_BY if x.startswith("cum")], reductions.cumulative),
        (["argmax", "argmin"], reductions.place_of_extreme),
        (["reduce"], reductions.general_reduction),
        (["cond"], control.cond),
        (["while"], control.while_loop),
        (["scan"], control.scan),
    ),
    "gather": Rule(indexing.gather, Reads.BY_INDEX),
    "dot_general": Rule(reductions.product, Reads.AT_WILL),
}
