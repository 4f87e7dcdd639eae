"""Several laws held by another: a list of them, or one law whose last batch axis lists them."""

import functools
import operator
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ...engine.evaluation.formulas import formula_of
from ...engine.laws.law import AnyLaw
from ...extend import Array, setting
from ...tracing.concrete import namespace
from ...tracing.types import Shape
from ..bases.distribution import Distribution
from ..bases.pair import Pair, members
from ..custom.proposals import over_proposal


def as_components(name: str, given: Any, count: int, *batches: Shape) -> tuple[Any, bool, Shape]:
    """What to hold, whether it is a list, and the batch shape that it shares with `batches`."""
    listed = isinstance(given, list | tuple)
    laws = list(given) if listed else [given]
    if not all(isinstance(law, Distribution) for law in laws):
        raise TypeError(
            f"{name} must be a list of jaxvariate laws, or one batch of them, got {given!r:.80}"
        )
    if (found := (len(laws),) if listed else given.batch_shape[-1:]) != (count,):
        raise ValueError(
            f"{name} must list {count} laws, got {found[0] if found else 'one that is no batch'}"
        )
    own = [law.batch_shape if listed else law.batch_shape[:-1] for law in laws]
    try:
        batch = jnp.broadcast_shapes(*batches, *own)
    except (ValueError, TypeError):
        raise ValueError(
            f"the batch shapes of {name} do not broadcast: {[*batches, *own]}"
        ) from None
    if batch:  # Rebuilding from leaves broadcasts every parameter to the batch.
        laws = jax.tree.map(lambda x: x, laws)
    return (
        Pair.of([broadcast_batch(law, batch if listed else (*batch, count)) for law in laws]),
        listed,
        batch,
    )


def broadcast_batch(law: AnyLaw, batch: Shape) -> AnyLaw:
    if law.batch_shape == batch:
        return law
    rank = len(law.batch_shape)
    return jax.tree.map(lambda x: namespace(x).broadcast_to(x, batch + x.shape[rank:]), law)


class Composite(Distribution):
    """A law that holds `_parts`. Its code serves one member, whose parts are then no batch."""

    _listed: bool = setting(kw_only=True)

    _serves_one_member = True

    @property
    @abstractmethod
    def _parts(self) -> Any:
        """The laws that it holds: one batch, or a tree of `Pair`s."""

    @property
    def _members(self) -> list[Any]:
        return members(self._parts)

    def _parts_valid(self) -> Array:
        flags = (jnp.all(over_proposal(lambda law: law._valid(), law)) for law in self._members)
        return functools.reduce(operator.and_, flags)

    def _each(self, function: Callable[..., Array], *points: Array, axis: int = -1) -> Array:
        """`function(part, *points)` along `axis`, where the points have an axis for the parts."""
        if not self._listed:
            return over_proposal(function, self._parts, *points)
        laws, own = self._members, -1 - len(self._members[0].event_shape)
        results = [
            function(
                law._with_tables(),
                *(lax.index_in_dim(x, i % x.shape[own], x.ndim + own, False) for x in points),
            )
            for i, law in enumerate(laws)
        ]
        return jnp.stack(jnp.broadcast_arrays(*results), axis)

    def _formula(self, name: str, *points: Array, axis: int = -1) -> Array:
        return self._each(lambda law, *x: formula_of(law, name, *x), *points, axis=axis)
