"""Float32 draws from a truncated normal law, with their slopes and densities in closed form."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import lax

from ...arrays.marks import mark
from ...engine.evaluation.float32 import evaluate_in_float32
from ...engine.evaluation.pointwise import evaluate_pointwise
from ...engine.sampling.draw import SIGNED_FINE_UNIFORM, draw_noise
from ...generators.base import Generator
from ...generators.mrg32k3a_uniforms import Digits
from ...numerics.float32.density import Density
from ...numerics.float32.normal_interval import Interval
from ...numerics.probability import Probability
from ...numerics.truncated_normal import quantile_and_distance
from ...tracing.extension.x64 import in_x64
from ...tracing.fences import in_own_fusion
from ...tracing.types import FLOAT32, FLOAT64, Array, DType, Shape

if TYPE_CHECKING:
    from .truncated import Truncated


def _quantile(law: "Truncated", signed: Array) -> tuple[Array, Array]:
    # In a fusion without the generator's float64, this formula gets vectors twice as long.
    u, normal = Probability.from_signed(in_own_fusion(signed)), law.dist
    scale = mark(normal.scale, normal._valid())
    return quantile_and_distance(u, normal.loc, scale, law.low, law.high)


def values_from_digits(law: "Truncated", digits: Digits) -> Array:
    return _quantile(law, digits.single().signed)[0]


def values_with_slopes(law: "Truncated", signed: Array) -> Array:
    return _at_quantile(_value, "_quantile", law, signed, _held_quantile(law, signed))


def values_with_density(law: "Truncated", rng: Generator, shape: Shape, dtype: DType) -> Any:
    signed, rng = draw_noise(SIGNED_FINE_UNIFORM, rng, shape, dtype)
    found = _held_quantile(law, signed)
    values = _at_quantile(_value, "_quantile", law, signed, found)
    return (values, _at_quantile(_log_density, "_log_density_at", law, signed, found)), rng


def _held_quantile(law: "Truncated", signed: Array) -> tuple[Array, Array]:
    return in_x64(_quantile, lax.stop_gradient(law), signed)


def _at_quantile(
    formula: Callable[..., Density],
    hook: str,
    law: "Truncated",
    signed: Array,
    found: tuple[Array, Array],
) -> Array:
    """A formula of the quantile that was found. The law's float64 hook gives second derivatives."""

    def precisely(law: "Truncated", signed: Array) -> Array:
        u = Probability.from_signed(signed.astype(FLOAT64))
        return getattr(law._cast(FLOAT64), hook)(u).astype(FLOAT32)

    def general(law: "Truncated", signed: Array) -> Array:
        return evaluate_pointwise(precisely, law, signed)

    return evaluate_in_float32(formula, general, law, signed, held=found)


def _interval(law: "Truncated") -> Interval:
    # A scale of 0 is taken just above it, where the draw stays at the mean.
    return Interval.of(law.dist.loc, jnp.maximum(law.dist.scale, 1e-37), law.low, law.high)


def _value(law: "Truncated", signed: Array, x: Array, distance: Array) -> Density:
    return Density(x, _interval(law).quantile_slopes(Probability.from_signed(signed), distance))


def _log_density(law: "Truncated", signed: Array, x: Array, distance: Array) -> Density:
    part = _interval(law)
    value, slopes = part.log_density(distance, law.dist.scale)[:2]
    moves, point = _value(law, signed, x, distance).slopes, law.dist.scale == 0
    total = {name: slopes[name] + slopes["x"] * move for name, move in moves.items()}
    # At the nearer end those two terms cancel. Shifting the mean and both ends changes nothing.
    for end, other, nearer in (("low", "high", ~part.mirrored), ("high", "low", part.mirrored)):
        total[end] = jnp.where(nearer & (part.a > 0), -total["dist.loc"] - total[other], total[end])
    return Density(
        jnp.where(point, jnp.inf, value),
        {name: jnp.where(point, 0, slope) for name, slope in total.items()},
    )
