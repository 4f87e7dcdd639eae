"""How draws are entered in the trace of a model, for `expectation` to add up their likelihoods.

An entry is an operation that passes a draw's values through. It also takes a hash of the
generator's state, and the draw's terms: scalars worth 0, whose derivatives are those of its log
likelihood. Entries are made only while `recording` is set, and that is part of the key of JAX's
caches, so a function that was jitted before is traced again.
"""

import enum
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from ..types import Array


class Mode(enum.Enum):
    """How continuous draws are differentiated. Discrete ones always count by their likelihood."""

    LIKELIHOOD = enum.auto()
    PATHWISE = enum.auto()


recording = jax.make_user_context(None)

# A draw's last term is a word of these flags: that a derivative reaches its parameters, and that
# its density jumps or does not exist as they move.
MOVES, JUMPS = np.uint32(1), np.uint32(2)

# Its operands are the terms, the two words of the hash, and the values. `shared` says that the
# members of a `vmap` drew from one state, and `continuous` that the values have no atoms.
entry_p = core.Primitive("jaxvariate_entry")
entry_p.multiple_results = True


def parts(operands: Sequence[Any], terms: int, **_: Any) -> tuple[Any, Any, Any]:
    """The terms, the hash and the values among an entry's operands."""
    return operands[:terms], operands[terms : terms + 2], operands[terms + 2 :]


@jax.jit
def _hashed(state: list[Array]) -> list[Array]:
    """Two words that tell this state from any other."""
    state = [x if jnp.issubdtype(x.dtype, jnp.number) else jax.random.key_data(x) for x in state]
    words = [x if x.dtype == np.uint32 else x.ravel().view(np.uint32) for x in state]
    odd = np.random.PCG64(0)

    def weighted(x: Array) -> Array:
        terms = x * (odd.random_raw(x.size).astype(np.uint32) | np.uint32(1)).reshape(x.shape)
        return terms.sum(dtype=np.uint32) if x.ndim else terms

    return [functools.reduce(lax.add, map(weighted, words)) for _ in range(2)]


def entered(values: Any, rng: Any, terms: Sequence[Array] = (), continuous: bool = False) -> Any:
    """The `values` that were drawn from a generator or a key."""
    if recording.value is None or all(0 in x.shape for x in jax.tree.leaves(values)):
        return values
    leaves, structure = jax.tree.flatten(values)
    # A generator's flag is left out, since its antithetic twin reads the same numbers.
    state = [x for x in jax.tree.leaves(rng) if x.dtype != bool]
    params = {"terms": len(terms), "shared": False, "continuous": continuous}
    return jax.tree.unflatten(structure, entry_p.bind(*terms, *_hashed(state), *leaves, **params))


def held_unless_recording(parameter: Any) -> Any:
    """The parameter of a draw whose slope is 0 by convention, but which `expectation` must
    count."""
    return parameter if recording.value else lax.stop_gradient(parameter)


def _values(*operands: Any, **params: Any) -> Any:
    return parts(operands, **params)[2]


def _batch(operands: Sequence[Array], axes: Sequence[Any], **params: Any) -> Any:
    """Each `vmap` adds a first axis to the terms and to the hash."""
    term_axes, hash_axes, value_axes = parts(axes, **params)
    params["shared"] |= all(axis is None for axis in hash_axes)
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    leading = [
        lax.broadcast(x, (size,)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, (*term_axes, *hash_axes), strict=False)
    ]
    return entry_p.bind(*leading, *operands[len(leading) :], **params), value_axes


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], **params: Any) -> Any:
    of_terms, _, of_values = parts(tangents, **params)
    if any(type(tangent) is not ad.Zero for tangent in of_terms):
        raise TypeError(
            "the model itself takes a derivative through a draw that expectation counts by its "
            "likelihood. If the draw is continuous, pass pathwise=True; otherwise draw it before "
            "the function that the model differentiates"
        )
    return entry_p.bind(*operands, **params), list(of_values)


entry_p.def_impl(_values)
entry_p.def_abstract_eval(_values)
mlir.register_lowering(entry_p, lambda context, *operands, **params: _values(*operands, **params))
batching.primitive_batchers[entry_p] = _batch
ad.primitive_jvps[entry_p] = _jvp
