"""The labels of pandas and xarray arguments. We pair by position, so labels must not disagree.

Neither library is imported: their objects are known by their attributes.
"""

import collections
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

_PANDAS = (
    "Align them first, as with {second}.reindex_like({first}), .reindex(labels) or .loc[labels]"
)
_XARRAY = "Align them first, with xarray.align, xarray.broadcast and .transpose"
_BY_POSITION = "; or pass .to_numpy() to pair them by position"
# A list that is longer holds numbers, and is not searched.
_LONGEST_LIST = 1000


class Labelled(NamedTuple):
    """What is remembered of one labelled argument."""

    name: str
    # For each axis that has them.
    labels: tuple[Any, ...]
    # The names and sizes of the axes that broadcast, for an xarray.
    batch: tuple[tuple[Any, int], ...] | None = None

    def as_parts(self) -> "Labelled":
        """The labels of a law whose last batch axis lists the parts of another."""
        return self._replace(batch=self.batch and self.batch[:-1])


def has_labels(value: Any) -> bool:
    return hasattr(type(value), "reindex_like") or _has_named_axes(value)


def _has_named_axes(value: Any) -> bool:
    return hasattr(type(value), "dims") and hasattr(type(value), "sizes")


def labelled(name: str, value: Any, event_ndim: int | None = 0) -> Iterator[Labelled]:
    """The labels in an argument, which may be a law or a list. With None, no axis broadcasts."""
    kind = type(value)
    if _has_named_axes(value):
        axes = tuple(value.sizes.items())
        batch = () if event_ndim is None else axes[: max(len(axes) - event_ndim, 0)]
        indexes = getattr(value, "indexes", {})
        yield Labelled(name, tuple(indexes[x] for x in value.dims if x in indexes), batch)
    elif has_labels(value):
        yield Labelled(name, tuple(value.axes))
    elif isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        for place, item in enumerate(value):
            if not isinstance(item, int | float):
                yield from labelled(f"{name}[{place}]", item, None)
    elif hasattr(kind, "_labels"):
        for x in value._labels:
            yield x._replace(name=f"{name}.{x.name}", batch=() if event_ndim is None else x.batch)


def refuse_misaligned(found: list[Labelled]) -> None:
    for first, second in itertools.combinations(found, 2):
        names = f"{first.name} and {second.name}"
        both_pandas = first.batch is None and second.batch is None
        advice = _PANDAS.format(first=first.name, second=second.name) if both_pandas else _XARRAY
        pairs = itertools.product(first.labels, second.labels)
        if first.labels != () and not _same_axes(first, second):
            for a, b in pairs:
                if _in_another_order(a, b):
                    raise ValueError(
                        f"{names} have the same labels in different orders, {_shown(a)} and "
                        f"{_shown(b)}. {advice}{_BY_POSITION}"
                    )
            for a, b in zip(first.labels[::-1], second.labels[::-1], strict=False):
                if _out_of_step(a, b):
                    raise ValueError(
                        f"{names} have some labels in common, but not in the same places: "
                        f"{_shown(a)} and {_shown(b)}. {advice}{_BY_POSITION}"
                    )
            if both_pandas and _same_axes(first, second._replace(labels=second.labels[::-1])):
                raise ValueError(f"the rows of one of {names} are the other's columns; use .T")
        axes = zip((first.batch or ())[::-1], (second.batch or ())[::-1], strict=False)
        if any(a != b and 1 not in (m, n) for (a, m), (b, n) in axes):
            dims = [tuple(name for name, _ in x.batch or ()) for x in (first, second)]
            raise ValueError(
                f"the named axes of {names}, {dims[0]} and {dims[1]}, do not line up from the "
                f"right. {_XARRAY}{_BY_POSITION}"
            )


def check_aligned(arguments: Mapping[str, Any], event_ndim: int | None = 0) -> None:
    """Refuse arguments that would be paired against their labels."""
    refuse_misaligned([x for name, y in arguments.items() for x in labelled(name, y, event_ndim)])


def check_along(items: Any, axis: int, name: str, weights: Any) -> None:
    """Refuse weights that are labelled for another axis of the items, or in another order."""
    check_aligned({"x": items, name: weights}, None)
    dims, own = getattr(items, "dims", ()), getattr(weights, "dims", ())
    if own and own[0] in dims and own[0] != dims[axis]:
        raise ValueError(
            f"{name} lie along {own[0]!r}, but axis {axis} of x is {dims[axis]!r}; "
            f"pass axis={dims.index(own[0])}"
        )


def check_square(name: str, matrix: Any) -> None:
    """Refuse a covariance whose columns are its rows in another order."""
    for found in labelled(name, matrix, 2):
        if len(found.labels) > 1 and _in_another_order(*found.labels[-2:]):
            rows, columns = map(_shown, found.labels[-2:])
            raise ValueError(
                f"the rows and columns of {name} have the same labels in different orders, {rows} "
                f"and {columns}. Align them first, as with {name}.loc[labels, labels]"
            )


def _same_axes(first: Labelled, second: Labelled) -> bool:
    return len(first.labels) == len(second.labels) and all(
        a.equals(b) for a, b in zip(first.labels, second.labels, strict=True)
    )


def _in_another_order(a: Any, b: Any) -> bool:
    if len(a) != len(b) or a.equals(b):
        return False
    first, second = a.tolist(), b.tolist()
    return first != second and collections.Counter(first) == collections.Counter(second)


def _out_of_step(a: Any, b: Any) -> bool:
    if len(a) != len(b) or a.equals(b):
        return False
    first, second = a.tolist(), b.tolist()
    return first != second and not set(first).isdisjoint(second)


def check_positions(name: str, weights: Any) -> None:
    """Refuse weights whose labels look like the values, if a draw is to be a position."""
    for found in labelled(name, weights, 1):
        if (
            not found.labels
            or getattr((labels := found.labels[-1]).dtype, "kind", "O") not in "iuf"
        ):
            return
        own, places = np.asarray(labels), np.arange(len(labels))
        counted = (
            getattr(weights, "name", None) in ("count", "proportion") or labels.name is not None
        )
        if (own != places).any() and (counted or (np.sort(own) == places).all()):
            raise ValueError(
                f"{name} have the labels {_shown(labels)}, but a draw would be a position. To draw "
                "the labels, give them as the values, as in Categorical(w, values=w.index) or "
                "choice(w.index, rng, weights=w); or for positions, pass w.to_numpy()"
            )


def _shown(labels: Any) -> str:
    return f"{labels[:4].tolist()}"[:-1] + (", ...]" if np.size(labels) > 4 else "]")
