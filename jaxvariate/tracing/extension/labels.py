"""Marks in a trace that compute nothing, for the walks over that trace to find."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

# The values that it takes are compared in a formula of ours, which may jump where they meet.
JUMP = "jump"


label_p = core.Primitive("jaxvariate_label")
label_p.multiple_results = True
label_p.def_impl(lambda *x, label: x)
label_p.def_abstract_eval(lambda *x, label: x)
mlir.register_lowering(label_p, lambda context, *x, label: x)
batching.primitive_batchers[label_p] = lambda x, axes, label: (label_p.bind(*x, label=label), axes)
ad.primitive_jvps[label_p] = lambda x, tangents, label: (
    label_p.bind(*x, label=label),
    list(tangents),
)


def labelled(tree: Any, label: Hashable) -> Any:
    """`tree` itself, with its traced leaves passed through one label."""
    leaves, structure = jax.tree.flatten(tree)
    places = [i for i, x in enumerate(leaves) if isinstance(x, jax.core.Tracer)]
    for i, x in zip(
        places, places and label_p.bind(*(leaves[i] for i in places), label=label), strict=True
    ):
        leaves[i] = x
    return jax.tree.unflatten(structure, leaves) if places else tree


def being_compiled() -> bool:
    """Whether steps are recorded, as under `jit`, and not run at once, as under `grad` alone."""
    return isinstance(label_p.bind(0, label="probe")[0], jax.core.Tracer)


class MapsOver(NamedTuple):
    """A label for code that already works on so many runs at once."""

    runs: int
