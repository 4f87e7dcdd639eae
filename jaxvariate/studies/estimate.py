"""The result of a replication study."""

import math
from typing import Any

import jax
import numpy as np
from scipy import special

from ..core.arguments import namespace, require
from ..core.pytree import Pytree, holds_values, is_traced
from ..core.types import Array
from .moments import Moments


def _whole(parts: Array) -> Array:
    return parts.sum(-1) if is_traced(parts) else np.asarray(parts, np.float64).sum(-1)


class Estimate(Pytree):
    """The mean of `n` independent replications, with its standard error.

    `mean` and `stderr` have the structure of one result. They are NumPy float64 outside
    tracing, whatever JAX's mode. `values` holds every result if they were kept, else None.
    """

    _children = ("_moments", "values")
    _static = ("n",)
    _moments: Moments
    values: Any
    n: int

    def __init__(self, moments: Moments, n: int, values: Any) -> None:
        self._set(_moments=moments, n=n, values=values)

    @property
    def mean(self) -> Any:
        return jax.tree.map(_whole, self._moments.mean)

    @property
    def stderr(self) -> Any:
        scale = 1 / math.sqrt(self.n - 1) if self.n > 1 else math.nan
        return jax.tree.map(lambda spread: scale * _whole(spread), self._moments.spread)

    @property
    def nonfinite(self) -> Any:
        """How many replications gave a NaN, an infinity or a marked integer. None is dropped."""
        count = _whole(self._moments.nonfinite)
        return count.astype(int) if is_traced(count) or count.ndim else int(count)

    @property
    def first_nonfinite(self) -> Any:
        """The number of the first such replication, or -1."""
        index = _whole(self._moments.first_nonfinite)
        if is_traced(index) or index.ndim:
            return namespace(index).where(self.nonfinite > 0, index, -1).astype(int)
        return int(index) if self.nonfinite else -1

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of Student's t interval."""
        half = self.half_width(level)
        return jax.tree.map(lambda m, h: m - h, self.mean, half), jax.tree.map(
            lambda m, h: m + h, self.mean, half
        )

    def half_width(self, level: float = 0.95) -> Any:
        require("level", level, 0 < level < 1, "between 0 and 1")
        quantile = float(special.stdtrit(self.n - 1, (1 + level) / 2))
        return jax.tree.map(lambda stderr: quantile * stderr, self.stderr)

    def __getitem__(self, key: Any) -> "Estimate":
        """The estimate of one entry of a result that is a dict, a tuple or a list."""
        if not isinstance(self._moments.mean, dict | tuple | list):
            raise TypeError("this result is one array; index its mean and stderr instead")
        moments = self._moments._replace(
            mean=self._moments.mean[key], spread=self._moments.spread[key]
        )
        return Estimate(moments, self.n, None if self.values is None else self.values[key])

    def __repr__(self) -> str:
        if not holds_values(self) or np.ndim(self._moments.count) != 1:
            return f"Estimate(n={self.n})"
        pairs = zip(jax.tree.leaves_with_path(self.mean), jax.tree.leaves(self.stderr), strict=True)
        entries = [
            (f"{jax.tree_util.keystr(path, simple=True, separator='.')}: " if path else "")
            + _plus_minus(mean, stderr)
            for (path, mean), stderr in pairs
        ]
        bad = (
            f", {self.nonfinite} not finite from replication {self.first_nonfinite}"
            if self.nonfinite
            else ""
        )
        return f"Estimate({', '.join(entries)}, n={self.n}{bad})"


def _plus_minus(mean: Array, stderr: Array) -> str:
    """With the digits that the error justifies."""
    if np.ndim(mean):
        return " ± ".join(np.array2string(x, precision=4, threshold=8) for x in (mean, stderr))
    known = 0 < stderr < np.inf and 0 < abs(mean) < np.inf
    digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(stderr)) + 2 if known else 6
    return f"{mean:.{min(max(digits, 1), 17)}g} ± {stderr:.2g}"
