"""Rewrite a traced program so that XLA's CPU back end compiles it to few, vectorised loops.

XLA ends a loop at any division, root or exponential whose result is used twice, stores it, and
computes the cheap work before it again for each piece. A no-op between the result and its
users avoids that. Logarithms become the vectorisable ones of `elementary`. The rewrite happens
just before lowering, so no derivative ever sees it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import mlir

from ..platforms import platform
from ..types import Array
from .program import pruned, rewritten
from .scope import x64_scope

# Float64 forms that vectorise, by the primitive they stand for. `numerics` supplies them.
REPLACEMENTS: dict[Any, Any] = {}
_COSTLY = {
    *(lax.div_p, lax.sqrt_p, lax.rsqrt_p, lax.exp_p, lax.expm1_p, lax.pow_p, lax.tanh_p),
    *(lax.logistic_p, lax.erf_p, lax.integer_pow_p, lax.sin_p, lax.cos_p, lax.log_p, lax.log1p_p),
}

_fusible_p = core.Primitive("jaxvariate_fusible")


def _lower(context: Any, *inputs: Any, inner: Any, params: Any) -> Any:
    def compute(*args: Array) -> Array:
        value = inner.bind(*args, **dict(params))
        info = jnp.finfo(value.dtype)
        return lax.reduce_precision(value, info.nexp, info.nmant)

    if inner in REPLACEMENTS and context.avals_in[0].dtype == jnp.float64:
        argument = jax.ShapeDtypeStruct(context.avals_in[0].shape, jnp.float64)
        with x64_scope(platform()):
            return lower(context, inputs, jax.make_jaxpr(REPLACEMENTS[inner])(argument))
    return mlir.lower_fun(compute, multiple_results=False)(context, *inputs)


@_fusible_p.def_abstract_eval
def _result_type(*inputs: Any, inner: Any, params: Any) -> Any:
    return inner.abstract_eval(*inputs, **dict(params))[0]


mlir.register_lowering(_fusible_p, _lower)


def lower(context: Any, inputs: Any, program: Any) -> Any:
    """Lower a closed jaxpr inside another primitive's lowering rule."""
    program = pruned(program)
    function = core.jaxpr_as_fun(rewritten(program, _fusible) if platform().fences else program)
    return mlir.lower_fun(function, multiple_results=True)(context, *inputs)


def _fusible(eqn: Any) -> Any:
    if eqn.primitive not in _COSTLY or eqn.outvars[0].aval.dtype not in (jnp.float32, jnp.float64):
        return eqn
    params = {"inner": eqn.primitive, "params": tuple(eqn.params.items())}
    return eqn.replace(primitive=_fusible_p, params=params)
