"""The gradient of a simulation's mean, with its standard error."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..generators.keys import Rng, kept, using
from ..generators.mrg32k3a import MAX_STREAMS, STREAM, MRG32k3a
from ..inputs.args import check_args
from ..inputs.arguments import as_flag, as_index
from ..inputs.parameters import as_real
from ..tracing.derivatives import with_forward_slopes
from ..tracing.extension.closure import Closure
from ..tracing.extension.ledger import Mode, recording
from ..tracing.types import Array
from .estimates.estimate import Estimate
from .expectation import expectation, weighted_model
from .running.models import Model, Replication, traced_model
from .running.study import Options, Study


def sensitivity(
    model: Model, rng: Rng, n: int, *, args: Sequence[Any], pathwise: bool = False
) -> tuple[Estimate, Rng]:
    """The gradient of `expectation` in its args, as an estimate with a standard error.

    It runs the study twice: once for the mean, which is the baseline, and once for the spread of
    the replications' own gradients. It refuses what `expectation` does.

    Args:
        model: A JAX function `model(rng, *args)` that returns one number.
        rng: An `MRG32k3a` or a JAX key.
        n: The number of replications, from 2 to 2^40.
        args: Pytrees of what is differentiated: floats, arrays of them, and Python integers, which
            are taken as floats. Any other leaf is fixed.
        pathwise: As for `expectation`.

    Returns:
        `(Estimate, rng)`. Its figures are a tuple like `args`, with None for a fixed leaf.

    Raises:
        ValueError: If the result is not one number, or no leaf of `args` is differentiated.
        TypeError: As for `expectation`.

    Example:
        >>> import jaxvariate as jv
        >>> def square(rng, rate):
        ...     return jv.Poisson(rate).sample(rng)[0] ** 2
        >>> estimate, rng = jv.sensitivity(square, jv.MRG32k3a.from_seed(1), 100_000, args=(2.0,))
        >>> print(f"{estimate.mean[0]:.0f} {estimate.stderr[0]:.2f}")
        5 0.04
    """
    n, pathwise = as_index("n", n, 2, MAX_STREAMS), as_flag("pathwise", pathwise)
    check_args(args)
    leaves, structure = jax.tree.flatten(tuple(args))
    point = [as_real("args", x) if _moves(x) else None for x in leaves]
    if not jax.tree.leaves(point):
        raise ValueError(f"args must hold a number to differentiate, got {args!r:.80}")

    def of_point(rng: MRG32k3a, point: list[Array]) -> Array:
        given = (y if x is None else x for x, y in zip(point, leaves, strict=True))
        found = jax.tree.leaves(model(rng, *jax.tree.unflatten(structure, given)))
        if [np.size(x) for x in found] != [1]:
            raise ValueError(
                f"the model must return one number, got shapes {list(map(np.shape, found))}"
            )
        return jnp.reshape(found[0], ())

    def mean_at(point: list[Array]) -> Any:
        return expectation(of_point, kept(rng), n, args=(point,), pathwise=pathwise)[0]

    mean, checked = jax.value_and_grad(mean_at)(point)

    def run(generator: MRG32k3a) -> tuple[Estimate, MRG32k3a]:
        with recording(Mode.PATHWISE if pathwise else Mode.LIKELIHOOD):
            recorded = traced_model(of_point, generator, (point,)).replication
        weighted = weighted_model(recorded, n, model, generator)

        def gradient(rng: MRG32k3a, weighted: Closure, baseline: Array, checked: Any) -> Any:
            return jax.tree.unflatten(structure, _gradient(weighted, rng, baseline, checked))

        given = weighted, mean * (n / (n - 1)), checked
        study = Study(Replication(gradient, generator, given, model), generator, n, Options())
        study.advance(n)
        return study.estimate(), generator.advance(n * STREAM)

    return using(rng, run)


def _moves(leaf: Any) -> bool:
    return type(leaf) in (int, float) or jnp.issubdtype(getattr(leaf, "dtype", int), jnp.floating)


def _gradient(weighted: Any, rng: MRG32k3a, baseline: Array, checked: list[Array]) -> list[Array]:
    """One replication's, in the last constants. It is NaN wherever the `checked` one is."""
    count = len(jax.tree.leaves(checked))

    def term(weighted: Any, rng: MRG32k3a, baseline: Array) -> Array:
        (value, log_likelihood, _), _ = weighted(rng)
        own = jax.lax.stop_gradient(value * weighted.own_share - baseline)
        return value + jnp.expm1(log_likelihood) * (value + own)

    def at(last: list[Array]) -> Array:
        given = weighted._replace(constants=[*weighted.constants[:-count], *last]), rng, baseline
        return with_forward_slopes(term, *given) if weighted.trace.has_open_loop else term(*given)

    slopes = jax.tree.unflatten(
        jax.tree.structure(checked), jax.grad(at)(weighted.constants[-count:])
    )
    return jax.tree.map(lambda x, y: x + 0 * y, slopes, checked)  # type: ignore[no-any-return]
