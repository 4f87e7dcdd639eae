"""Notes that draws, substreams and rules leave in a model's trace, for a study to find slips by.

A note computes nothing. Notes are made only while `watched` is set, which is
part of the key of JAX's caches, and never inside this library's own compiled functions.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from ..types import Array
from .labels import label_p

watched = jax.make_user_context(None)

# Takes one word of the state that a draw starts from.
DRAWN = "drawn"
# Takes one word of a substream's state, and the same word of its parent's plus the index.
SUBSTREAM_TAKEN = "substream taken"


class Required(NamedTuple):
    """The label of a note that takes a value and the flags of where it keeps this rule."""

    name: str
    allowed: str


def note_draw(rng: Any) -> None:
    """Leave a note of the generator state or key from which a draw starts."""
    if watched.value:
        leaf = max(jax.tree.leaves(rng), key=lambda x: isinstance(x, jax.core.Tracer))
        typed_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        label_p.bind(jax.random.key_data(leaf) if typed_key else leaf, label=DRAWN)


def note_substream(parent: Array, index: Array, child: Array) -> None:
    """The sum means nothing, but JAX lines its terms up under any `vmap`."""
    terms = parent, index.astype(np.uint32)
    total = lax.add(*(lax.broadcast_to_rank(x, child.ndim) for x in terms))
    label_p.bind(child, total, label=SUBSTREAM_TAKEN)


# It passes on the values of a draw from a `law`. It also takes flags, for those that have failed.
may_fail_p = core.Primitive("jaxvariate_may_fail")


def noting_failures(values: Array, failed: Callable[[], Array], law: str) -> Array:
    """The values, which a study will follow wherever they have `failed()`."""
    if not (watched.value and isinstance(values, jax.core.Tracer)):
        return values
    with watched(None):
        flags = failed()
    flags = lax.broadcast_in_dim(flags, values.shape, range(jnp.ndim(flags)))
    return may_fail_p.bind(values, flags, law=law)


def _batch(given: Sequence[Array], axes: Any, law: str) -> Any:
    size = next(x.shape[axis] for x, axis in zip(given, axes, strict=True) if axis is not None)
    return may_fail_p.bind(*map(batching.bdim_at_front, given, axes, [size] * 2), law=law), 0


may_fail_p.def_impl(lambda values, _, law: values)
may_fail_p.def_abstract_eval(lambda values, _, law: values)
mlir.register_lowering(may_fail_p, lambda context, values, _, law: [values])
batching.primitive_batchers[may_fail_p] = _batch
ad.primitive_jvps[may_fail_p] = lambda x, tangents, law: (may_fail_p.bind(*x, law=law), tangents[0])


def note_rule(name: str, value: Any, ok: Array, allowed: str) -> None:
    if watched.value and isinstance(ok, jax.core.Tracer):
        shown = value if isinstance(value, jax.Array | np.ndarray) else ok
        label_p.bind(shown, ok, label=Required(name, allowed))
