"""A user's density, predicate or rate: a function from one point to one number."""

import operator
import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays.batches import for_each_member
from ..arrays.words import to_words
from ..tracing.concrete import is_traced
from ..tracing.derivatives import moving, straight_through, undifferentiable, without_slope
from ..tracing.extension.closure import Closure, LocalClosure
from ..tracing.extension.dataflow import inputs_at_jumps
from ..tracing.extension.features import unsupported, uses
from ..tracing.pytree import Pytree
from ..tracing.substitution import with_some
from ..tracing.types import (
    FLOAT32,
    FLOAT64,
    Array,
    ArrayLike,
    DType,
    Numeric,
    Shape,
    in_float64,
    x64_enabled,
)
from .args import Args, as_arguments

Function = Callable[..., ArrayLike]

KINK_ADVICE = "Write kinks with abs, maximum or minimum, and moving ends with box or Truncated"


def _on_host(number: Any) -> Numeric:
    return np.asarray(number, jax.dtypes.canonicalize_dtype(type(number)))


def _kept_whole(constant: Array) -> Numeric:
    """A constant as words if it is float64, which with x64 off JAX would round at a boundary."""
    if x64_enabled() or is_traced(constant) or constant.dtype != FLOAT64:
        return constant
    values = np.asarray(constant)
    with np.errstate(over="ignore"):
        exact = np.array_equal(values.astype(FLOAT32), values, equal_nan=True)
    return values if exact else to_words(values)


@jax.custom_jvp
def _by_reverse_mode(closure: Closure, x: Array) -> Array:
    """A custom_vjp refuses our forward mode. The result is one number, so its gradient serves."""
    return closure(x)


@partial(_by_reverse_mode.defjvp, symbolic_zeros=True)
def _by_reverse_mode_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (leaves, structure), directions = jax.tree.flatten(primals), jax.tree.leaves(tangents)
    chosen = moving(directions)
    function = with_some(
        lambda leaves: operator.call(*jax.tree.unflatten(structure, leaves)), leaves, chosen
    )
    value = _by_reverse_mode(*primals)
    slopes = jax.vjp(function, *(leaves[i] for i in chosen))[1](jnp.ones_like(value))
    terms = ((slope * directions[i]).sum() for slope, i in zip(slopes, chosen, strict=True))
    return value, sum(terms, jnp.zeros_like(value)).astype(value.dtype)


