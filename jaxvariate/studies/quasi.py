"""A model's mean over evenly spread runs."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.marks import noting_marks
from ..compiler.planning import planned
from ..generators.keys import RngLike, check_before
from ..generators.mrg32k3a import MRG32k3a
from ..generators.point_sets import LatinPoints, SobolPoints
from ..generators.steered import steered, unsteered
from ..inputs.arguments import as_index, as_method
from ..tracing.compiling import always_compiled
from ..tracing.extension.deferred import Plan
from ..tracing.extension.labels import MapsOver, labelled
from ..tracing.extension.ledger import recording
from ..tracing.extension.x64 import in_x64
from ..tracing.fences import hidden_zero
from ..tracing.meshes import also_varying, varying_axes
from ..tracing.types import Array, default_float
from .checks.jumps import Search, guarded, jump_guards, runs_for
from .devices import check_streams
from .estimates.moments import from_parts, size_of, to_parts
from .replicate import replicate
from .running.layouts import mapping
from .running.models import Model, Replication, check_model, checked_result

_POINTS: dict[str, Any] = {"sobol": SobolPoints, "latin": LatinPoints}
_MOST_POINTS = 2**30


def quasi(model: Model, points: int, *, method: str = "sobol") -> Model:
    """A model whose result is the mean of many runs of this one, on evenly spread random numbers.

    Its mean is the same for any model, and its variance is far less for one that is smooth in a few
    inputs: see :doc:`/less-variance`. Each generator scrambles the points afresh, so `replicate`
    gives the error, from some 16 to 32 replications.

    Args:
        model: A JAX function `model(rng, *args)`, as for `replicate`.
        points: How many runs, up to 2^30. Sobol points do best with a power of two.
        method: "sobol" for scrambled Sobol points, or "latin" for a Latin hypercube.

    Returns:
        A function with the model's arguments, whose results are floats.

    Raises:
        ValueError: For another method, or a number of points outside that range.

    Example:
        >>> import jaxvariate as jv
        >>> def longest(rng):
        ...     return jv.Exponential().sample(rng, 3)[0].max()
        >>> estimate, rng = jv.replicate(jv.quasi(longest, 4096), jv.MRG32k3a.from_seed(1), 16)
        >>> print(f"{estimate.mean:.3f}")
        1.833
    """
    check_model(model)
    points = as_index("points", points, 1, _MOST_POINTS)
    steering = _POINTS[as_method("quasi", method, tuple(_POINTS))](points)

    @functools.wraps(model, updated=())
    def averaged(rng: RngLike, /, *args: Any, **conditions: Any) -> Any:
        check_before(rng, 0)
        check_streams(rng, "quasi")
        shared = unsteered(rng)

        def one(rng: MRG32k3a) -> Any:
            return checked_result(model(rng, *args, **conditions))

        if (
            recording.value
        ):  # `expectation` multiplies likelihoods, so its runs must be independent.
            return replicate(one, shared.fold_in(0), points)[0].mean
        traced = Replication(one, like := steered(shared, steering, np.uint32(0)), (), model)
        mean = _mean(traced, shared, steering)
        search = Search(_point, runs_for(traced, points), len(jax.tree.leaves(mean)))
        if guards := jump_guards(search, traced, like):
            mean = jax.tree.map(guarded, mean, traced.results(guards))
        return (
            jax.tree.map(lambda x: noting_marks(x, "quasi"), mean)
            if traced.trace.may_fail
            else mean
        )

    return averaged


def _point(first: Any, number: Array) -> MRG32k3a:
    return first._replace(_run=(number % first._steering.size).astype(np.uint32))  # type: ignore[no-any-return]


@always_compiled(2)
def _mean(model: Replication, shared: MRG32k3a, steering: Any) -> Any:
    return planned(functools.partial(_mean_in_batches, steering), model, shared)


def _mean_in_batches(steering: Any, plan: Plan | None, model: Replication, shared: MRG32k3a) -> Any:
    points, dtype = steering.size, default_float()
    result = model.result_types()
    batch, mapped = mapping(plan, model, points, size_of(result))
    labelled(shared._words[0], MapsOver(batch))

    def one(run: Array, given: tuple[Replication, MRG32k3a]) -> Any:
        return given[0].judged(steered(given[1], steering, run))

    @jax.checkpoint
    def add_batch(total: Any, start: Array) -> tuple[Any, None]:
        # Every batch reads the same words on purpose, which a study must not take for a slip.
        own = shared._replace(_words=tuple(x | hidden_zero(start) for x in shared._words))
        runs = start + jnp.arange(batch, dtype=np.uint32)
        values = mapped(one, jnp.minimum(runs, points - 1), (model, own))

        def added(total: Any, values: Any, used: Array) -> Any:
            def leaf(total: Array, x: Array) -> Array:
                x = jnp.where(jnp.expand_dims(used, range(1, x.ndim)), x, 0)
                return total + x.sum(0) / points

            return to_parts(jax.tree.map(leaf, from_parts(total), values.numbers()), dtype)

        return in_x64(added, total, values, runs < points), None

    zeros = to_parts(jax.tree.map(lambda x: np.zeros(x.shape), result), dtype)
    zeros = also_varying(
        jax.tree.map(lambda x: x + jnp.zeros_like(x), zeros), varying_axes((model, shared))
    )
    starts = jnp.arange(-(-points // batch), dtype=np.uint32) * np.uint32(batch)
    return jax.tree.map(lambda parts: parts.sum(-1), lax.scan(add_batch, zeros, starts)[0])
