"""Run a function in 64-bit mode whatever the caller's setting, under every transformation.

A plain `with jax.enable_x64()` covers tracing only. JAX traces again when it batches,
differentiates and lowers, by then outside the scope, and silently narrows or fails. The
primitive here holds the function and re-enters the scope in each of those rules.

To the rest of a program it is one operation on one device's data. The function sees no mesh;
each result varies over devices, or is mapped, exactly when an input that it reads is.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from ..meshes import also_varying, gathered, like, on_shards, spec_of, varying_axes
from ..platforms import LOWERINGS, Platform, platform, tracing_for
from ..substitution import with_some
from ..types import Array
from . import fusion
from .program import Program
from .scope import x64_scope

_in_x64_p = core.Primitive("jaxvariate_in_x64")
_in_x64_p.multiple_results = True


def in_x64(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)` with 64-bit types available inside.

    Tracers must come in through `args`. With x64 off, results must be at most 32 bits wide;
    `to_words` carries a 64-bit value across. Sharded arguments are gathered, unless a `vmap`
    maps the sharded axis. `function` is called again when a program is lowered for another
    platform, so nothing that it closes over may change.
    """
    leaves, structure = jax.tree.flatten(args)
    result_structure = []

    def flat(*inputs: Array) -> list[Array]:
        outputs, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, inputs)))
        result_structure.append(shape)
        return outputs

    outputs = _bind(flat, [gathered(jnp.asarray(leaf)) for leaf in leaves])
    return jax.tree.unflatten(result_structure[0], outputs)


def _bind(function: Callable[..., Sequence[Array]], inputs: Sequence[Array]) -> list[Array]:
    return _in_x64_p.bind(*inputs, program=Program(function, inputs))


@_in_x64_p.def_impl
def _run(*inputs: Array, program: Program) -> list[Array]:
    # To find a NaN, JAX would run this again step by step, and so come back here for ever.
    with jax.enable_x64(True), jax.disable_jit(False), jax.debug_nans(False), jax.debug_infs(False):
        return jax.jit(partial(_in_x64_p.bind, program=program))(*inputs)


@_in_x64_p.def_effectful_abstract_eval
def _result_types(*inputs: Any, program: Program) -> tuple[list[Any], Any]:
    outputs, effects = list(program.first.out_avals), program.first.effects
    meshes = [jax.sharding.get_abstract_mesh(), *(x.sharding.mesh for x in inputs)]
    mesh = next((mesh for mesh in meshes if not mesh.empty), None)
    if mesh is None:
        return outputs, effects
    # A user's function may ask for its place on the mesh.
    named = frozenset(getattr(effect, "name", None) for effect in effects) & set(mesh.manual_axes)

    def typed(out: Any, used: frozenset[int]) -> Any:
        varying = named.union(*(inputs[i].manual_axis_type.varying for i in used))
        # A user's function is traced off the mesh, though it may close over a value that is on it.
        varying &= set(meshes[0].manual_axes)
        return out.update(
            sharding=NamedSharding(mesh, PartitionSpec()),
            manual_axis_type=out.manual_axis_type.update(varying=varying),
        )

    return list(map(typed, outputs, program.sources)), effects


def _as_int64(value: Any) -> Any:
    wanted = mlir.ir.RankedTensorType.get([], mlir.ir.IntegerType.get_signless(64))
    return value if value.type == wanted else stablehlo.convert(wanted, value)


def _automatic_devices(context: Any) -> int:
    """The devices among which XLA will split the program, which only the lowering knows."""
    if tracing_for.value:  # Nested in another `in_x64`, where types do not show the mesh.
        return int(tracing_for.value.devices)
    meshes = [x.sharding.mesh for x in context.avals_out if not x.sharding.mesh.empty]
    if meshes:
        return math.prod(meshes[0].shape[name] for name in meshes[0].auto_axes)
    return int(getattr(context.module_context.axis_context, "num_devices", 1))


def _lower(target: Platform, context: Any, *inputs: Any, program: Program) -> Any:
    plain = [jax.core.ShapedArray(x.shape, x.dtype) for x in program.inputs]
    inner = context.replace(avals_in=plain)
    sizes = [_as_int64(x) for x in context.dim_var_values]
    if sizes != list(context.dim_var_values):
        # Under export every function takes the symbolic sizes, as the mode's default integer. So
        # none that was lowered outside the scope can be reused inside.
        module = context.module_context.replace(lowering_cache={}, cached_primitive_lowerings={})
        inner = inner.replace(dim_var_values=tuple(sizes), module_context=module)
    with x64_scope(target._replace(devices=_automatic_devices(context))):
        outputs = fusion.lower(inner, inputs, program.traced())
    context.set_tokens_out(inner.tokens_out)
    return outputs


