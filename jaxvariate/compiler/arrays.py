"""A thread's arrays. Each is a function from an index to an element.

A small one has a C variable for each element. A large one lies in a buffer, or is worked out
element by element inside the loop of whatever reads it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..tracing.types import DType, Shape
from .scalars import Index, Scalar, flattened

# The most elements that an array may have, and be kept in registers.
IN_REGISTERS = 32


@dataclass(eq=False)
class Buffer:
    """Memory that belongs to one thread."""

    name: str
    dtype: DType
    size: int

    @property
    def bytes(self) -> int:
        return self.size * self.dtype.itemsize

    def place(self, index: Index, shape: Shape) -> str:
        return f"{self.name}[{flattened(index, shape)}]"


@dataclass(eq=False)
class Elements:
    shape: Shape
    dtype: DType
    read: Callable[[Index], Scalar]
    # The buffers that it reads, which must not change while it lives.
    buffers: frozenset[Buffer] = frozenset()
    # Those of them that an element may read away from its own place.
    shifted: frozenset[Buffer] = frozenset()
    # Whether an element is worked out, so that reading it again would cost something.
    costs: bool = False
    # The longest chain of arrays behind it.
    depth: int = 0
    # The buffer that it fills, if it is no more than that.
    home: Buffer | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def stored_in(buffer: Buffer, shape: Shape) -> Elements:
    return Elements(
        shape, buffer.dtype, lambda i: buffer.place(i, shape), frozenset([buffer]), home=buffer
    )


def derived(
    shape: Shape,
    dtype: DType,
    read: Callable[[Index], Scalar],
    *sources: Elements,
    in_place: bool = False,
    costs: bool = False,
) -> Elements:
    """An array whose elements come from the sources': from the same places, if `in_place`."""
    buffers = frozenset[Buffer]().union(*(x.buffers for x in sources))
    shifted = frozenset[Buffer]().union(
        *(x.shifted if in_place and x.size == math.prod(shape) else x.buffers for x in sources)
    )
    costs, depth = costs or any(x.costs for x in sources), 1 + max(x.depth for x in sources)
    return Elements(shape, dtype, read, buffers, shifted, costs, depth)
