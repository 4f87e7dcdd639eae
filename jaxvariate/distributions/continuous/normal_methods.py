"""Textbook ways to a standard normal variable, other than inversion."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax

from ...engine.evaluation.pointwise import evaluate_pointwise
from ...engine.sampling.draw import SIGNED_UNIFORM, draw_noise
from ...engine.sampling.method import Method, Methods
from ...engine.sampling.recipe import Recipe, Rejection, Trial, unchanged
from ...extend import Array, Probability, Univariate, from_uniforms
from ...generators.base import Generator, Source
from ...numerics.elementary import cos_turns, sin_turns
from ...numerics.normal import normal_quantile
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, DType, Shape
from ..bases.univariate import FUSED_INVERSION
from .cauchy import cauchy_quantile


def tukey_lambda(u: Probability) -> Array:
    return (jnp.exp(0.135 * u.log_p()) - jnp.exp(0.135 * u.log_q())) / 0.1975


def _scaled(law: "NormalMethods", z: Array) -> Array:
    def transform(law: "NormalMethods", z: Array) -> Array:
        x = law._cast(z.dtype)._from_standard(z)
        return (x * jnp.where(law._valid(), 1, jnp.nan)).astype(z.dtype)

    return evaluate_pointwise(transform, law, z)


def box_muller(
    law: "NormalMethods", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """Two uniforms give two values, the cosine's first. An odd draw drops its last sine."""
    size = math.prod(shape)
    pairs, rng = draw_noise(SIGNED_UNIFORM, rng, ((size + 1) // 2, 2), dtype)
    first, second = (Probability.from_signed(pairs[:, i]) for i in (0, 1))
    radius = jnp.sqrt(-2 * first.log_p())
    z = jnp.stack([radius * cos_turns(second.signed), radius * sin_turns(second.signed)], -1)
    return _scaled(law, lax.dynamic_slice_in_dim(z.ravel(), 0, size).reshape(shape)), rng


def as_r_does(
    law: "NormalMethods", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """R's `rnorm`: the quantile of (floor(2^27 u1) + u2) / 2^27, from two successive uniforms."""

    def standard(rng: Generator) -> tuple[Array, Generator]:
        u, rng = rng._read((*shape, 2), FLOAT64)
        p = jnp.clip((jnp.floor(u[..., 0] * 2**27) + u[..., 1]) * 2.0**-27, 2.0**-65, 1 - 2.0**-53)
        return normal_quantile(Probability(p, 1 - p, shallow=True)).astype(dtype), rng

    z, rng = in_x64(standard, rng)
    return _scaled(law, z), rng


def _under_cauchy(law: "NormalMethods", source: Source) -> Trial:
    # f / (M g) = (1 + y^2) exp((1 - y^2) / 2) / 2, with M = sqrt(2 pi / e).
    y = cauchy_quantile(source(0))
    return Trial(y, source(1).p < 0.5 * (1 + y * y) * jnp.exp(0.5 * (1 - y * y)))


def _under_exponential(law: "NormalMethods", source: Source) -> Trial:
    # f / (M g) = exp(-(y - 1)^2 / 2), with M = sqrt(2 e / pi).
    y = -source(0).log_q()
    return Trial(y, source(1).p < jnp.exp(-0.5 * (y - 1) ** 2))


CAUCHY_REJECTION = Rejection(_under_cauchy, often_rejects=True)
MAGNITUDE = Recipe(unchanged, Rejection(_under_exponential, often_rejects=True), uniforms=2)


def exponential_rejection(
    law: "NormalMethods", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """The absolute value by rejection, then one more uniform: up to one half keeps the sign."""
    magnitude, rng = draw_noise(MAGNITUDE, rng, shape, dtype)
    sign, rng = draw_noise(SIGNED_UNIFORM, rng, shape, dtype)
    return _scaled(law, magnitude * jnp.sign(sign)), rng


class NormalMethods(Univariate):
    """A law that is a function of one standard normal variable."""

    _methods: ClassVar[Methods] = {
        "inversion": FUSED_INVERSION,
        "box_muller": Method(draw=box_muller, positions=lambda law: None),
        "r": Method(draw=as_r_does, positions=lambda law: 2, chunked=True),
        "lambda_approximation": from_uniforms(
            lambda law, u: law._from_standard(tukey_lambda(u)), 1
        ),
        "cauchy_rejection": Recipe(lambda law, z: law._from_standard(z), CAUCHY_REJECTION, 2),
        "exponential_rejection": Method(
            draw=exponential_rejection, positions=lambda law: None, rejecting_recipe=MAGNITUDE
        ),
    }

    @abstractmethod
    def _from_standard(self, z: Array) -> Array:
        """The value that a standard normal z stands for."""
