"""Read JAX's own lowering of a function back as JAX code, made of elementary operations only."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.mlir import ir, passmanager
from jax.extend.mlir.dialects import stablehlo

from ..platforms import WITHOUT_LIBRARIES
from ..types import Array

stablehlo.register_stablehlo_passes()

_ELEMENTWISE: dict[str, Callable[..., Array]] = {
    **{name: getattr(lax, name) for name in ("abs", "add", "atan2", "ceil", "clamp", "floor")},
    **{
        name: getattr(lax, name) for name in ("is_finite", "log", "rsqrt", "select", "sign", "sqrt")
    },
    **{name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "xor", "not")},
    **{name: getattr(lax, name) for name in ("shift_right_logical", "shift_right_arithmetic")},
    **{"shift_left": lax.shift_left, "subtract": lax.sub, "multiply": lax.mul, "divide": lax.div},
    **{"remainder": lax.rem, "negate": lax.neg, "power": lax.pow, "maximum": lax.max},
    **{"minimum": lax.min, "exponential": lax.exp, "exponential_minus_one": lax.expm1},
    **{"log_plus_one": lax.log1p, "sine": lax.sin, "cosine": lax.cos, "tan": lax.tan},
    **{"tanh": lax.tanh, "round_nearest_afz": lax.round, "round_nearest_even": jnp.round},
    **{"count_leading_zeros": lax.clz, "popcnt": lax.population_count},
    **{"exp2": lax.exp2, "log2": jnp.log2},
    "logistic": lambda x: 1 / (1 + lax.exp(-x)),
}


def _is_key(x: Any) -> bool:
    return bool(jnp.issubdtype(x.dtype, jax.dtypes.prng_key))


def as_lowered(function: Callable[..., Any], *args: Array) -> list[Array]:
    """The leaves of `function(*args)`. It raises NotImplementedError for a step that it lacks."""
    types = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in args]
    traced = jax.jit(function, keep_unused=True).trace(*types)
    module: Any = traced.lower(lowering_platforms=(WITHOUT_LIBRARIES,)).compiler_ir()
    with module.context:
        expand = "builtin.module(func.func(chlo-legalize-to-stablehlo))"
        passmanager.PassManager.parse(expand).run(module.operation)
        words = [jax.random.key_data(x) if _is_key(x) else x for x in args]
        results = _Module(module).call("main", words)
    return [
        jax.random.wrap_key_data(x, dtype=like.dtype) if _is_key(like) else x
        for x, like in zip(results, jax.tree.leaves(traced.out_info), strict=True)
    ]


def _type_of(value: Any) -> jax.ShapeDtypeStruct:
    tensor = ir.RankedTensorType(value.type)
    name = str(tensor.element_type)
    if not (found := re.fullmatch(r"(u?i|f)(\d+)", name)):
        raise NotImplementedError(name)
    dtype = bool if name == "i1" else f"{found[1][0]}{int(found[2]) // 8}"
    return jax.ShapeDtypeStruct(tuple(tensor.shape), np.dtype(dtype))


def _constant(attribute: Any, result: jax.ShapeDtypeStruct) -> Array:
    dense = ir.DenseElementsAttr(attribute)
    if not dense.is_splat:
        return jnp.asarray(np.array(dense).reshape(result.shape), result.dtype)
    only: Any = dense.get_splat_value()
    return lax.full(result.shape, np.asarray(only.value).astype(result.dtype))


def _compared(direction: str, total: bool, x: Array, y: Array) -> Array:
    def rank(x: Array) -> Array:
        bits = x.view(f"i{x.dtype.itemsize}")
        return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)

    return getattr(lax, direction.lower())(*(map(rank, (x, y)) if total else (x, y)))


def _gathered(attributes: Any, operand: Array, indices: Array) -> Array:
    given = stablehlo.GatherDimensionNumbers(attributes["dimension_numbers"])
    fields = "offset_dims", "collapsed_slice_dims", "start_index_map", "operand_batching_dims"
    numbers = [tuple(getattr(given, x)) for x in (*fields, "start_indices_batching_dims")]
    sizes = tuple(attributes["slice_sizes"])
    return lax.gather(operand, indices, lax.GatherDimensionNumbers(*numbers), sizes, mode="clip")


class _Module:
    def __init__(self, module: Any) -> None:
        self._functions = ir.SymbolTable(module.operation)

    def call(self, name: str, args: Sequence[Array]) -> list[Array]:
        return self._region(self._functions[name].regions[0], {}, *args)

    def _region(self, region: Any, outer: dict[Any, Array], *args: Array) -> list[Array]:
        (block,) = region.blocks
        known = outer | dict(zip(block.arguments, args, strict=True))
        *steps, last = (x.operation for x in block.operations)
        for step in steps:
            inner = [partial(self._region, x, known) for x in step.regions]
            found = self._step(step, inner, [known[x] for x in step.operands])
            known.update(zip(step.results, jax.tree.leaves(found), strict=True))
        return [known[x] for x in last.operands]

    def _step(self, step: Any, inner: Sequence[Callable[..., Any]], x: list[Array]) -> Any:
        name, given = step.name.partition(".")[2], step.attributes
        if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](*x)
        result = _type_of(step.results[0])
        match name:
            case "call":
                return self.call(given["callee"].value, x)
            case "composite":
                return self.call(given["decomposition"].value, x)
            case "while":
                return lax.while_loop(lambda c: inner[0](*c)[0], lambda c: inner[1](*c), x)
            case "case":
                return lax.switch(x[0], inner)
            case "sharding_constraint" | "optimization_barrier":
                return x
            case "constant":
                return _constant(given["value"], result)
            case "compare":
                direction = stablehlo.ComparisonDirectionAttr(given["comparison_direction"]).value
                total = "compare_type" in given and "TOTALORDER" in str(given["compare_type"])
                return _compared(direction, total, *x)
            case "convert":
                return lax.convert_element_type(x[0], result.dtype)
            case "bitcast_convert":
                return lax.bitcast_convert_type(x[0], result.dtype)
            case "reshape":
                return x[0].reshape(result.shape)
            case "transpose":
                return x[0].transpose(tuple(given["permutation"]))
            case "broadcast_in_dim":
                return lax.broadcast_in_dim(
                    x[0], result.shape, tuple(given["broadcast_dimensions"])
                )
            case "iota":
                return lax.broadcasted_iota(
                    result.dtype, result.shape, given["iota_dimension"].value
                )
            case "concatenate":
                return lax.concatenate(x, given["dimension"].value)
            case "slice":
                bounds = (tuple(given[k]) for k in ("start_indices", "limit_indices", "strides"))
                return lax.slice(x[0], *bounds)
            case "dynamic_slice":
                return lax.dynamic_slice(x[0], x[1:], result.shape, allow_negative_indices=False)
            case "dynamic_update_slice":
                return lax.dynamic_update_slice(x[0], x[1], x[2:], allow_negative_indices=False)
            case "gather":
                return _gathered(given, *x)
            case "reduce" if len(x) == 2:
                return lax.reduce(
                    x[0], x[1], lambda a, b: inner[0](a, b)[0], tuple(given["dimensions"])
                )
        raise NotImplementedError(step.name)
