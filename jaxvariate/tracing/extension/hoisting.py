"""Compute all of a fusion's scalars in one launch before it.

XLA would launch a fusion for each costly scalar, and work the cheap ones out again for each value.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

from ..types import Array


def with_scalars_first(compute: Callable[[], Any]) -> Any:
    """`compute()`, which must not be differentiated."""
    closed, results = jax.make_jaxpr(compute, return_shape=True)()
    jaxpr = closed.jaxpr
    known = dict(zip(jaxpr.constvars, closed.consts, strict=True))
    scalars = {var for var in known if not var.aval.shape}
    first: list[Any] = []
    rest: list[Any] = []
    for eqn in jaxpr.eqns:
        if scalars.issuperset(_variables(eqn.invars)) and not (
            eqn.effects or any(x.aval.shape for x in eqn.outvars)
        ):
            scalars.update(eqn.outvars)
            first.append(eqn)
        else:
            rest.append(eqn)
    read = _variables([*(x for eqn in rest for x in eqn.invars), *jaxpr.outvars])
    handed = [x for x in dict.fromkeys(read) if x in scalars and x not in known]

    def part(eqns: list[Any], outputs: list[Any]) -> list[Array]:
        inner = jaxpr.replace(constvars=list(known), eqns=eqns, outvars=outputs)
        return jax.core.eval_jaxpr(inner, list(known.values()))

    if handed:
        values = list(map(jnp.asarray, part(first, handed)))
        known |= zip(handed, _through_one_array(values), strict=True)
    return jax.tree.unflatten(jax.tree.structure(results), part(rest, jaxpr.outvars))


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [x for x in atoms if not isinstance(x, core.Literal)]


@jax.custom_batching.custom_vmap
def _through_one_array(scalars: list[Array]) -> list[Array]:
    word = f"u{max(4, *(x.dtype.itemsize for x in scalars))}"
    bits = [x if x.dtype == bool else x.view(f"u{x.dtype.itemsize}") for x in scalars]
    packed = lax.optimization_barrier(jnp.stack([x.astype(word) for x in bits]))
    return [packed[i].astype(bits[i].dtype).view(x.dtype) for i, x in enumerate(scalars)]


@_through_one_array.def_vmap
def _only_the_shared(size: int, mapped: Any, scalars: list[Array]) -> Any:
    """Pack only what the members of a `vmap` share. The rest are no scalars, and had best fuse."""
    (is_own,) = mapped
    shared = [x for x, own in zip(scalars, is_own, strict=True) if not own]
    packed = iter(_through_one_array(shared) if shared else [])
    return [x if own else next(packed) for x, own in zip(scalars, is_own, strict=True)], is_own
