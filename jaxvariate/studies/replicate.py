"""Replication studies on independent streams."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from ..generators.keys import Rng, RngLike, check_before, using
from ..generators.mrg32k3a import MAX_STREAMS, STREAM, STREAM_TAKEN, MRG32k3a
from ..inputs.arguments import as_flag, as_index, require
from ..tracing.concrete import is_traced
from ..tracing.extension.labels import labelled
from ..tracing.types import Array
from .devices import check_streams
from .estimates.estimate import Estimate
from .running.long_runs import refuse_tracing, run_to_the_end
from .running.models import Model, traced_model
from .running.resuming import Resumable
from .running.study import Options, Study

# A study that stops by itself starts with batches for this many, so that it seldom compiles twice.
_FIRST_PLAN = 1024
_NEAR_ZERO = ". A mean near 0 never reaches a relative half-width"


def replicate(
    model: Model,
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
) -> tuple[Estimate, Rng]:
    """Estimate the mean of `model(rng.stream(i), *args)`, for i from 0 to n − 1.

    Without `progress` or `checkpoint`, it works inside `jit` and `grad`. A result that is not
    finite spoils its mean and gives a warning, unless it is omitted. So does a replication that
    used a failed draw, whatever its result. It also warns of draws that share their numbers.

    A derivative is taken along the paths, and is refused where a result jumps: see `expectation`.

    Args:
        model: A JAX function `model(rng, *args)` that returns a real number, an array or a pytree.
            It may use `substream`, `spawn` and `fold_in`, but streams belong to other replications.
        rng: An `MRG32k3a` or a JAX key.
        n: The number of replications, up to 2^40.
        args: Any pytrees. Their arrays and numbers are traced, so new values compile nothing, and
            `jax.vmap` over them is a sweep. Their other leaves are fixed.
        batch_size: The most replications that a device maps at once. Memory follows it, and no
            value depends on it.
        antithetic: Whether each replication is the mean of two runs, on u and on 1 − u.
        keep: Whether to store every result in `values`.
        quantiles: Whether to keep a histogram of fixed size, for `Estimate.quantile` and
            `Estimate.tail_mean`.
        covariance: Whether to keep the covariances among all the numbers of the result, of which
            there may be 2,048, for `Estimate.apply` and `Estimate.best`.
        omit_nonfinite: Whether to leave a number that is not finite out of its own mean. It is
            still counted.
        mesh: Devices to share the replications among. They may span processes.
        progress: Whether to show a bar, which needs the `progress` extra.
        checkpoint: A file in which to save every few seconds, and from which to resume or go on
            to a larger n.

    Returns:
        `(Estimate, rng)`, with the generator past the n streams.

    Raises:
        TypeError: For another generator, or a model that does not return real numbers.
        ValueError: If what is kept would not fit in memory, or the checkpoint is damaged or another
            study's.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def die(rng):
        ...     return jv.DiscreteUniform(1, 6).sample(rng)[0]
        >>> estimate, rng = jv.replicate(die, rng, 10_000)
        >>> print(f"{estimate.mean:.2f} ± {estimate.stderr:.2f}")
        3.51 ± 0.02
    """
    n = as_index("n", n, 1, MAX_STREAMS)
    options = Options(batch_size, mesh, antithetic, keep, quantiles, covariance, omit_nonfinite)
    check_source(rng)

    def run(generator: MRG32k3a) -> tuple[Estimate, MRG32k3a]:
        started = _started(model, generator, n, args, options.checked())
        run_to_the_end([started], progress, checkpoint)
        warn_of_nonfinite(estimate := started.study.estimate(), started.study)
        return estimate, generator.advance(n * STREAM)

    return using(rng, run)


def _started(model: Model, rng: MRG32k3a, n: int, args: Any, options: Options) -> Resumable:
    traced = traced_model(model, rng, args, options.antithetic, mesh=options.mesh)
    warn_of(traced.warnings, depth=3)
    return Resumable(Study(traced.replication, rng, n, options), traced.arguments)


def replicate_until(
    model: Model,
    rng: Rng,
    half_width: Any,
    *,
    max_n: int,
    min_n: int = 100,
    level: float = 0.95,
    relative: bool = False,
    args: Sequence[Any] = (),
    batch_size: int | None = None,
    antithetic: bool = False,
    keep: bool = False,
    quantiles: bool = False,
    covariance: bool = False,
    omit_nonfinite: bool = False,
    mesh: Mesh | None = None,
) -> tuple[Estimate, Rng]:
    """`replicate` until every interval is narrow enough.

    It warns if `max_n` comes first, and goes on while a result has never varied. A stopping rule
    lowers an interval's coverage slightly.

    Args:
        model: As for `replicate`.
        rng: As for `replicate`.
        half_width: The greatest to allow: a number, or a pytree like one result.
        max_n: The most replications to run.
        min_n: The fewest. They must be enough to see the model's rare outcomes.
        level: The intervals' confidence.
        relative: Whether `half_width` is a share of the size of each mean.
        args: As for `replicate`.
        batch_size: As for `replicate`.
        antithetic: As for `replicate`.
        keep: As for `replicate`.
        quantiles: As for `replicate`.
        covariance: As for `replicate`.
        omit_nonfinite: As for `replicate`.
        mesh: As for `replicate`.

    Returns:
        `(Estimate, rng)`, with the generator past the streams that were used.

    Raises:
        TypeError: Under tracing, and as for `replicate`.
        ValueError: For a half-width that is not positive.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def die(rng):
        ...     return jv.DiscreteUniform(1, 6).sample(rng)[0]
        >>> estimate, rng = jv.replicate_until(die, rng, 0.1, max_n=10**6)
        >>> print(estimate.half_width() < 0.1)
        True
    """
    max_n = as_index("max_n", max_n, 2, MAX_STREAMS)
    min_n = min(as_index("min_n", min_n, 2), max_n)
    check_source(rng)
    for wanted in jax.tree.leaves(half_width):
        require("half_width", wanted, np.asarray(wanted) > 0, "positive")

    options = Options(batch_size, mesh, antithetic, keep, quantiles, covariance, omit_nonfinite)
    relative = as_flag("relative", relative)

    def run(generator: MRG32k3a) -> tuple[Estimate, MRG32k3a]:
        study, end = _started(model, generator, max_n, args, options.checked()).study, min_n
        refuse_tracing(study, "replicate_until")
        wanted = jax.tree.broadcast(half_width, study.result)
        while True:
            study.plan(max(end - study.done, min(max_n, _FIRST_PLAN)))
            study.advance(end)
            excess = _excess(study.estimate(), level, wanted, relative)
            if not excess > 1 or end == max_n:
                break
            end = min(max_n, math.ceil(end * min(max(excess, 1.05), 2) ** 2))
        if excess > 1:
            message = (
                f"at max_n = {max_n}, the half-width is still {excess:.3g} times the one wanted"
            )
            if excess == np.inf:
                message = (
                    f"at max_n = {max_n}, a result has never varied, so its precision is unknown; "
                    "if it is constant, give it an infinite half_width"
                )
            warn_of([message + (_NEAR_ZERO if relative else "")], depth=2)
        warn_of_nonfinite(estimate := study.estimate(), study)
        return estimate, generator.advance(end * STREAM)

    return using(rng, run)


def _excess(estimate: Estimate, level: float, wanted: Any, relative: bool) -> float:
    """The worst ratio of a half-width to the one wanted. Having seen no spread is no precision."""

    def ratio(half: Array, stderr: Array, mean: Array, count: Array, wanted: Array) -> Array:
        unvaried = (count < 2) | (stderr * count**0.5 <= 1e-14 * abs(mean))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.minimum(half / (abs(mean) if relative else 1) / wanted, 1e300)
        return np.max(np.where(np.isinf(wanted), 0, np.where(unvaried, np.inf, share)), initial=0)

    figures = estimate.half_width(level), estimate._sampling_error, estimate.mean, estimate._counts
    return float(np.max(jax.tree.leaves(jax.tree.map(ratio, *figures, wanted))))


def check_source(rng: RngLike) -> None:
    check_before(rng, 0)
    check_streams(rng, "a replication study")
    if isinstance(rng, MRG32k3a):
        labelled(rng._words, STREAM_TAKEN)


def warn_of(messages: Iterable[str], depth: int = 0) -> None:
    """Warns at the user's call, which is `depth` calls above the one to this function's caller."""
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=depth + 3)


def failures_in(estimate: Estimate) -> int:
    """The number of failures that have spoiled a mean, if that can be seen."""
    spoils = not is_traced(estimate) and estimate._moments.omitted is None
    return int(estimate.nonfinite) if spoils else 0


def warn_of_nonfinite(estimate: Estimate, study: Study) -> None:
    if failures_in(estimate):
        message = (
            f"{estimate.nonfinite} of {estimate.n} replications are not finite; to see the first, "
            f"run model(rng.stream({estimate.first_nonfinite}))"
        )
        cause = study.cause_of_failure(estimate.first_nonfinite)
        warn_of([message + (cause and f".{cause}")], depth=3)
