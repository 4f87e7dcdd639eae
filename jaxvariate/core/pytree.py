"""The immutable pytree that generators, distributions and results derive from."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import jax
import numpy as np


class Pytree:
    """An immutable object that JAX can trace. Subclasses register themselves.

    `_children` names the attributes that hold arrays or other pytrees, and `_static` the
    hashable ones that select a compilation. JAX rebuilds instances without `__init__`.
    """

    _children: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        children, static = cls._children, cls._static
        keys = [jax.tree_util.GetAttrKey(name) for name in children]

        def flatten(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            fields = node.__dict__
            return [fields[name] for name in children], tuple([fields[name] for name in static])

        def flatten_with_keys(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            values, fixed = flatten(node)
            return list(zip(keys, values, strict=True)), fixed

        def unflatten(fixed: tuple[Any, ...], values: Iterable[Any]) -> Pytree:
            node = object.__new__(cls)
            node.__dict__.update(zip(children + static, (*values, *fixed), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        node = object.__new__(cls)
        node._set(**fields)
        return node

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _replace(self, **fields: Any) -> Self:
        node = object.__new__(type(self))
        node.__dict__.update(self.__dict__, **fields)
        return node

    def _shown(self) -> dict[str, Any]:
        names = self._children + self._static
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={describe(value)}" for name, value in self._shown().items())
        return f"{type(self).__name__}({fields})"


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a tracer, so that its value cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def describe(value: Any) -> str:
    """A short text for a value: small arrays in full, others by dtype and shape."""
    if not isinstance(value, np.ndarray | np.generic | jax.Array):
        return repr(value)
    if is_traced(value) or value.size > 8:
        return f"{value.dtype}[{','.join(map(str, value.shape))}]"
    text = np.array2string(np.asarray(value), separator=", ", formatter={"all": str})
    return " ".join(text.split())
