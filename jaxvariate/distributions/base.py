"""The interface of every distribution."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arguments import (
    FLOAT32,
    FLOAT64,
    as_dtype,
    as_exact,
    as_real,
    as_shape,
    check_size,
    default_float,
    on_host,
)
from ..core.derivatives import undifferentiable
from ..core.types import Array, ArrayLike, DType, DTypeLike, Shape, ShapeLike
from ..engine.draw import count_attempts, draw
from ..engine.kernel import Kernel, Rejection
from ..engine.parameters import Parameters
from ..generators.keys import Rng, check_after, check_before, using

# A kernel, or a function (law, generator, shape, dtype) -> (values, generator) built on them.
Method = Kernel | Callable[[Any, Any, Shape, DType], tuple[Array, Any]]


class Attempts(NamedTuple):
    """Values from a rejection method, and how many candidates each one took."""

    values: jax.Array
    attempts: jax.Array

    @property
    def acceptance_rate(self) -> jax.Array:
        return 1 / jnp.mean(self.attempts.astype(default_float()))


class Distribution(Parameters):
    """An immutable law whose parameters are pytree leaves, and broadcast."""

    # By name; the first is the default.
    _methods: ClassVar[Mapping[str, Method]]
    # The parameters that move the support, or a jump in the density.
    _support_parameters: ClassVar[tuple[str, ...]] = ()
    # Whether `_log_weight` is the log density itself, and not only up to a constant.
    _normalised: ClassVar[bool] = True

    @property
    def event_shape(self) -> Shape:
        """The shape of one value."""
        return ()

    @property
    def methods(self) -> tuple[str, ...]:
        """The names that `sample` accepts as `method`, the default first."""
        return tuple(self._methods)

    def sample(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[jax.Array, Rng]:
        """Values of shape `shape + batch_shape + event_shape`, and the next state.

        `rng` is a generator or a JAX key. Under tracing, an element whose parameters are bad
        becomes NaN, or the least integer of its dtype.
        """
        return self._run(rng, *self._request(rng, shape, dtype, method))

    def sample_with_attempts(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[Attempts, Rng]:
        """`sample` for a rejection method, with its attempts counted in a second pass."""
        full_shape, dtype, method = self._request(rng, shape, dtype, method)
        kernel = self._rejecting(method)
        if not isinstance(kernel, Kernel) or not isinstance(kernel.noise, Rejection):
            raise ValueError(f"{type(self).__name__}'s {method!r} has no attempts to count")
        values, later = self.sample(rng, shape, dtype=dtype, method=method)
        return Attempts(values, count_attempts(kernel, self, rng, full_shape, dtype)), later

    def log_prob(self, x: ArrayLike) -> jax.Array:
        """The log of the density or mass at x; minus infinity outside the support."""
        raise NotImplementedError

    def mean(self) -> jax.Array:
        """The mean: infinite where it diverges and NaN where it is undefined."""
        return self._evaluate("_mean")

    def variance(self) -> jax.Array:
        """The variance of each component: infinite where it diverges, NaN where undefined."""
        return self._evaluate("_variance")

    @property
    def _discrete(self) -> bool:
        return False

    @property
    def _positions(self) -> int:
        """How far one value advances MRG32k3a."""
        return 1

    def _request(
        self, rng: Any, shape: ShapeLike, dtype: DTypeLike, method: str | None
    ) -> tuple[Shape, DType, str]:
        """Check a call to `sample`; the shape returned includes the batch shape."""
        shape, dtype = as_shape(shape) + self.batch_shape, self._dtype(dtype)
        check_size(shape + self.event_shape)
        method = self.methods[0] if method is None else method
        if method not in self.methods:
            raise ValueError(
                f"{type(self).__name__} has no method {method!r}; "
                f"choose from {', '.join(map(repr, self.methods))}"
            )
        self._check_request(dtype, method)
        if dtype == FLOAT32 and default_float() == FLOAT64 and not self._discrete:
            self._check_in_float32()
        chosen = self._method(method)
        per_value = chosen.uniforms if isinstance(chosen, Kernel) else self._positions
        check_before(rng, math.prod(shape) * per_value)
        return shape, dtype, method

    def _run(self, rng: Any, shape: Shape, dtype: DType, method: str) -> tuple[Array, Any]:
        values, later = _sample(self, rng, shape, dtype, method)
        check_after(later)
        self._check_values(values, rng, shape, dtype)
        return values, later

    def _check_in_float32(self) -> None:
        with np.errstate(over="ignore"):
            narrow = on_host(self)._cast(FLOAT32)
        try:
            narrow._check()
        except ValueError as error:
            raise ValueError(f"in float32, {error}") from None

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype, integers=self._discrete)

    def _check_request(self, dtype: DType, method: str) -> None:
        """Refuse concrete parameters that this dtype or method cannot serve."""

    def _check_values(self, values: Array, rng: Any, shape: Shape, dtype: DType) -> None:
        """Raise for failures that only show in a finished draw."""

    def _method(self, name: str) -> Method:
        return self._methods[name]

    def _rejecting(self, name: str) -> Method:
        """The part of a method whose attempts are counted."""
        return self._method(name)

    def _proposal(self) -> Kernel:
        """A kernel for one point of shape `batch_shape + event_shape`, for `AcceptReject`."""
        raise TypeError(f"{type(self).__name__} cannot be a proposal")

    def _log_prob(self, x: Array) -> Array:
        """`log_prob` for float64 arguments, in 64-bit mode."""
        raise NotImplementedError

    def _guarded(self) -> Any:
        """The same law, refusing any derivative of a draw or a quantile that would be wrong."""
        return self

    def _with_fixed_support(self) -> Any:
        """The same law, refusing the derivatives that a likelihood ratio cannot see."""
        fields = {}
        for name in self._children:
            value = getattr(self, name)
            if isinstance(value, Distribution):
                fields[name] = value._with_fixed_support()
            elif name in self._support_parameters:
                reason = f"the score function is biased in {name}, which moves the support"
                fields[name] = undifferentiable(value, reason, "Differentiate through sample")
        return self._replace(**fields)

    def _log_weight(self, x: Array) -> Array:
        return self.log_prob(x)

    def _draw(self, rng: Any, shape: Shape, dtype: DType, method: str) -> tuple[Array, Any]:
        chosen = self._method(method)
        if isinstance(chosen, Kernel):
            return draw(chosen, self, rng, shape, dtype)
        return chosen(self, rng, shape, dtype)

    def _evaluate(self, formula: str, **points: ArrayLike) -> Array:
        """Call the named method on float64 values, and round to the default float."""
        convert = as_exact if self._discrete else as_real
        return _evaluate(self, formula, *(convert(name, x) for name, x in points.items()))

    def _mean(self) -> Array:
        raise NotImplementedError

    def _variance(self) -> Array:
        raise NotImplementedError


@partial(jax.jit, static_argnums=(2, 3, 4))
def _sample(law: Distribution, rng: Any, shape: Shape, dtype: DType, method: str) -> Any:
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return using(rng, lambda generator: law._guarded()._draw(generator, shape, dtype, method))


@partial(jax.jit, static_argnums=1)
def _evaluate(law: Distribution, formula: str, *points: Array) -> Array:
    dtype = default_float()

    def evaluate(law: Distribution, *points: Array) -> Array:
        valid, law = law._valid(), law._cast(FLOAT64)
        value = getattr(law, formula)(*(x.astype(FLOAT64) for x in points))
        shape = jnp.broadcast_shapes(jnp.shape(value), law.batch_shape)
        return jnp.broadcast_to(value * jnp.where(valid, 1, jnp.nan), shape).astype(dtype)

    return (law._guarded() if formula in ("_icdf", "_isf") else law)._pointwise(evaluate, *points)
