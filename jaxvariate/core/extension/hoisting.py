"""Compute all of a kernel's scalars in one launch before it.

XLA would launch a kernel for each costly scalar, and work the cheap ones out again for each value.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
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
        known |= zip(handed, _through_one_array(part(first, handed)), strict=True)
    return jax.tree.unflatten(jax.tree.structure(results), part(rest, jaxpr.outvars))


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [x for x in atoms if not isinstance(x, core.Literal)]


def _through_one_array(scalars: list[Array]) -> list[Array]:
    scalars = list(map(jnp.asarray, scalars))
    as_is = [x.dtype.itemsize >= 4 for x in scalars]
    words = [
        x[None].view(np.uint32) if whole else x[None].astype(np.uint32)
        for x, whole in zip(scalars, as_is, strict=True)
    ]
    packed = lax.optimization_barrier(jnp.concatenate(words))
    words = jnp.split(packed, np.cumsum([len(x) for x in words[:-1]], dtype=int))
    return [
        (part.view(x.dtype) if whole else part.astype(x.dtype)).reshape(())
        for part, x, whole in zip(words, scalars, as_is, strict=True)
    ]
