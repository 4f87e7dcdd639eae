"""JAX keys as sources: a key seeds an MRG32k3a for one draw, and a fresh key comes back."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

from ..tracing.extension.labels import being_compiled
from ..tracing.extension.scope import outside_tracing
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import computed_once
from ..tracing.types import Array, Numeric
from .base import Generator
from .key_words import check_key, words_from_key_data
from .mrg32k3a import MRG32k3a

T = TypeVar("T")
# A generator or a JAX key.
RngLike: TypeAlias = Generator | jax.Array
# The same, where the kind that goes in comes back.
Rng = TypeVar("Rng", bound=RngLike)


class _FromKey(MRG32k3a):
    """A key's state is always valid. Knowing that, a small draw need not hash every word."""

    def _valid(self) -> Numeric:
        return np.True_


def for_one_draw(key: jax.Array) -> MRG32k3a:
    """`MRG32k3a.from_key`, for a generator that the user never sees."""
    return _FromKey.from_key(key)


def from_key_data(data: Array) -> MRG32k3a:
    """`for_one_draw`, from the key's words."""
    return _FromKey._of(words_from_key_data(data))


def check_before(rng: RngLike, count: int) -> None:
    """Refuse what is not a single source, and warn if `count` numbers would repeat."""
    if isinstance(rng, Generator):
        rng._check_before(count)
    else:
        check_key(rng, "rng must be a generator, such as MRG32k3a.from_seed(1), or one JAX key")


def check_after(rng: RngLike) -> None:
    if isinstance(rng, Generator):
        rng._check_after()


def using(rng: RngLike, draw: Callable[[Any], tuple[T, Any]]) -> tuple[T, Any]:
    """`draw(generator)`, for a generator or a key."""
    if isinstance(rng, Generator):
        values, later = draw(rng)
        if not later._has_lanes or outside_tracing() or not being_compiled():
            return values, later
        # Otherwise each draw's fusions would repeat every step since the program began, and the
        # time to compile a model would grow as the square of its length.
        return values, in_x64(computed_once, later)._unmoved_from(rng)
    key, spent = jax.random.split(rng)
    return draw(for_one_draw(spent))[0], key


def kept(rng: RngLike) -> Any:
    """A copy to draw the same values from again, which key-reuse checking allows."""
    return rng if isinstance(rng, Generator) else jax.random.clone(rng)
