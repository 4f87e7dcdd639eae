"""Common random numbers and control variates."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arguments import as_index, as_real, default_float
from ..core.types import Array, ArrayLike
from ..generators.keys import Rng
from ..generators.mrg32k3a import MRG32k3a
from .estimate import Estimate
from .replicate import Model, replicate


def compare(first: Model, second: Model, rng: Rng, n: int, **options: Any) -> tuple[Estimate, Rng]:
    """`replicate` two models on common random numbers, with its options.

    The estimate has the entries "first", "second" and "difference", which is first less
    second, with a paired interval. Give each source of randomness its own substream in both.
    """

    def both(rng: MRG32k3a) -> dict[str, Any]:
        x, y = first(rng), second(rng)
        if jax.tree.map(jnp.shape, x) != jax.tree.map(jnp.shape, y):
            raise ValueError("the two models must return results of the same structure and shape")
        difference = jax.tree.map(lambda x, y: _as_float(x) - _as_float(y), x, y)
        return {"first": x, "second": y, "difference": difference}

    return replicate(both, rng, n, **options)


def _as_float(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    value = x.astype(default_float())
    return jnp.where(x == np.iinfo(x.dtype).min, jnp.nan, value) if x.dtype.kind == "i" else value


def control_variates(
    model: Callable[[MRG32k3a], tuple[Any, ArrayLike]],
    means: ArrayLike,
    rng: Rng,
    *,
    pilot: int = 1000,
) -> tuple[Model, Rng]:
    """A model with the same mean and less variance, to pass to `replicate`.

    `model` returns (result, controls), where the controls have the known `means`. The
    coefficients are fitted on `pilot` streams of their own, so the estimate stays unbiased.
    """
    means = as_real("means", means)
    pilot = as_index("pilot", pilot, means.size + 2)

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
        return jax.tree.map(_as_float, pair[0]), (_as_float(pair[1]) - means).ravel()

    trial, rng = replicate(centred, rng, pilot, keep=True)
    results, controls = lax.stop_gradient(trial.values)
    controls = controls - controls.mean(0)
    scales = jnp.where(controls.any(0), controls.std(0), 1)

    def fitted(y: Array) -> Array:
        slopes = jnp.linalg.lstsq(controls / scales, (y - y.mean(0)).reshape(pilot, -1))[0]
        return (slopes / scales[:, None]).reshape(-1, *y.shape[1:])

    coefficients = jax.tree.map(fitted, results)

    def controlled(rng: MRG32k3a) -> Any:
        result, excess = centred(rng)
        return jax.tree.map(
            lambda y, c: y - jnp.tensordot(excess, c, 1, precision="highest"), result, coefficients
        )

    return controlled, rng
