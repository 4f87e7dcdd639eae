"""Pictures of samples, by matplotlib. Each draws on `ax`, or on new axes, and returns them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.continuous.uniform import Uniform
from ..distributions.custom.accept_reject import AcceptReject
from ..generators.keys import RngLike
from ..inputs.arguments import as_index
from ..inputs.intake import as_numbers
from ..processes.arrivals import Arrivals
from ..processes.rates import PiecewiseRate
from ..tracing.types import Array, ArrayLike, Numeric
from .samples import Sample, check_law, in_double_precision, onto_the_atoms

_SAMPLE, _TRUTH, _FAINT = "#4c8fc4", "#c4452f", "#b8b8b8"


def axes_for(ax: Any, projection: str | None = None) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib, which the 'plot' extra installs") from None
    return pyplot.figure(layout="constrained").add_subplot(projection=projection)


def _values(x: ArrayLike) -> Numeric:
    return np.concatenate(list(Sample(x, None, 3)))


def _without_atoms(x: Array, dist: Any, ax: Any) -> Array:
    """The sample without its atoms, which are drawn on a second scale, since masses are not
    densities."""
    if not dist._may_have_atoms:
        return x
    x = onto_the_atoms(x, dist)
    if not (on_atoms := np.asarray(dist._evaluate("_is_atom", x=x)) > 0).any():
        return x
    (points, counts), masses = np.unique(x[on_atoms], return_counts=True), ax.twinx()
    masses.vlines(points, 0, counts / len(x), color="#24557d", linewidth=3)
    masses.plot(points, np.exp(dist.log_prob(points)), "o", color=_TRUTH, markersize=4)
    masses.set(ylabel="probability of an atom", ylim=(0, None))
    return x if on_atoms.all() else x[~on_atoms]


@in_double_precision
def plot_density(x: ArrayLike, dist: Any = None, *, bins: int = 60, ax: Any = None) -> Any:
    """A histogram of a sample, under a law's density or mass function.

    Args:
        x: The sample.
        dist: A univariate law; by default, uniform on (0, 1).
        bins: How many bins, for a continuous law.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        ValueError: For a sample that is empty or not finite.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> ax = diagnostics.plot_density(jv.Normal().sample(rng, 1000)[0], jv.Normal())
    """
    x, dist, ax = _values(x), Uniform() if dist is None else dist, axes_for(ax)
    check_law(dist)
    size, x = len(x), _without_atoms(x, dist, ax)
    # A heavy tail would squeeze everything else into one bar.
    first, low, high, last = np.quantile(x, [0.001, 0.25, 0.75, 0.999], method="nearest")
    if dist._discrete and len(points := np.unique(x[(x >= first) & (x <= last)])) <= 4 * bins:
        shares = [np.mean(x == point) for point in points]
        ax.bar(points, shares, 0.8 * np.diff(points).min(initial=1), color=_SAMPLE, label="sample")
        ax.plot(points, np.exp(dist.log_prob(points)), "o", color=_TRUTH, markersize=4, label="law")
    else:
        first, last = max(first, low - 6 * (high - low)), min(last, high + 6 * (high - low))
        counts, edges = np.histogram(x, bins, (first, last))
        ax.stairs(counts / size / np.diff(edges), edges, fill=True, color=_SAMPLE, label="sample")
        points = (
            np.linspace(first, last, 400).round()
            if dist._discrete
            else np.linspace(first, last, 400)
        )
        ax.plot(points, np.exp(dist.log_prob(points)), color=_TRUTH, label="law")
    ax.set(xlabel="x", ylabel="probability" if dist._discrete else "density")
    ax.legend(frameon=False)
    return ax


@in_double_precision
def plot_qq(x: ArrayLike, dist: Any = None, *, ax: Any = None) -> Any:
    """A sample's quantiles against a law's, with the tails in full and the middle thinned.

    Args:
        x: The sample.
        dist: A univariate law; by default, uniform on (0, 1).
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        ValueError: For a sample that is empty or not finite.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> ax = diagnostics.plot_qq(rng.random(1000)[0])
    """
    x, dist, ax = np.sort(_values(x)), Uniform() if dist is None else dist, axes_for(ax)
    check_law(dist)
    ranks = np.unique(np.geomspace(1, len(x) / 2, 300).astype(int)) - 1
    p = (ranks + 0.5) / len(x)
    theory = np.concatenate([dist.icdf(p), dist.isf(p)])
    ax.plot(theory, np.concatenate([x[ranks], x[-1 - ranks]]), ".", color=_SAMPLE)
    ax.plot(*[[theory.min(), theory.max()]] * 2, color=_TRUTH, linewidth=1)
    ax.set(xlabel="law's quantile", ylabel="sample's quantile")
    return ax


@in_double_precision
def plot_lags(u: ArrayLike, dim: int = 2, *, lag: int = 1, ax: Any = None) -> Any:
    """Each value against later ones, for up to 20,000, which shows a generator's lattice.

    Args:
        u: The sample.
        dim: 2, or 3 for triples.
        lag: How far apart the values are.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        ValueError: For `dim=3` on axes that are not three-dimensional.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> ax = diagnostics.plot_lags(jv.LCG(137, 187, 256, 0).random(256)[0])
    """
    dim, lag, u = as_index("dim", dim, 2, 3), as_index("lag", lag, 1), _values(u)
    count = as_index("the number of tuples", min(len(u) - (dim - 1) * lag, 20_000), 1)
    ax = axes_for(ax, "3d" if dim == 3 else None)
    if dim == 3 and ax.name != "3d":
        raise ValueError("for dim=3, ax must be made with projection='3d'")
    size = np.clip(60 / count**0.5, 0.4, 4)
    ax.plot(
        *(u[k * lag :][:count] for k in range(dim)),
        ".",
        color=_SAMPLE,
        markersize=2 * size,
        markeredgewidth=0,
    )
    ax.set(
        **{
            f"{axis}label": f"u[i + {k * lag}]" if k else "u[i]"
            for k, axis in enumerate("xyz"[:dim])
        }
    )
    return ax


@in_double_precision
def plot_rejection(law: AcceptReject, rng: RngLike, n: int = 2000, *, ax: Any = None) -> Any:
    """Candidates under the envelope of a rejection sampler, coloured by their fate.

    Args:
        law: A univariate `AcceptReject`.
        rng: A generator or a JAX key.
        n: How many candidates.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        TypeError: For another law.

    Example:
        >>> import jax.numpy as jnp, jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> ax = diagnostics.plot_rejection(jv.AcceptReject.box(jnp.log, 0, 1, 1), rng)
    """
    if not isinstance(law, AcceptReject) or law.event_shape:
        raise TypeError(f"law must be a univariate AcceptReject, got {law!r:.80}")
    ax = axes_for(ax)

    def envelope_and_target(x: Numeric) -> tuple[Numeric, Numeric]:
        envelope, value = (
            np.exp(law.proposal.log_prob(x) + law.log_bound),
            law.function(jnp.asarray(x)),
        )
        return envelope, envelope * (value != 0) if law._conditions else np.exp(value)

    x, rng = law.proposal.sample(rng, n)
    x, (envelope, target) = np.asarray(x), envelope_and_target(x)
    height = np.asarray(Uniform().sample(rng, n)[0]) * envelope
    accepted = np.asarray(height < target)
    for chosen, color, label in ((~accepted, _FAINT, "rejected"), (accepted, _SAMPLE, "accepted")):
        ax.plot(
            x[chosen],
            height[chosen],
            ".",
            color=color,
            markersize=3,
            label=f"{label}, {chosen.mean():.0%}",
        )
    first, low, high, last = np.quantile(x, [0, 0.25, 0.75, 1])
    first, last = max(first, low - 3 * (high - low) - 1), min(last, high + 3 * (high - low) + 1)
    points = np.unique(x) if law._discrete else np.linspace(first, last, 400)
    for curve, color, label in zip(
        envelope_and_target(points), ("black", _TRUTH), ("envelope", "target"), strict=True
    ):
        ax.plot(points, curve, "_" if law._discrete else "-", color=color, label=label)
    ax.set(xlabel="candidate", ylabel="height", xlim=(first - law._discrete, last + law._discrete))
    ax.legend()
    return ax


def plot_arrivals(arrivals: Arrivals, process: Any, *, bins: ArrayLike = 50, ax: Any = None) -> Any:
    """The mean rate of paths under a process's true rate, with one path's events below.

    Args:
        arrivals: The paths.
        process: The process that they came from.
        bins: How many stretches of time to count in.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ImportError: Without the `plot` extra.
        ValueError: For a batch of processes.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> process = jv.PoissonProcess(2, 10)
        >>> ax = diagnostics.plot_arrivals(process.sample(rng, 100)[0], process)
    """
    ax = axes_for(ax)
    if process.batch_shape:
        raise ValueError(f"process must be a single process, got a batch of {process.batch_shape}")
    horizon = float(process.horizon)
    edges = (
        as_numbers("bins", bins)
        if np.ndim(bins)
        else np.linspace(0, horizon, as_index("bins", bins, 1) + 1)
    )
    seen = PiecewiseRate.from_arrivals(edges, arrivals)
    ax.stairs(
        seen.rates, edges, fill=True, color=_SAMPLE, label=f"mean of {arrivals.count.size:,} paths"
    )
    t = jnp.linspace(0, horizon, 2000)
    ax.plot(
        t,
        process.rate(t) if callable(process.rate) else 0 * t + process.rate,
        color=_TRUTH,
        label="true rate",
    )
    path = jax.device_get(arrivals.times).reshape(-1, arrivals.times.shape[-1])[0]
    path, depth = path[path < np.inf], -0.04 * ax.get_ylim()[1]
    ax.plot(
        path, np.full(len(path), depth), "|", color="black", markeredgewidth=0.7, label="one path"
    )
    ax.set(xlabel="time", ylabel="rate", ylim=(2 * depth, 1.15 * ax.get_ylim()[1]))
    ax.legend(frameon=False, loc="upper center", ncols=3)
    return ax
