"""An experiment's conditions, from a grid or a table."""

import collections
import inspect
import itertools
import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..inputs.intake import columns_of
from ..tracing.extension.digest import description
from ..tracing.pytree import Pytree
from .running.models import Model

Condition = dict[str, Any]
_MOST_CONDITIONS = 10**6


def as_conditions(conditions: Any) -> list[Condition]:
    """The conditions as a list of dicts. In a grid, the last factor changes fastest."""
    if frame := columns_of(conditions):
        columns = {name: getattr(x, "to_pylist", x.__iter__)() for name, x in frame}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    elif isinstance(conditions, Mapping):
        levels = [_levels(*factor) for factor in conditions.items()]
        _check_count(math.prod(map(len, levels)))
        grid = itertools.product(*levels)
        rows = [dict(zip(conditions, row, strict=True)) for row in grid] if conditions else []
    else:
        rows = list(conditions) if isinstance(conditions, Iterable) else [conditions]
    if not all(isinstance(row, Mapping) and all(isinstance(x, str) for x in row) for row in rows):
        raise TypeError(
            "conditions must be a dict of each named factor's levels, a list of dicts or a "
            f"DataFrame, got {conditions!r:.80}"
        )
    if not rows:
        raise ValueError("conditions is empty")
    return [{name: _plain(level) for name, level in row.items()} for row in rows]


def _check_count(count: int) -> None:
    if count > _MOST_CONDITIONS:
        raise ValueError(
            f"the grid has {count:,} conditions, and an experiment may have {_MOST_CONDITIONS:,}; "
            "list chosen rows, or map over args with jax.vmap"
        )


def _levels(name: str, levels: Any) -> list[Any]:
    single = isinstance(levels, str | Mapping | Pytree) or getattr(levels, "ndim", None) == 0
    if single or not isinstance(levels, Iterable):
        return [levels]
    if isinstance(levels, set | frozenset):
        return sorted(levels, key=description)
    _check_count(len(levels) if isinstance(levels, Sized) else 0)
    if not (listed := list(levels)):
        raise ValueError(f"the factor {name!r} has no levels")
    return listed


def _plain(level: Any) -> Any:
    """A NumPy or JAX scalar as Python's, so that an integer can be a size."""
    is_array = isinstance(level, np.generic | np.ndarray | jax.Array)
    return (
        level.item()
        if is_array and not level.ndim and not isinstance(level, jax.core.Tracer)
        else level
    )


def is_float(level: Any) -> bool:
    if isinstance(level, np.ndarray | jax.Array):
        return bool(jnp.issubdtype(level.dtype, jnp.floating))
    return isinstance(level, float)


def program_of(condition: Condition, traced: list[str]) -> Any:
    """A key that is equal for conditions that differ only in the levels of the traced factors."""

    def kind(name: str, level: Any) -> Any:
        if name in traced:
            return type(level) is float, np.shape(level), jnp.result_type(level)
        return (type(level), level) if isinstance(level, str | int | None) else id(level)

    return tuple((name, kind(name, condition[name])) for name in sorted(condition))


def labels_of(conditions: list[Condition]) -> list[str]:
    """A different text for each, by which a checkpoint knows it."""
    seen: collections.Counter[str] = collections.Counter()

    def label(condition: Condition) -> str:
        text = ", ".join(f"{name}={description(condition[name])}" for name in sorted(condition))
        seen[text] += 1
        return f"({text})" + (f" number {seen[text]}" if seen[text] > 1 else "")

    return list(map(label, conditions))


def check_factors(model: Model, arguments: int, conditions: list[Condition]) -> None:
    """Raise unless the model can be called with each condition."""
    try:
        signature = inspect.signature(model)
    except (TypeError, ValueError):  # Not every callable shows one.
        return
    for names in {tuple(condition) for condition in conditions}:
        for bind in (signature.bind_partial, signature.bind):
            try:
                bind(*[None] * (1 + arguments), **dict.fromkeys(names))
            except TypeError as error:
                raise TypeError(
                    f"the model, which takes {signature}, cannot be called with the factors "
                    f"{list(names)}: {error}"
                ) from None
