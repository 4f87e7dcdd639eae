"""Hashes of programs and arrays, by which a checkpoint or a pickle knows its function."""

import hashlib
import inspect
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ..concrete import is_traced
from .deferred import Deferred
from .loops import opened
from .program import Program


def digest_of_array(x: Any) -> Any:
    """A hash of an array's bytes; for a tracer, an object that equals no other."""
    if is_traced(x):
        return object()
    typed_key = isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jax.dtypes.prng_key)
    with jax.core.eval_context():
        data = np.asarray(jax.random.key_data(x) if typed_key else x)
    return hashlib.sha256(data.tobytes()).digest()


def digest(jaxpr: Any) -> str:
    """A hash of the program and of every array in it, stable within one build of JAX."""
    total = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(jaxpr)).encode())

    def add(item: Any) -> None:
        if isinstance(item, Program):
            add(item.first)
        elif isinstance(item, Deferred):
            add(item.plain)
        elif type(item) is tuple:
            for part in item:
                add(part)
        elif isinstance(item, core.Jaxpr | core.ClosedJaxpr):
            inner, constants = opened(item)
            atoms = [*inner.outvars, *(x for eqn in inner.eqns for x in eqn.invars)]
            literals = [x.val for x in atoms if isinstance(x, core.Literal)]
            for x in (*constants, *literals):
                total.update(digest_of_array(x))
            for eqn in inner.eqns:
                add(tuple(eqn.params.values()))

    add(jaxpr)
    return total.hexdigest()


def digest_of_arrays(tree: Any) -> list[str]:
    """A hash of each leaf, which is stable across builds."""
    return [
        f"{x.dtype}{list(x.shape)} {digest_of_array(x).hex()[:16]}" for x in jax.tree.leaves(tree)
    ]


def description(x: Any) -> str:
    """A text for any value, which is the same in another process if the value is."""
    if isinstance(x, np.ndarray | jax.Array):
        return digest_of_arrays(x)[0]
    if isinstance(x, set | frozenset):
        return str(sorted(map(description, x)))
    if inspect.isroutine(x) or hasattr(x, "__wrapped__"):
        return str(getattr(x, "__name__", "function"))
    leaves, structure = jax.tree.flatten(x)
    if jax.tree_util.treedef_is_leaf(structure):
        return re.sub(r" at 0x[0-9a-f]+", "", repr(x))
    return f"{type(x).__name__}({', '.join(map(description, leaves))})"
