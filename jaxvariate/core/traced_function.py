"""A user's density, predicate or rate: a function from one point to one number."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

from .derivatives import undifferentiable
from .extension.closure import Closure
from .pytree import Pytree
from .types import Array, DType, Shape

_ROUNDINGS = {lax.sign_p, lax.floor_p, lax.ceil_p, lax.round_p, lax.rem_p}
# These test for single values, which have no probability.
_GUARDS = {lax.eq_p, lax.ne_p, lax.is_finite_p, lax.bitcast_convert_type_p}


class TracedFunction(Pytree):
    _children = ("closure",)
    _static = ("name", "shape", "dtype")
    closure: Closure
    name: str
    shape: Shape
    dtype: DType

    def __init__(
        self, role: str, function: Callable[[Any], Any], shape: Shape, dtype: DType
    ) -> None:
        if not callable(function):
            raise TypeError(f"{role} must be a function of one point, got {function!r:.80}")

        def one_number(x: Array) -> Array:
            value = jnp.asarray(function(x))
            if value.size != 1:
                raise ValueError(
                    f"{role} must give one number for a point of shape {shape}, "
                    f"but gave shape {value.shape}"
                )
            return value.reshape(())

        try:
            closure = Closure(one_number, jax.ShapeDtypeStruct(shape, dtype))
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"{role} must be written with jax.numpy: use jnp functions in place of math, "
                "NumPy or SciPy, and jnp.where in place of if"
            ) from error
        name = getattr(function, "__name__", type(function).__name__)
        self._set(closure=closure, name=name, shape=shape, dtype=dtype)

    def __call__(self, x: Array) -> Array:
        """The function at each point of an array whose last axes are `shape`."""
        at: Any = self.closure.__call__
        for _ in range(x.ndim - len(self.shape)):
            at = jax.vmap(at)
        return at(x.astype(self.dtype))

    def __repr__(self) -> str:
        return self.name

    def with_fixed_jumps(self, advice: str) -> Self:
        """Refuse derivatives in a constant that meets the point in a comparison or a rounding."""
        point, found = len(self.closure.constants), set[int]()
        _follow(self.closure.program.jaxpr, [{i} for i in range(point + 1)], point, found)
        reason = (
            f"there is no derivative in a value that {self.name} compares with its argument, since "
            "that may move a jump, which jaxvariate.score_function would miss too"
        )
        constants = [
            undifferentiable(x, reason, advice) if i in found else x
            for i, x in enumerate(self.closure.constants)
        ]
        return self._replace(closure=self.closure._replace(constants=constants))


def _may_jump(eqn: Any) -> bool:
    """Whether it rounds, or makes a flag or an integer from a real number."""
    inputs, outputs = (
        [jnp.issubdtype(x.aval.dtype, jnp.inexact) for x in side]
        for side in (eqn.invars, eqn.outvars)
    )
    return eqn.primitive in _ROUNDINGS or (
        any(inputs) and not all(outputs) and eqn.primitive not in _GUARDS
    )


def _follow(jaxpr: Any, inputs: list[set[int]], point: int, found: set[int]) -> list[set[int]]:
    """Which inputs reach each output; add to `found` those that reach a jump with `point`."""
    reached = dict(zip(jaxpr.invars, inputs, strict=True))

    def of(x: Any) -> set[int]:
        return set() if isinstance(x, core.Literal) else reached.get(x, set())

    for eqn in jaxpr.eqns:
        sources, inner = list(map(of, eqn.invars)), list(core.jaxprs_in_params(eqn.params))
        every = set[int]().union(*sources)
        outputs = [every] * len(eqn.outvars)
        if _may_jump(eqn) and not inner and point in every:
            found |= every
        elif eqn.primitive.name in ("jit", "pjit"):
            outputs = _follow(inner[0], sources, point, found)
        elif not eqn.primitive.name.startswith(("custom_", "jaxvariate_")):
            for body in inner:
                _follow(body, [every] * len(body.invars), point, found)
        reached.update(zip(eqn.outvars, outputs, strict=True))
    return list(map(of, jaxpr.outvars))
