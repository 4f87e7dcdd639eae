"""A study of one model under each of many conditions."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax.sharding import Mesh

from ..generators.keys import Rng, using
from ..generators.mrg32k3a import MAX_STREAMS, STREAM, MRG32k3a
from ..inputs.args import check_args
from ..inputs.arguments import as_index
from .conditions import Condition, as_conditions, check_factors, labels_of
from .estimates.best import best_among
from .estimates.estimate import Estimate
from .estimates.table import COLUMNS
from .levels import Tracings
from .replicate import check_source, failures_in, warn_of
from .running.long_runs import run_to_the_end
from .running.memory import bytes_of, check_room, check_room_to_keep
from .running.models import Model, check_model
from .running.resuming import Resumable
from .running.study import Options, Study

_MOST_SHOWN = 10


class Experiment:
    """An `Estimate` for each condition. `experiment` makes it.

    An integer picks out a condition's estimate. A name picks out that entry of each result, as a
    new `Experiment`.

    Args:
        conditions: For each, a dict of its factors' levels.
        estimates: One for each, all from the same streams.

    Example:
        >>> import jaxvariate as jv
        >>> def wait(rng, scale):
        ...     return jv.Exponential(scale=scale).sample(rng)[0]
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> result, rng = jv.experiment(wait, {"scale": [1.0, 2.0]}, rng, 10_000)
        >>> print(result.conditions[1], f"{result[1].mean:.1f}")
        {'scale': 2.0} 2.0
    """

    def __init__(self, conditions: Sequence[Condition], estimates: Sequence[Estimate]) -> None:
        self.conditions, self._estimates = list(conditions), list(estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self._estimates)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return Experiment(self.conditions, [estimate[key] for estimate in self])
        if isinstance(key, slice):
            return Experiment(self.conditions[key], self._estimates[key])
        return self._estimates[key]

    def __repr__(self) -> str:
        shown = zip(labels_of(self.conditions[:_MOST_SHOWN]), self, strict=False)
        lines = [f"{label} {estimate}" for label, estimate in shown] + ["..."] * (
            len(self) > _MOST_SHOWN
        )
        return "\n  ".join([f"Experiment of {len(self)} conditions:", *lines])

    def apply(self, f: Callable[[Any], Any]) -> "Experiment":
        """`Estimate.apply` for each condition.

        Args:
            f: A JAX function of one condition's mean.

        Returns:
            An `Experiment`.

        Example:
            >>> import jaxvariate as jv
            >>> def wait(rng, scale):
            ...     return jv.Exponential(scale=scale).sample(rng)[0]
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> result, rng = jv.experiment(wait, {"scale": [2.0]}, rng, 10_000)
            >>> print(f"{result.apply(lambda mean: 1 / mean)[0].mean:.1f}")
            0.5
        """
        return Experiment(self.conditions, [estimate.apply(f) for estimate in self])

    def best(self, level: float = 0.95, *, minimize: bool = False) -> Any:
        """Which conditions may have the greatest mean, for a result that is one number.

        With `keep=True` it compares them in pairs, which is far sharper.

        Args:
            level: As for `Estimate.best`.
            minimize: Whether the best is the least.

        Returns:
            A boolean for each condition.

        Raises:
            ValueError: If a result holds several numbers.

        Example:
            >>> import jaxvariate as jv
            >>> def wait(rng, scale):
            ...     return jv.Exponential(scale=scale).sample(rng)[0]
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> result, rng = jv.experiment(wait, {"scale": [1.0, 2.0]}, rng, 1000)
            >>> result.best(minimize=True).tolist()
            [True, False]
        """
        if not all(isinstance(x.mean, np.floating) for x in self):
            raise ValueError(
                "best compares one concrete number from each condition; pick it out, as in "
                'result["cost"].best(), or work it out with apply'
            )
        return best_among(self._estimates, level, minimize)

    def to_dict(self, level: float = 0.95) -> dict[str, list[Any]]:
        """Columns for `pandas.DataFrame`, with a row for each number of each condition.

        Args:
            level: The confidence, between 0 and 1.

        Returns:
            A column for each factor, and then those of `Estimate.to_dict`. A factor that has one
            of their names, such as "n", is in "factor_n". A level that was not given is None.

        Example:
            >>> import jaxvariate as jv
            >>> def wait(rng, scale):
            ...     return jv.Exponential(scale=scale).sample(rng)[0]
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> result, rng = jv.experiment(wait, {"scale": [1.0, 2.0]}, rng, 100)
            >>> list(result.to_dict())
            ['scale', 'name', 'mean', 'stderr', 'low', 'high', 'n']
        """
        factors = factors_of(self.conditions)
        headings = {name: f"factor_{name}" if name in COLUMNS else name for name in factors}
        columns: dict[str, list[Any]] = {name: [] for name in (*headings.values(), *COLUMNS)}
        for condition, estimate in zip(self.conditions, self, strict=True):
            own = estimate.to_dict(level)
            own |= {headings[name]: [condition.get(name)] * len(own["n"]) for name in factors}
            for name, column in columns.items():
                column += own[name]
        return columns


def factors_of(conditions: Sequence[Condition]) -> list[str]:
    return list(dict.fromkeys(name for condition in conditions for name in condition))


def experiment(
    model: Model,
    conditions: Any,
    rng: Rng,
    n: int,
    *,
    args: Sequence[Any] = (),
    batch_size: int | None = None,
    antithetic: bool = False,
    keep: bool = False,
    quantiles: bool = False,
    covariance: bool = False,
    omit_nonfinite: bool = False,
    mesh: Mesh | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> tuple[Experiment, Rng]:
    """`replicate` under each condition, on common random numbers.

    Floats, arrays of them and integers are traced, so conditions that differ only in those share
    one compilation. An integer that the model needs fixed, as a size or in an `if`, stays a Python
    integer. Any other level is fixed, so a string may choose code.

    Args:
        model: A JAX function `model(rng, *args, **condition)`.
        conditions: A dict of each factor's levels, for the whole grid, in which the last factor
            changes fastest; or for chosen rows, a list of dicts or a DataFrame.
        rng: An `MRG32k3a` or a JAX key.
        n: The number of replications of each condition.
        args: As for `replicate`.
        batch_size: As for `replicate`.
        antithetic: As for `replicate`.
        keep: As for `replicate`.
        quantiles: As for `replicate`.
        covariance: As for `replicate`, within each condition.
        omit_nonfinite: As for `replicate`.
        mesh: Devices to share each condition's replications among.
        progress: As for `replicate`.
        checkpoint: As for `replicate`. A later call may add conditions too, in any order.

    Returns:
        `(Experiment, rng)`, with the generator past the n streams.

    Raises:
        TypeError: For a factor that the model does not take, and as for `replicate`.
        ValueError: If there are no conditions, and as for `replicate`.

    Example:
        >>> import jaxvariate as jv
        >>> def longest(rng, tasks, scale):
        ...     return jv.Exponential(scale=scale).sample(rng, tasks)[0].max()
        >>> grid = {"tasks": [1, 2], "scale": [1.0, 2.0]}
        >>> result, rng = jv.experiment(longest, grid, jv.MRG32k3a.from_seed(1), 10_000)
        >>> [round(mean, 1) for mean in result.to_dict()["mean"]]
        [1.0, 2.0, 1.5, 3.0]
    """
    n, rows = as_index("n", n, 1, MAX_STREAMS), as_conditions(conditions)
    options = Options(batch_size, mesh, antithetic, keep, quantiles, covariance, omit_nonfinite)
    check_model(model)
    check_args(args)
    check_factors(model, len(args), rows)
    check_source(rng)
    labels = labels_of(rows)

    def run(generator: MRG32k3a) -> tuple[list[Estimate], MRG32k3a]:
        runs = _started(model, rows, labels, generator, n, args, options.checked())
        if keep:  # Only one condition's are ever held twice.
            sizes = [bytes_of(run.study.result) for run in runs]
            check_room_to_keep((sum(sizes) + max(sizes)) // 2, n, options.mesh)
        run_to_the_end(runs, progress, checkpoint)
        estimates = [run.study.estimate() for run in runs]
        if failed := [i for i, estimate in enumerate(estimates) if failures_in(estimate)]:
            first = estimates[failed[0]]
            cause = runs[failed[0]].study.cause_of_failure(first.first_nonfinite)
            message = (
                f"{len(failed)} of {len(rows)} conditions have replications that are not finite. "
                f"The first, {labels[failed[0]]}, has {first.nonfinite}, from "
                f"rng.stream({first.first_nonfinite})"
            )
            warn_of([message + (cause and f".{cause}")], depth=2)
        return estimates, generator.advance(n * STREAM)

    estimates, rng = using(rng, run)
    return Experiment(rows, estimates), rng


def _started(
    model: Model,
    conditions: list[Condition],
    labels: list[str],
    rng: MRG32k3a,
    n: int,
    args: Sequence[Any],
    options: Options,
) -> list[Resumable]:
    """A study for each condition. Those that share a program are traced once."""
    tracings, runs, warned = Tracings(model, rng, args, options), list[Resumable](), set[str]()
    for i, condition in enumerate(conditions):
        try:
            traced = tracings.under(condition)
        except Exception as error:
            error.add_note(f"This was in the condition {labels[i]}.")
            raise
        fresh = [x for x in traced.warnings if x not in warned]
        warn_of((f"in the condition {labels[i]}, {message}" for message in fresh), depth=3)
        warned.update(fresh)
        runs.append(
            Resumable(Study(traced.replication, rng, n, options), traced.arguments, labels[i])
        )
        if not i and options.quantiles:
            subject = f"for {len(conditions)} conditions, quantiles=True needs"
            needed = (len(conditions) + 2) * bytes_of(runs[0].study.tally)
            check_room(
                needed, subject, "return fewer numbers, or run fewer conditions at once", True
            )
    return runs
