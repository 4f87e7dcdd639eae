"""Join each product with the one sum that reads it, as XLA does for a CPU and not for a GPU.

That saves a GPU a fifth of a draw's instructions, and rounds as a CPU does.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import mlir

from ..types import FLOAT32, FLOAT64, Array

_multiply_add_p = core.Primitive("jaxvariate_multiply_add")


@_multiply_add_p.def_abstract_eval
def _result_type(*inputs: Any, result: Any, signs: tuple[int, int]) -> Any:
    return result


def _multiply_add(a: Array, b: Array, c: Array, *, result: Any, signs: tuple[int, int]) -> Array:
    a, c = (x if sign > 0 else -x for x, sign in zip((a, c), signs, strict=True))
    return lax.fmuladd(*(jnp.broadcast_to(x, result.shape) for x in (a, b, c)))  # type: ignore[attr-defined]


mlir.register_lowering(_multiply_add_p, mlir.lower_fun(_multiply_add, multiple_results=False))


def joining_products(jaxpr: Any) -> Callable[[Any], Any]:
    """The change to make to each equation of this jaxpr. Before JAX 0.12.1 there is none."""
    read = [*(x for eqn in jaxpr.eqns for x in eqn.invars), *jaxpr.outvars]
    readers = Counter(map(id, read))
    products = {
        id(eqn.outvars[0]): eqn
        for eqn in jaxpr.eqns
        if eqn.primitive is lax.mul_p and readers[id(eqn.outvars[0])] == 1
    }

    def joined(eqn: Any) -> Any:
        if eqn.primitive not in (lax.add_p, lax.sub_p) or not hasattr(lax, "fmuladd"):
            return eqn
        result, signs = eqn.outvars[0].aval, (1, 1 if eqn.primitive is lax.add_p else -1)
        for own, other in ((0, 1), (1, 0)):
            product = products.get(id(eqn.invars[own]))
            if product and _can_join(product, result):
                params = {"result": result, "signs": (signs[own], signs[other])}
                inputs = [*product.invars, eqn.invars[other]]
                return eqn.replace(primitive=_multiply_add_p, invars=inputs, params=params)
        return eqn

    return joined


def _can_join(product: Any, result: Any) -> bool:
    """A smaller product is worked out once for many sums, so it stays apart."""
    return (
        result.dtype in (FLOAT32, FLOAT64)
        and product.outvars[0].aval.shape == result.shape
        and all(x.aval.dtype == result.dtype for x in product.invars)
    )