def _over_members(program: Program, axes: Any, out_axes: Any, *inputs: Array) -> list[Array]:
    """`vmap`. A thread takes generators in turn, so each draw loops only as long as it must."""
    places = [i for i, axis in enumerate(axes) if axis is not None]
    words = (inputs[i].dtype == jnp.uint32 and inputs[i].size for i in places)
    if platform().in_thread and any(words):
        own = {i: jnp.moveaxis(inputs[i], axes[i], 0) for i in places}
        found = lax.map(lambda some: program(*(dict(enumerate(inputs)) | some).values()), own)
    elif platform().cheap_control or inputs[places[0]].shape[axes[places[0]]] == 0:
        return jax.vmap(program.__call__, axes, out_axes)(*inputs)
    else:  # A kernel's results seem to depend on all its inputs, even where a CPU's do not.
        found = jax.vmap(program.__call__, axes)(*inputs)
    return [x[0] if axis is None else x for x, axis in zip(found, out_axes, strict=True)]


def _batch(axis: Any, inputs: Sequence[Array], axes: Any, *, program: Program) -> Any:
    out_axes = [0 if any(axes[i] is not None for i in used) else None for used in program.sources]
    if all(dim is None for dim in axes):
        return _in_x64_p.bind(*inputs, program=program), out_axes

    def mapped(*inputs: Array) -> list[Array]:
        return _bind(partial(_over_members, program, tuple(axes), out_axes), inputs)

    shards = [(x, dim) for x, dim in zip(inputs, axes, strict=True) if dim is not None]
    shards = [(x, spec_of(x)[dim]) for x, dim in shards if spec_of(x)[dim] is not None]
    if not shards:
        return mapped(*inputs), out_axes
    array, names = shards[0]

    def spec(dim: int | None) -> PartitionSpec:
        return PartitionSpec() if dim is None else PartitionSpec(*[None] * dim, names)

    mesh = jax.typeof(array).sharding.mesh
    outputs = on_shards(mapped, mesh, inputs, tuple(map(spec, axes)), list(map(spec, out_axes)))
    return outputs, out_axes


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, program: Program) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    count = len(primals)
    real = [
        i
        for i, out in enumerate(program.first.out_avals)
        if jnp.issubdtype(out.dtype, jnp.floating)
    ]

    def push(*args: Array) -> list[Array]:
        function = with_some(lambda args: program(*args), args[:count], moving)
        pushed = jax.jvp(function, tuple(args[i] for i in moving), args[count:])[1]
        return [pushed[i] for i in real]

    outputs = _in_x64_p.bind(*primals, program=program)
    pushed = dict(zip(real, _bind(push, [*primals, *(tangents[i] for i in moving)]), strict=True))
    return outputs, [
        like(pushed[i], jax.typeof(out))
        if i in pushed and not program.sources[i].isdisjoint(moving)
        else ad.Zero(jax.typeof(out).to_tangent_aval())
        for i, out in enumerate(outputs)
    ]


def _transpose(cotangents: Sequence[Any], *inputs: Any, program: Program) -> list[Any]:
    order = range(len(inputs))
    linear = [i for i in order if ad.is_undefined_primal(inputs[i])]
    known = [i for i in order if i not in linear]

    def pull(given: list[int], *args: Array) -> list[Array]:
        point = dict(zip(known, args, strict=False))

        def function(args: list[Array]) -> list[Array]:
            outputs = program(*args)
            return [outputs[i] for i in given]

        origin = [jnp.zeros(program.inputs[i].shape, program.inputs[i].dtype) for i in linear]
        back = jax.vjp(with_some(function, list(map(point.get, order)), linear), *origin)[1]
        return list(back(list(args[len(known) :])))

    # Results that vary over different devices are summed over different ones.
    groups: dict[frozenset[Any], list[int]] = {}
    for i, cotangent in enumerate(cotangents):
        if type(cotangent) is not ad.Zero:
            groups.setdefault(varying_axes(cotangent), []).append(i)
    totals: dict[int, Array] = {}
    for varying, given in groups.items():
        args = [*(inputs[i] for i in known), *(cotangents[i] for i in given)]
        for i, part in zip(linear, _bind(partial(pull, given), args), strict=True):
            if any(i in program.sources[out] for out in given):
                part = like(also_varying(part, varying), inputs[i].aval)
                totals[i] = totals[i] + part if i in totals else part
    return [totals.get(i) for i in order]


for _name, _target in LOWERINGS.items():
    mlir.register_lowering(_in_x64_p, partial(_lower, _target), platform=_name)
batching.fancy_primitive_batchers[_in_x64_p] = _batch
ad.primitive_jvps[_in_x64_p] = _jvp
ad.primitive_transposes[_in_x64_p] = _transpose