class TracedFunction(Pytree):
    """A user's function as a pytree. Only the object first built keeps it alive, for pickling."""

    _children = ("closure",)
    _static = ("role", "shape", "dtype", "_args")
    closure: Closure
    role: str
    shape: Shape
    dtype: DType
    # The structure of the args, which are the last of the constants.
    _args: Any

    def __init__(self, role: str, function: Any, shape: Shape, dtype: DType, args: Args) -> None:
        if not callable(function):
            raise TypeError(f"{role} must be a function of one point, got {function!r:.80}")

        def one_number(x: Array, *args: Any) -> Array:
            value = jnp.asarray(function(x, *(in_float64(args) if dtype == FLOAT64 else args)))
            if value.size != 1:
                raise ValueError(
                    f"{role} must give one number for a point of shape {shape}, "
                    f"but gave shape {value.shape}; for a batch of laws, use jax.vmap"
                )
            return value.reshape(())

        args = as_arguments(args, _on_host)
        try:
            with jax.enable_x64(x64_enabled() or dtype == FLOAT64):
                closure = LocalClosure(
                    one_number, jax.ShapeDtypeStruct(shape, dtype), args, function
                )
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"{role} must be written with jax.numpy: use jnp functions in place of math, "
                "NumPy or SciPy, and jnp.where in place of if"
            ) from error
        if feature := unsupported(closure.trace.jaxpr, x64_enabled()):
            raise TypeError(f"{role} cannot use {feature}")
        closure = closure._replace(constants=list(map(_kept_whole, closure.constants)))
        self._set(closure=closure, role=role, shape=shape, dtype=dtype)
        self._set(_args=jax.tree.structure(args), _function=function)

    @classmethod
    def in_float64(cls, role: str, function: Function, args: Args, batch: Shape = ()) -> Self:
        """A function of one float64 number, whatever JAX's mode, with its leaves repeated over a
        batch."""
        traced = cls(role, function, (), FLOAT64, args)
        return traced._replace(closure=for_each_member(traced.closure, batch))

    def _traces(self) -> tuple[Any, ...]:
        return self.closure._traces()

    def __call__(self, x: Numeric, precise_slopes: bool = False) -> Array:
        """The function at each point of an array whose last axes are `shape`."""
        at: Any = partial(self.closure, precise_slopes=precise_slopes)
        if uses(self.closure.trace.jaxpr, "custom_vjp"):
            at = partial(_by_reverse_mode, self.closure)
        for _ in range(x.ndim - len(self.shape)):
            at = partial(lax.map, at) if self.closure.calls_back else jax.vmap(at)
        return at(x.astype(self.dtype))

    def with_slope(self, x: Array) -> tuple[Array, Array]:
        """The values and slopes of a function of one number, in float64."""
        x = x.astype(FLOAT64)
        return jax.jvp(
            lambda x: self(x, precise_slopes=True).astype(FLOAT64), (x,), (jnp.ones_like(x),)
        )

    def __repr__(self) -> str:
        return self.closure.trace.name

    def __reduce__(self) -> Any:
        closure, trace = self.closure, self.closure.trace
        if (function := vars(self).get("_function", trace.function())) is None:
            raise pickle.PicklingError(
                f"the {self.role} of this law no longer exists, so cannot be pickled"
            )
        inputs = trace.jaxpr.invars[len(closure.constants) - self._args.num_leaves : -1]
        args = self._args.unflatten([np.zeros(x.aval.shape, x.aval.dtype) for x in inputs])
        arguments = self.role, function, self.shape, self.dtype, args
        expected = jax.__version__, closure.digest(constants=False)
        return _traced_again, (arguments, trace.x64, closure.constants, *expected)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def _at_jumps(self) -> list[Array]:
        found = inputs_at_jumps(self.closure)
        return [x for i, x in enumerate(self.closure.constants) if i in found]

    def across_jumps(self, jumps: Array) -> Array:
        """0, whose slope in whatever moves a jump is NaN if there are any."""
        moving = [x.sum().astype(FLOAT32) for x in self._at_jumps() if x.dtype.kind == "f"]
        total = straight_through(sum(moving, jnp.float32(0)), jnp.float32(0))
        return without_slope(jumps, 0 * total)

    def with_fixed_jumps(self, advice: str) -> Self:
        """Refuse derivatives in a constant that meets the point in a comparison or a rounding."""
        found = inputs_at_jumps(self.closure)
        reason = (
            f"there is no derivative in a value that {self} compares with its argument, since "
            "that may move a jump, which a likelihood ratio would miss too"
        )
        constants = [
            undifferentiable(x, reason, advice) if i in found else x
            for i, x in enumerate(self.closure.constants)
        ]
        return self._replace(closure=self.closure._replace(constants=constants))


def _traced_again(
    arguments: Any, x64: bool, constants: list[Array], version: str, expected: str
) -> TracedFunction:
    with jax.enable_x64(x64):
        function = TracedFunction(*arguments)
    # Another JAX prints the same program differently.
    if version == jax.__version__ and function.closure.digest(constants=False) != expected:
        raise pickle.UnpicklingError(f"{function} is no longer the function that was pickled")
    return function._replace(closure=function.closure._replace(constants=constants))


def raise_first(messages: Sequence[str], places: Any) -> None:
    """`places` has, on its last axis, where a function has each of these faults, or NaN."""
    for message, found in zip(messages, np.moveaxis(places, -1, 0), strict=True):
        if not np.isnan(found).all():
            raise ValueError(message.format(np.nanmin(found)))
