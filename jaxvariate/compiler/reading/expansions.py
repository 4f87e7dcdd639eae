"""Operations that are written in terms of simpler ones, and so need no rule in C."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ...tracing.extension.loops import opened
from ...tracing.extension.scope import x64_scope
from ...tracing.extension.stablehlo import as_lowered
from ...tracing.platforms import THREAD
from ...tracing.types import Array
from ..graph import Refusal, is_key
from . import matrices, sorting

# For these, JAX's own lowering gives the steps, so their values are XLA's at every edge. The first
# are elementwise, and run one element at a time since several hold loops.
_SPECIAL_FUNCTIONS = {
    *("acos", "acosh", "asin", "asinh", "atan", "atanh", "cosh", "sinh", "erf_inv", "digamma"),
    *("polygamma", "zeta", "igamma", "igammac", "igamma_grad_a", "regularized_incomplete_beta"),
    *("bessel_i0e", "bessel_i1e", "random_gamma_grad", "acospi", "asinpi", "atanpi", "atan2pi"),
    *("cospi", "sinpi", "tanpi", "exp2m1", "log2p1"),
}
_LOWERED = {
    *("logistic", "one_minus_square", "polynomial", "mulhi", "tile"),
    *("eq_to", "lt_to", "le_to", "threefry2x32", "random_seed", "random_split"),
    *("random_fold_in", "random_bits", "random_gamma", "random_poisson"),
}


def _by_lowering(*args: Array, primitive: Any, **params: Any) -> list[Array]:
    try:
        return as_lowered(functools.partial(primitive.bind, **params), *args)
    except NotImplementedError as error:
        raise Refusal(f"needs {error}, which a kernel lacks") from None


def _element_by_element(*args: Array, **params: Any) -> list[Array]:
    shape = jnp.broadcast_shapes(*(x.shape for x in args))
    if not shape:
        return _by_lowering(*args, **params)
    flat = [jnp.broadcast_to(x, shape).ravel() for x in args]
    return [lax.map(lambda x: _by_lowering(*x, **params)[0], flat).reshape(shape)]


def _high_level(*args: Array, _prim: Any) -> Any:
    return _prim.expand(*jax.tree.unflatten(_prim.in_tree, args))


def _linear_solve(*args: Array, const_lengths: Any, jaxprs: Any) -> Any:
    start = const_lengths.matvec + const_lengths.vecmat
    constants = args[start : start + const_lengths.solve]
    return jax.core.eval_jaxpr(*opened(jaxprs.solve), *constants, *args[sum(const_lengths) :])


def _running_logsumexp(x: Array, *, axis: int, reverse: bool) -> Array:
    rows = jnp.moveaxis(x, axis, 0)
    start = jnp.full(rows.shape[1:], -jnp.inf, x.dtype)
    totals = lax.scan(
        lambda total, row: (jnp.logaddexp(total, row),) * 2, start, rows, reverse=reverse
    )
    return jnp.moveaxis(totals[1], 0, axis)


EXPANSIONS: dict[str, Callable[..., Any]] = {
    "sort": sorting.sort,
    "top_k": sorting.top_k,
    "cumlogsumexp": _running_logsumexp,
    "cholesky": matrices.cholesky,
    "triangular_solve": matrices.triangular_solve,
    "lu": matrices.lu,
    "custom_linear_solve": _linear_solve,
    "call_hi_primitive": _high_level,
    "jaxvariate_zeroed": jnp.zeros_like,
    **dict.fromkeys(_SPECIAL_FUNCTIONS, _element_by_element),
    **dict.fromkeys(_LOWERED, _by_lowering),
}


def expansion(eqn: Any) -> Any:
    """A closed jaxpr that does an equation's work, or None if it has no expansion."""
    for dtype in (x.aval.dtype for x in (*eqn.invars, *eqn.outvars)):
        if is_key(dtype) and _words_of(dtype) != 2:
            raise Refusal(f"takes a {dtype}, and a kernel serves only JAX's default kind of key")
    if eqn.primitive.name not in EXPANSIONS:
        return None
    types = tuple(jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in eqn.invars)
    return _traced(eqn.primitive, tuple(eqn.params.items()), types, eqn.ctx)


@functools.lru_cache(maxsize=8)
def _words_of(dtype: Any) -> int:
    return int(jax.eval_shape(jax.random.key_data, jax.ShapeDtypeStruct((), dtype)).size)


@functools.lru_cache(maxsize=512)
def _traced(primitive: Any, params: Any, types: tuple[Any, ...], context: Any) -> Any:
    function = EXPANSIONS[primitive.name]
    if function in (_by_lowering, _element_by_element):
        function = functools.partial(function, primitive=primitive)
    # The context may say which variant of Threefry was in use.
    with context.manager, x64_scope(THREAD):
        return jax.make_jaxpr(lambda *args: function(*args, **dict(params)))(*types)
