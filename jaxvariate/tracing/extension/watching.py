"""Notes that draws, substreams and rules leave in a model's trace, for a study to find slips by.

A note is a label whose results nothing reads. Notes are made only while `watched` is set, which is
part of the key of JAX's caches, and never inside this library's own compiled functions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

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


def note_rule(name: str, value: Any, ok: Array, allowed: str) -> None:
    if watched.value and isinstance(ok, jax.core.Tracer):
        shown = value if isinstance(value, jax.Array | np.ndarray) else ok
        label_p.bind(shown, ok, label=Required(name, allowed))
