"""From a JAX key to the six words of a state."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..tracing.compiling import always_compiled
from ..tracing.extension.x64 import in_x64
from ..tracing.types import Array, Numeric
from .base import Generator
from .seeding import hashed_words


def check_key(key: Any, expected: str) -> None:
    if isinstance(key, Generator):
        raise TypeError(
            f"{expected}, got a generator. Make one from it with `key, rng = rng.key()`, or draw "
            "from a law, as in Normal().sample(rng)"
        )
    dtype = getattr(key, "dtype", None)
    typed = isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not typed and not (dtype == np.uint32 and key.shape[-1:] in ((1,), (2,), (4,))):
        raise TypeError(f"{expected}, got {key!r:.80}")
    if key.ndim > (not typed):
        raise ValueError(f"{expected}, got a batch of shape {key.shape}; use jax.vmap")
    if not typed and jax.config.jax_legacy_prng_key != "allow":  # type: ignore[attr-defined]
        jax.random.key_data(key)  # It warns or refuses, which a cached compilation would not.


@always_compiled()
def words_from_key(key: jax.Array) -> tuple[Array, ...]:
    return words_from_key_data(jax.random.key_data(key))


def words_from_key_data(data: Array) -> tuple[Array, ...]:
    def words(data: Numeric) -> tuple[Array, ...]:
        data = [np.uint64(0)] * (data.size % 2) + [x.astype(jnp.uint64) for x in data.ravel()]
        limbs = [data[i] << 32 | data[i + 1] for i in range(0, len(data), 2)]
        return hashed_words(limbs, 1)

    return in_x64(words, data)
