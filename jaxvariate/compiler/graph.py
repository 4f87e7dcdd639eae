"""A traced function with its calls inlined. An inner body reads outer values directly."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..tracing.extension.lines import line_of_equation
from ..tracing.types import DType, Shape

# A JAX key travels as one number, so that only the operations that open it know of keys.
KEY = np.dtype("uint64")


class Refusal(Exception):
    """The function cannot run as one kernel, for the reason given."""


def is_key(dtype: Any) -> bool:
    return bool(jnp.issubdtype(dtype, jax.dtypes.prng_key))


@dataclass(eq=False)
class Value:
    shape: Shape
    dtype: DType
    # Whether it is the same in all threads, and is known before they start.
    shared: bool = False
    constant: Any = None

    @classmethod
    def like(cls, aval: Any, shared: bool = False) -> "Value":
        # The tangent of an integer holds nothing.
        dtype = np.dtype(bool) if aval.dtype == jax.dtypes.float0 else aval.dtype
        return cls(tuple(aval.shape), KEY if is_key(dtype) else np.dtype(dtype), shared)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(eq=False)
class Operation:
    """A loop's first inputs, its first outputs and those of its bodies are the `carried` values."""

    name: str
    params: dict[str, Any]
    inputs: list[Value]
    outputs: list[Value]
    # The jaxpr and the equation that it came from, and the user's equation that led there.
    jaxpr: Any
    eqn: Any
    origin: Any
    bodies: list["Body"] = field(default_factory=list)
    carried: int = 0

    @functools.cached_property
    def captured(self) -> list[Value]:
        """The outer values that its bodies read."""
        return list(dict.fromkeys(x for body in self.bodies for x in body.captured))

    def refusal(self, reason: str) -> Refusal:
        return Refusal(f"{self.name} at {line_of_equation(self.origin)} {reason}")


@dataclass(eq=False)
class Body:
    inputs: list[Value]
    operations: list[Operation]
    outputs: list[Value]

    @functools.cached_property
    def captured(self) -> list[Value]:
        """The outer values that it reads, other than shared ones."""
        own = {*self.inputs, *(x for op in self.operations for x in op.outputs)}
        read = [*(x for op in self.operations for x in (*op.inputs, *op.captured)), *self.outputs]
        return [x for x in dict.fromkeys(read) if not x.shared and x not in own]


def walk(operations: Iterable[Operation]) -> Iterator[Operation]:
    """Each operation, and then all inside it."""
    for op in operations:
        yield op
        for body in op.bodies:
            yield from walk(body.operations)


@dataclass
class Graph:
    # Each thread's work. Its inputs and outputs are the function's, shared or not.
    body: Body
    # The work that no thread affects, in order, from any depth.
    shared: list[Operation]
