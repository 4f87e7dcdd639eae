"""Let our pytrees be arguments and results of a serialised `jax.export`."""

import json
from collections import Counter
from typing import Any

import jax
import numpy as np

# The dataclasses that may stand among a pytree's settings, by name.
RECORDS: dict[str, type] = {}
# A class that is defined again, as in a notebook, gets a number.
_TIMES_DEFINED = Counter[str]()


def _plain(x: Any) -> Any:
    if isinstance(x, tuple):
        return list(map(_plain, x))
    if (name := type(x).__name__) in RECORDS:
        return {name: _plain(tuple(vars(x).values()))}
    if isinstance(x, np.generic):
        return x.item()
    if not isinstance(x, bool | int | float | str | None):
        raise TypeError(
            "a law that holds a function of yours, or a setting that JSON lacks, cannot be an "
            "argument or a result of a serialised export; pass its args, and build it inside"
        )
    return x


def _restored(x: Any) -> Any:
    if isinstance(x, dict):
        ((name, fields),) = x.items()
        return RECORDS[name](*_restored(fields))
    return tuple(map(_restored, x)) if isinstance(x, list) else x


def register_for_export(cls: type) -> None:
    """Let a class be serialised. Ours go by their names alone, since their modules may move."""
    package = cls.__module__.split(".")[0]
    name = f"{package if package == 'jaxvariate' else cls.__module__}.{cls.__qualname__}"
    copy = _TIMES_DEFINED[name]
    _TIMES_DEFINED[name] += 1
    jax.export.register_pytree_node_serialization(
        cls,
        serialized_name=f"{name}#{copy}" if copy else name,
        serialize_auxdata=lambda settings: json.dumps(_plain(settings)).encode(),
        deserialize_auxdata=lambda data: _restored(json.loads(data)),
    )
