"""The immutable pytree that generators, distributions and results derive from."""

import abc
import functools
import inspect
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import jax
import numpy as np

from .concrete import holds_values
from .exporting import register_for_export
from .extension.scope import standard_promotion


def _constructor(init: Any) -> Any:
    arguments, inner = inspect.signature(init).parameters.values(), standard_promotion(init)
    named = [x.name for x in arguments if x.kind is x.KEYWORD_ONLY]
    most = sum(x.kind is x.POSITIONAL_OR_KEYWORD for x in arguments)
    if any(x.kind is x.VAR_POSITIONAL for x in arguments):
        return inner

    @functools.wraps(init)
    def checked(*args: Any, **kwargs: Any) -> None:
        if named and len(args) > most:
            raise TypeError(
                f"{type(args[0]).__name__} cannot take {describe(args[most])} as a "
                f"positional argument: write {' or '.join(f'{name}=' for name in named)}"
            )
        inner(*args, **kwargs)

    return checked


class Pytree:
    """An immutable object that JAX can trace. Subclasses register themselves.

    `_children` names the attributes that hold arrays or other pytrees, and `_static` the
    hashable ones that select a compilation. JAX rebuilds instances without `__init__`.
    """

    _children: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten_with_keys(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            values, fixed = node._flatten()
            keys = map(jax.tree_util.GetAttrKey, node._flattened_names())
            return list(zip(keys, values, strict=True)), fixed

        jax.tree_util.register_pytree_with_keys(
            cls, flatten_with_keys, cls._unflatten, cls._flatten
        )
        register_for_export(cls)
        # What ABCMeta does, without its slow `isinstance`, of which an eager call makes dozens.
        cls.__abstractmethods__ = frozenset()  # type: ignore[attr-defined]
        abc.update_abstractmethods(cls)
        if "__init__" in vars(cls):
            cls.__init__ = _constructor(cls.__init__)  # type: ignore[method-assign]

    def _flattened_names(self) -> tuple[str, ...]:
        return self._children

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        fields = self.__dict__
        return [fields[name] for name in self._flattened_names()], tuple(
            [fields[name] for name in self._static]
        )

    @classmethod
    def _unflatten(cls, fixed: tuple[Any, ...], values: Iterable[Any]) -> Self:
        node = object.__new__(cls)
        names = cls._children + cls._static
        node.__dict__.update(zip(names, (*values, *fixed), strict=True))
        return node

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

    def _traces(self) -> tuple[Any, ...]:
        """The traces of the users' functions that it holds."""
        return ()

    def _shown(self) -> dict[str, Any]:
        names = self._children + self._static
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={describe(value)}" for name, value in self._shown().items())
        return f"{type(self).__name__}({fields})"


def describe(value: Any) -> str:
    """A short text for a value: small arrays in full, others by dtype and shape."""
    if not isinstance(value, np.ndarray | np.generic | jax.Array | jax.ShapeDtypeStruct):
        return repr(value)
    if not holds_values(value) or value.size > 8:
        return f"{value.dtype}[{','.join(map(str, value.shape))}]"
    text = np.array2string(np.asarray(value), separator=", ", formatter={"all": str})
    return " ".join(text.split())
