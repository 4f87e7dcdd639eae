"""Run a function in 64-bit mode whatever the caller's setting, under every transformation.

A plain `with jax.enable_x64()` covers tracing only. JAX traces again when it batches,
differentiates and lowers, by then outside the scope, and silently narrows or fails. The
primitive here holds the traced function and re-enters the scope in each of those rules.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from ..types import Array
from . import fusion


class _Wide(core.Primitive):
    multiple_results = True

    def is_high(self, *avals: Any, **params: Any) -> bool:
        # JAX's high-level operations in the program are expanded when it is lowered, in scope.
        return False


_wide_p = _Wide("jaxvariate_wide")


def wide(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)` with 64-bit types available inside.

    Tracers must come in through `args`. With x64 off, results must be at most 32 bits wide;
    `to_words` carries a 64-bit value across.
    """
    leaves, structure = jax.tree.flatten(args)
    result_structure = []

    def flat(*inputs: Array) -> list[Array]:
        outputs, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, inputs)))
        result_structure.append(shape)
        return outputs

    outputs = _bind(flat, [jnp.asarray(leaf) for leaf in leaves])
    return jax.tree.unflatten(result_structure[0], outputs)


@contextlib.contextmanager
def _scope() -> Iterator[None]:
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
    ):
        yield


def _bind(function: Callable[..., Sequence[Array]], inputs: Sequence[Array]) -> list[Array]:
    def plain(x: Array) -> jax.ShapeDtypeStruct:
        # Dropping the axes that x varies over spares inner loops shard_map's carry checks.
        sharding = jax.typeof(x).sharding
        explicit = any(axis is not None for axis in sharding.spec)
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding if explicit else None)

    with _scope():
        program = jax.make_jaxpr(function)(*map(plain, inputs))
    return _wide_p.bind(*inputs, program=program)


@_wide_p.def_impl
def _run(*inputs: Array, program: Any) -> list[Array]:
    with _scope():
        return jax.jit(core.jaxpr_as_fun(program))(*inputs)


@_wide_p.def_abstract_eval
def _result_types(*inputs: Any, program: Any) -> list[Any]:
    varying = frozenset().union(*(x.manual_axis_type.varying for x in inputs))
    if not varying:
        return list(program.out_avals)
    return [
        out.update(manual_axis_type=out.manual_axis_type.update(varying=varying))
        for out in program.out_avals
    ]


def _lower(context: Any, *inputs: Any, program: Any) -> Any:
    with _scope():
        return fusion.lower(context, inputs, program)


def _batch(axis: Any, inputs: Sequence[Array], axes: Any, *, program: Any) -> Any:
    if all(dim is None for dim in axes):
        outputs = _wide_p.bind(*inputs, program=program)
        return outputs, [None] * len(outputs)
    outputs = _bind(jax.vmap(core.jaxpr_as_fun(program), tuple(axes)), inputs)
    return outputs, [0] * len(outputs)


def _with_some(function: Callable[..., Any], args: Sequence[Any], chosen: list[int]) -> Any:
    """`function` as a function of the chosen arguments alone."""

    def partial(*values: Array) -> Any:
        replaced = dict(zip(chosen, values, strict=True))
        return function(*(replaced.get(i, arg) for i, arg in enumerate(args)))

    return partial


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, program: Any) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    real = [i for i, out in enumerate(program.out_avals) if jnp.issubdtype(out.dtype, jnp.floating)]

    def push(*args: Array) -> list[Array]:
        point, direction = args[: len(primals)], args[len(primals) :]
        function = _with_some(core.jaxpr_as_fun(program), point, moving)
        pushed = jax.jvp(function, tuple(point[i] for i in moving), direction)[1]
        return [pushed[i] for i in real]

    outputs = _wide_p.bind(*primals, program=program)
    pushed = dict(zip(real, _bind(push, [*primals, *(tangents[i] for i in moving)]), strict=True))
    zeros = [ad.Zero(jax.typeof(out).to_tangent_aval()) for out in outputs]
    return outputs, [pushed.get(i, zero) for i, zero in enumerate(zeros)]


def _transpose(cotangents: Sequence[Any], *inputs: Any, program: Any) -> list[Any]:
    linear = [i for i, x in enumerate(inputs) if ad.is_undefined_primal(x)]
    known = [i for i in range(len(inputs)) if i not in linear]

    def pull(*args: Array) -> list[Array]:
        point = dict(zip(known, args, strict=False))
        function = _with_some(core.jaxpr_as_fun(program), list(map(point.get, order)), linear)
        origin = [jnp.zeros(inputs[i].aval.shape, inputs[i].aval.dtype) for i in linear]
        return list(jax.vjp(function, *origin)[1](list(args[len(known) :])))

    order = range(len(inputs))
    pulled = _bind(pull, [*(inputs[i] for i in known), *map(ad.instantiate_zeros, cotangents)])
    by_position = {i: _sum_over_devices(x, inputs[i]) for i, x in zip(linear, pulled, strict=True)}
    return [by_position.get(i) for i in order]


def _sum_over_devices(cotangent: Array, of: Any) -> Array:
    """Inside shard_map, an input shared by devices gets the sum of their cotangents."""
    extra = jax.typeof(cotangent).manual_axis_type.varying - of.aval.manual_axis_type.varying
    return lax.psum(cotangent, tuple(extra)) if extra else cotangent


mlir.register_lowering(_wide_p, _lower)
batching.fancy_primitive_batchers[_wide_p] = _batch
ad.primitive_jvps[_wide_p] = _jvp
ad.primitive_transposes[_wide_p] = _transpose
