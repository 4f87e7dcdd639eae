"""An estimate's figures as rows and as text."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ...tracing.types import HostArray, Shape

COLUMNS = "name", "mean", "stderr", "low", "high", "n"


def _names(result: Any) -> list[str]:
    paths = [path for path, _ in jax.tree.leaves_with_path(result)]
    return [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]


def columns(sweep: Shape, *figures: Any) -> dict[str, list[Any]]:
    """The table's columns, from the trees of figures that follow "name" in COLUMNS."""
    entries = list(zip(_names(figures[0]), *map(jax.tree.leaves, figures), strict=True))

    def rows() -> Iterator[tuple[Any, ...]]:
        for point in np.ndindex(sweep):
            for name, *numbers in entries:
                for index in np.ndindex(np.shape(numbers[0])[len(sweep) :]):
                    label = (name or "result") + (str(list(index)) if index else "")
                    *reals, count = (np.asarray(x)[point + index] for x in numbers)
                    yield (
                        point[0] if len(sweep) == 1 else point,
                        label,
                        *map(float, reals),
                        int(count),
                    )

    table = list(rows())
    names = "point", *COLUMNS
    return {name: [row[i] for row in table] for i, name in enumerate(names) if i or sweep}


def described(mean: Any, stderr: Any) -> str:
    rows = zip(_names(mean), *map(jax.tree.leaves, (mean, stderr)), strict=True)
    return ", ".join(
        (f"{name}: " if name else "") + _plus_minus(*figures) for name, *figures in rows
    )


def _plus_minus(mean: HostArray, stderr: HostArray) -> str:
    """The mean and its error as text, with the digits that the error justifies."""
    if np.ndim(mean):
        return " ± ".join(np.array2string(x, precision=4, threshold=8) for x in (mean, stderr))
    known = 0 < stderr < np.inf and 0 < abs(mean) < np.inf
    digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(stderr)) + 2 if known else 6
    return f"{mean:.{min(max(digits, 1), 17)}g} ± {stderr:.2g}"
