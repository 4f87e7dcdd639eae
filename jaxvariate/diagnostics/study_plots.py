"""Pictures of replication studies. Each draws on `ax`, or on new axes, and returns them."""

import collections
from typing import Any

import jax
import numpy as np
from scipy import special

from ..inputs.arguments import as_index, require
from ..inputs.intake import as_numbers
from ..studies.estimates.estimate import Estimate
from ..studies.estimates.moments import as_float
from ..studies.experiment import Experiment, factors_of
from ..tracing.extension.digest import description
from ..tracing.types import ArrayLike
from .plots import axes_for


def plot_estimates(
    estimates: Any, x: ArrayLike | str = None, *, level: float = 0.95, ax: Any = None
) -> Any:
    """Means with their intervals across a sweep, with a line for each number in the result.

    Args:
        estimates: An `Estimate` out of `jax.vmap`, a list of them, or an `Experiment`.
        x: The place of each on the horizontal axis; by default, its number. For an experiment it
            names a factor, by default the first, and the others' levels get a line each.
        level: The confidence, between 0 and 1.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        ValueError: If x has another length, or is not a factor.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000)
        >>> ax = diagnostics.plot_estimates([estimate, estimate], [1, 2])
    """
    if isinstance(estimates, Experiment):
        return _plot_by_factor(estimates, x, level, ax)
    listed = list(estimates) if isinstance(estimates, list | tuple) else [estimates]
    if not listed or not all(isinstance(each, Estimate) for each in listed):
        raise TypeError(f"estimates must be an Estimate or a list of them, got {estimates!r:.80}")
    lines = collections.defaultdict(list)
    for name, *figures in (row for each in listed for row in _rows(each, level)):
        lines[name].append(figures)
    count = sum(map(len, lines.values())) // len(lines)
    places = np.arange(count) if x is None else np.asarray(as_numbers("x", x))
    if places.shape != (count,):
        raise ValueError(
            f"x must have one value for each of {count} points, got shape {places.shape}"
        )
    placed = {name: np.column_stack([places, figures]) for name, figures in lines.items()}
    return _plot_lines(placed, "point" if x is None else "x", level, ax)


def _rows(estimate: Estimate, level: float) -> list[Any]:
    return list(
        zip(*map(estimate.to_dict(level).get, ("name", "mean", "low", "high")), strict=True)
    )


def _plot_lines(lines: dict[str, Any], across: str, level: float, ax: Any) -> Any:
    """Draw each named line from its rows, which hold a place, a mean and its interval."""
    ax = axes_for(ax)
    for label, rows in lines.items():
        places, *figures = zip(*rows, strict=True)
        mean, low, high = np.array(figures)
        errors = mean - low, high - mean
        ax.errorbar(places, mean, errors, fmt="o-", markersize=3, capsize=2, label=label)
    ax.set(xlabel=across, ylabel=f"mean, with its {level * 100:g}% interval")
    if len(lines) > 1:
        ax.legend(frameon=False)
    return ax


def _plot_by_factor(result: Experiment, factor: Any, level: float, ax: Any) -> Any:
    factors = factors_of(result.conditions)
    factor = factors[0] if factor is None and factors else factor
    if not isinstance(factor, str) or factor not in factors:
        raise ValueError(f"x must be one of the factors {factors}, got {factor!r:.80}")
    levels = [condition.get(factor) for condition in result.conditions]
    if not (ordered := all(type(x) in (int, float) for x in levels)):
        levels = list(map(_shown, levels))
    lines = collections.defaultdict(list)
    for condition, place, estimate in zip(result.conditions, levels, result, strict=True):
        others = [f"{name}={_shown(x)}" for name, x in condition.items() if name != factor]
        for name, *figures in (rows := _rows(estimate, level)):
            lines[", ".join([name] * (len(rows) > 1) + others)].append((place, *figures))
    in_order = {label: sorted(rows) if ordered else rows for label, rows in lines.items()}
    return _plot_lines(in_order, factor, level, ax)


def _shown(level: Any) -> str:
    return level if isinstance(level, str) else description(level)


def plot_convergence(estimate: Any, *, level: float = 0.95, ax: Any = None) -> Any:
    """The running mean of a study, with its band.

    Args:
        estimate: An `Estimate` made with `keep=True`, or its values.
        level: The confidence, between 0 and 1.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        ValueError: For a sweep, or if the results were not kept.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> estimate, rng = jv.replicate(lambda rng: rng.random()[0], rng, 10_000, keep=True)
        >>> ax = diagnostics.plot_convergence(estimate)
    """
    require("level", level, 0 < level < 1, "between 0 and 1")
    if not isinstance(estimate, Estimate):
        kept = [as_numbers("the values", estimate)]
    elif estimate.values is None:
        raise ValueError("plot_convergence needs every result: use replicate(..., keep=True)")
    elif estimate._sweep:
        raise ValueError(
            "plot_convergence takes one study, not a sweep; pass one row of its values"
        )
    else:
        kept = jax.tree.leaves(estimate.values)
    n = as_index("the number of results", len(np.atleast_1d(kept[0])), 2)
    series = np.concatenate([as_float(np.asarray(x)).reshape(n, -1) for x in kept], 1).T
    names = estimate.to_dict()["name"] if isinstance(estimate, Estimate) else [None] * len(series)
    sizes, ax = np.unique(np.geomspace(min(n, 10), n, 400).round().astype(int)), axes_for(ax)
    for name, values in zip(names, series, strict=True):
        centred = values - values.mean()
        shift, square = (np.cumsum(centred**power)[sizes - 1] / sizes for power in (1, 2))
        stderr = np.sqrt(np.maximum(square - shift**2, 0) / (sizes - 1))
        mean, half = values.mean() + shift, special.stdtrit(sizes - 1, (1 + level) / 2) * stderr
        (line,) = ax.plot(sizes, mean, label=name)
        ax.fill_between(
            sizes, mean - half, mean + half, color=line.get_color(), alpha=0.25, linewidth=0
        )
    ax.set(
        xscale="log", xlabel="replications", ylabel=f"running mean, with its {level * 100:g}% band"
    )
    if len(series) > 1 and names[0]:
        ax.legend(frameon=False)
    return ax
