"""Parameters that broadcast over the elements of a draw, and the rules that they obey."""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import as_real, on_device, on_host, require
from ..core.chunks import fill
from ..core.derivatives import pointwise
from ..core.pytree import Pytree
from ..core.types import Array, ArrayLike, DType, Shape
from .rules import Rule


class Parameters(Pytree):
    """A pytree whose children hold one value per element, except those named in `_shared`.

    Samplers rearrange the former freely; the latter are tables, passed along whole.
    """

    _shared: ClassVar[tuple[str, ...]] = ()
    # Whether its formulas loop, and so keep many temporaries the size of their arguments.
    _iterative: ClassVar[bool] = False

    @property
    def batch_shape(self) -> Shape:
        """The shape that the parameters broadcast to."""
        shapes = [shape for x in self._arrays() if (shape := np.shape(x))]
        return np.broadcast_shapes(*shapes) if shapes else ()

    def _rules(self) -> Iterator[Rule]:
        yield from ()

    def _init(self, **parameters: ArrayLike) -> None:
        """Store real parameters, then check everything."""
        self._set(**{name: as_real(name, value) for name, value in parameters.items()})
        try:
            self.batch_shape  # noqa: B018
        except ValueError:
            shapes = {
                name: value.batch_shape if isinstance(value, Parameters) else np.shape(value)
                for name, value in Pytree._shown(self).items()
            }
            raise ValueError(f"the parameters' shapes do not broadcast: {shapes}") from None
        self._check()

    def _store_tables(self, **tables: Any) -> None:
        self._set(**on_device(tables))

    def _check(self) -> None:
        """Raise for any rule that concrete parameters break."""
        with np.errstate(all="ignore"):
            for rule in on_host(self)._rules():
                require(*rule)

    def _valid(self) -> Array:
        return functools.reduce(operator.and_, (rule.ok for rule in self._rules()), np.True_)

    def _per_element(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._children if name not in self._shared}

    def _arrays(self) -> list[Array]:
        """The per-element arrays, those of nested parameters included."""
        arrays = []
        for child in self._per_element().values():
            arrays += child._arrays() if isinstance(child, Parameters) else [child]
        return arrays

    def _map(self, change: Callable[[Array], Array]) -> Self:
        return self._replace(
            **{
                name: child._map(change) if isinstance(child, Parameters) else change(child)
                for name, child in self._per_element().items()
            }
        )

    def _cast(self, dtype: DType) -> Self:
        return self._map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x)

    def _pointwise(self, function: Callable[..., Array], *points: Array) -> Array:
        """`function(self, *points)` in 64-bit mode, with the derivatives of `pointwise`."""
        tables, skeleton = jax.tree.flatten(self._map(lambda _: None))

        def flat(args: list[Array], shared: list[Array]) -> Array:
            arrays = iter(args[len(points) :])
            rebuilt = jax.tree.unflatten(skeleton, shared)._map(lambda _: next(arrays))
            return function(rebuilt, *args[: len(points)])

        arrays = [jnp.asarray(x) for x in (*points, *self._arrays())]
        return pointwise(
            functools.partial(_in_chunks, flat) if self._iterative else flat,
            arrays,
            [jnp.asarray(x) for x in tables],
        )


def _in_chunks(function: Callable[..., Array], args: list[Array], shared: list[Array]) -> Array:
    shape = jnp.broadcast_shapes(*(x.shape for x in args))
    flat = [jnp.broadcast_to(x, shape).ravel() if x.ndim else x for x in args]

    def piece(start: Any, count: int) -> Array:
        return function(
            [lax.dynamic_slice_in_dim(x, start, count) if x.ndim else x for x in flat], shared
        )

    # Each element counts as the many that its temporaries hold.
    return (
        fill(math.prod(shape), piece, cost=16).reshape(shape) if shape else function(args, shared)
    )


class NoParameters(Parameters):
    """The law of a kernel that needs none."""
