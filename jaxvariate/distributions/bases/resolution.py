"""Refuses a law whose whole bulk lies within a few float32 numbers."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ...inputs.intake import as_numbers
from ...tracing.types import FLOAT32

if TYPE_CHECKING:
    from .univariate import Univariate

# A law that is narrower than this is taken to be meant as a point.
_LEAST_WIDTH = 1e-6


def refuse_if_blurred(law: "Univariate", arguments: dict[str, Any]) -> None:
    """Arrays that are float32 already, as all of JAX's are, have nothing to lose here."""
    numbers = {
        k: x for k, x in arguments.items() if k in law._parameters and k not in law._nested()
    }
    numbers = {name: x for name, x in numbers.items() if x is not None and name not in law._axes}
    if any(
        isinstance(x, jax.Array) or getattr(x, "dtype", None) == FLOAT32
        for x in jax.tree.leaves(numbers)
    ):
        return
    with np.errstate(all="ignore"):
        given: dict[str, Any] = {
            name: as_numbers(name, x).astype(np.float64) for name, x in numbers.items()
        }
        if (extent := law._extent(given)) is None:
            return
        size, width = np.broadcast_arrays(*extent)
        step = np.spacing(size.astype(FLOAT32))
        blurred = (width > _LEAST_WIDTH) & (width < 2 * step)
    if blurred.any():
        at = np.unravel_index(blurred.argmax(), blurred.shape)
        raise ValueError(
            f"this {type(law).__name__} is about {width[at]:.3g} wide, and its draws are made from "
            f"numbers near {size[at]:.9g}, which in float32 are {step[at]:.3g} apart. Subtract an "
            "origin, or turn on JAX's 64-bit mode (jax_enable_x64)"
        )
