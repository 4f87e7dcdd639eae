"""Common random numbers and control variates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..generators.keys import Rng
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import as_index
from ..inputs.parameters import as_real
from ..tracing.types import Array, ArrayLike, default_float
from .estimates.estimate import Estimate
from .estimates.moments import as_float
from .replicate import replicate
from .running.models import Model


def compare(first: Model, second: Model, rng: Rng, n: int, **options: Any) -> tuple[Estimate, Rng]:
    """`replicate` two models on common random numbers.

    Give each source of randomness its own substream in both.

    Args:
        first: A model.
        second: Another, whose results have the same structure and shape.
        rng: An `MRG32k3a` or a JAX key.
        n: The number of replications, up to 2^40.
        **options: Those of `replicate`.

    Returns:
        `(Estimate, rng)`. The estimate has the entries "first", "second" and "difference", which is
        first less second, with a paired interval.

    Raises:
        ValueError: If the results differ in structure or shape.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def wait(scale):
        ...     return lambda rng: jv.Exponential(scale=scale).sample(rng)[0]
        >>> both, rng = jv.compare(wait(1.1), wait(1.0), rng, 10_000)
        >>> print(f"{both['difference'].mean:.2f}")
        0.10
    """

    dtype = default_float()

    def both(rng: MRG32k3a, *args: Any) -> dict[str, Any]:
        x, y = first(rng, *args), second(rng, *args)
        if jax.tree.map(jnp.shape, x) != jax.tree.map(jnp.shape, y):
            raise ValueError("the two models must return results of the same structure and shape")
        difference = jax.tree.map(lambda x, y: as_float(x, dtype) - as_float(y, dtype), x, y)
        return {"first": x, "second": y, "difference": difference}

    return replicate(both, rng, n, **options)


def control_variates(
    model: Callable[[MRG32k3a], tuple[Any, ArrayLike]],
    means: ArrayLike,
    rng: Rng,
    *,
    pilot: int = 1000,
) -> tuple[Model, Rng]:
    """A model with the same mean and less variance, to pass to `replicate`.

    Args:
        model: A function of a generator that returns `(result, controls)`.
        means: The known means of the controls.
        rng: An `MRG32k3a` or a JAX key.
        pilot: How many streams of their own to fit the coefficients on, so that the estimate stays
            unbiased.

    Returns:
        `(model, rng)`, with the generator past the pilot's streams.

    Raises:
        ValueError: If the model does not return such a pair, or the pilot is too small.

    Example:
        >>> import jax.numpy as jnp, jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def growth(rng):
        ...     u, _ = rng.random()
        ...     return jnp.exp(u), u
        >>> model, rng = jv.control_variates(growth, 0.5, rng)
        >>> print(f"{jv.replicate(model, rng, 1000)[0].mean:.2f}")
        1.72
    """
    means = as_real("means", means)
    pilot = as_index("pilot", pilot, means.size + 2)

    real = partial(as_float, dtype=default_float())

    def centred(rng: MRG32k3a) -> tuple[Any, Array]:
        pair = model(rng)
        if (
            not isinstance(pair, tuple)
            or len(pair) != 2
            or jnp.shape(jnp.asarray(pair[1])) != means.shape
        ):
            raise ValueError(
                f"model must return (result, controls), with controls of shape {means.shape}"
            )
        return jax.tree.map(real, pair[0]), (real(pair[1]) - means).ravel()

    trial, rng = replicate(centred, rng, pilot, keep=True)
    results, controls = lax.stop_gradient(trial.values)
    controls = controls - controls.mean(0, keepdims=True)
    scales = jnp.where(controls.any(0), controls.std(0), 1)

    def fitted(y: Array) -> Array:
        slopes = jnp.linalg.lstsq(
            controls / scales[None], (y - y.mean(0, keepdims=True)).reshape(pilot, -1)
        )[0]
        return (slopes / scales[:, None]).reshape(len(scales), *y.shape[1:])

    coefficients = jax.tree.map(fitted, results)

    def controlled(rng: MRG32k3a) -> Any:
        result, excess = centred(rng)
        return jax.tree.map(
            lambda y, c: y - jnp.tensordot(excess, c, 1, precision="highest"), result, coefficients
        )

    return controlled, rng
