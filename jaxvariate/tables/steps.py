"""The stored table with which a law inverts its own weights."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.words import to_words
from ..inputs.arguments import require
from ..inputs.intake import as_numbers
from ..numerics.probability import Probability
from ..numerics.short_axis import each_entry, over_last_axis
from ..tracing.concrete import is_traced, namespace, stays_on_device
from ..tracing.derivatives import flat_where, straight_through
from ..tracing.extension.ledger import recording
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.watching import watched
from ..tracing.fences import in_own_fusion
from ..tracing.subnormals import flushed
from ..tracing.types import Array, ArrayLike, Numeric, default_float, last_symbolic
from . import search

MAX_WEIGHTS = 2**28


def as_weights(name: str, value: ArrayLike) -> Numeric:
    """Checked weights on the last axis. Concrete ones stay float64, whatever JAX's mode."""
    weights: Numeric = as_numbers(name, value)
    if (
        weights.ndim == 0
        or weights.shape[-1] == 0
        or (not last_symbolic(weights.shape) and weights.size > MAX_WEIGHTS)
    ):
        raise ValueError(
            f"{name} must be a vector of 1 to 2**28 numbers, got shape {weights.shape}"
        )
    if not is_traced(weights):
        _check_weights(name, np.asarray(weights, np.float64))
    elif watched.value:
        require(name, weights, (weights >= 0) & (weights < np.inf), "finite and non-negative")
        require(name, None, (weights > 0).any(-1), "above 0 somewhere")
    if recording.value and is_traced(weights):
        # The shares of a bad row have NaN slopes, which would leak even if its draw is not used.
        weights = flat_where(~usable(weights)[..., None], weights)
    return weights.astype(default_float() if stays_on_device(weights) else np.float64)


def _check_weights(name: str, weights: Numeric) -> None:
    for fault, bad in (
        ("NaN", np.isnan(weights)),
        ("negative", weights < 0),
        ("infinite", weights == np.inf),
    ):
        if bad.any():
            raise ValueError(
                f"{name} must not be {fault}, but {bad.sum()} of {bad.size} are, "
                f"the first at index {np.argwhere(bad)[0].tolist()}"
            )
    if not (alive := weights.any(-1)).all():
        where = f" at index {np.argwhere(~alive)[0].tolist()}" if alive.ndim else ""
        raise ValueError(f"{name} must not be all zero{where}")


def usable(weights: Numeric) -> Array:
    fine = over_last_axis("all", (weights >= 0) & (weights < np.inf))
    return fine & (over_last_axis("max", weights) > 0)


def shares(weights: Array) -> Array:
    """Weights that sum to 1; NaN if they are not usable."""
    if namespace(weights) is not np:
        return _shares_on_device(weights)
    scaled = weights / weights.max(-1, keepdims=True)
    return scaled / scaled.sum(-1, keepdims=True)


@jax.jit(inline=True)
@standard_promotion
def _shares_on_device(weights: Array) -> Array:
    weights = each_entry(
        lambda x: straight_through(x, jnp.where(x >= 0, x, jnp.nan)), flushed(weights)
    )
    # An infinite weight, or all zeros, gives a NaN share.
    largest = lax.stop_gradient(over_last_axis("max", weights))
    scaled = each_entry(jnp.multiply, weights, _leveller(largest))
    total = over_last_axis("sum", scaled)
    return each_entry(jnp.multiply, scaled, 1 / jnp.where(total < np.inf, total, np.nan))


def _leveller(x: Array) -> Array:
    """A normal power of two whose product with x >= 0 is near 1."""
    limits, word = jnp.finfo(x.dtype), f"u{x.dtype.itemsize}"
    top, exponent = np.array([2.0 ** (limits.maxexp - 1), np.inf], x.dtype).view(word)
    return (top - (jnp.minimum(x, limits.max / 8).view(word) & exponent)).view(x.dtype)


def for_tables(weights: Numeric) -> Array:
    """Float64 weights with any bad row replaced, so that a table can be built from them."""
    xp = namespace(weights)
    return xp.where(usable(weights)[..., None], weights, 1).astype(np.float64)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Steps:
    """Cumulative probabilities for each row of weights. A single row also has a guide."""

    _keys: Array
    _guide: Array | None
    _crowd: Array | None

    @classmethod
    def of(cls, weights: Array) -> "Steps":
        keys, guide, crowd = search.step_keys(for_tables(weights)), None, None
        if weights.ndim == 1:
            count = max(len(keys), min(16 * len(keys), 2**15))
            guide, crowd = search.guide_for(search.even_bucket(keys, count), count)
        return cls(to_words(keys), guide, crowd)

    def index(self, u: Probability, row: Numeric = 0) -> Array:
        """The first index whose cumulative probability reaches u."""
        size, key = self._keys.shape[-2], search.key_of(u.p, u.q)
        key = jnp.clip(key, search.TIE + 1, 2 * search.HALF - 1)
        key = key if self._guide is None else in_own_fusion(key)
        read = search.reader(self._keys.reshape(-1, 2), np.int64, key.size)
        if self._guide is None:
            return (
                search.count_below(read, key, row * size, size - 1, row * size + size - 1)
                - row * size
            )
        start = search.take_natural(
            self._guide, in_own_fusion(search.even_bucket(key, len(self._guide)))
        )
        return search.count_below(read, key, start, jnp.asarray(self._crowd), size - 1)

    def before(self, index: Array, row: Numeric, probs: Array) -> Probability:
        """The probability of all entries before `index`, which may be the size.

        The value comes from the table, and the derivative from `probs`, which has its rows.
        """
        read = search.reader(self._keys.reshape(-1, 2), np.int64, jnp.size(index))
        key = read(row * self._keys.shape[-2] + jnp.maximum(index - 1, 0)) - search.TIE
        exact = search.probability_of(jnp.where(index > 0, key, 0))
        below = jnp.pad(jnp.cumsum(probs, -1), ((0, 0), (1, 0)))[row, index]
        return Probability(straight_through(below, exact.p), straight_through(-below, exact.q))
