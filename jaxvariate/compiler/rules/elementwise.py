"""Operations on single numbers, with XLA's meaning where C's differs or is undefined."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...tracing.types import FLOAT32, DType
from ..arrays import Elements, derived
from ..emitter import Emitter
from ..graph import Operation
from ..scalars import C_TYPES, Index, Scalar, is_known, text
from ..writer import Writer

_WORD, _WIDE = np.dtype("uint32"), np.dtype("uint64")


class Formula(NamedTuple):
    """C for each kind of number that an operation takes, as by NumPy's letters.

    In them T is the numbers' type, S and U are the signed and the unsigned type of its n bits, W is
    an unsigned type in which arithmetic wraps, and f ends the name of a function of a float.
    """

    by_kind: dict[str, str]
    # The same in NumPy, for known numbers of the kinds in `folded`.
    function: Callable[..., Any] | None = None
    folded: str = "biuf"


def _infix(sign: str, function: Any, kinds: str = "biuf") -> Formula:
    return Formula({kinds: f"{{0}} {sign} {{1}}"}, function)


def _wrapping(sign: str, function: Any, of_flags: str) -> Formula:
    plain = f"{{0}} {sign} {{1}}"
    wrapped = f"{{W}}({{0}}) {sign} {{W}}({{1}})"
    return Formula({"f": plain, "iu": wrapped, "b": f"{{0}} {of_flags} {{1}}"}, function, "iuf")


def _extreme(sign: str, name: str, function: Any) -> Formula:
    real = f"{{0}} != {{0}} || {{1}} != {{1}} ? {{0}} + {{1}} : {name}{{f}}({{0}}, {{1}})"
    return Formula({"biu": f"{{0}} {sign} {{1}} ? {{0}} : {{1}}", "f": real}, function)


def _library(name: str, function: Any = None, count: int = 1) -> Formula:
    return Formula({"f": f"{name}{{f}}({', '.join(f'{{{i}}}' for i in range(count))})"}, function)


FORMULAS = {
    "add": _wrapping("+", np.add, "|"),
    "add_any": _wrapping("+", np.add, "|"),
    "sub": _wrapping("-", np.subtract, "^"),
    "mul": _wrapping("*", np.multiply, "&"),
    "div": Formula(
        {
            "f": "{0} / {1}",
            "u": "{1} == 0 ? {T}(-1) : {0} / {1}",
            "i": "{1} == 0 ? {T}(-1) : {1} == -1 ? {T}(0 - {W}({0})) : {0} / {1}",
        },
        np.divide,
        "f",
    ),
    "rem": Formula(
        {
            "f": "fmod{f}({0}, {1})",
            "u": "{1} == 0 ? {0} : {0} % {1}",
            "i": "{1} == 0 ? {0} : {1} == -1 ? 0 : {0} % {1}",
        }
    ),
    "neg": Formula({"f": "-{0}", "iu": "0 - {W}({0})"}, np.negative),
    "abs": Formula({"f": "fabs{f}({0})", "i": "{0} < 0 ? 0 - {W}({0}) : {W}({0})"}, np.abs),
    "sign": Formula({"iuf": "{0} > 0 ? {T}(1) : {0} < 0 ? {T}(-1) : {0}"}),
    "max": _extreme(">", "fmax", np.maximum),
    "min": _extreme("<", "fmin", np.minimum),
    "eq": _infix("==", np.equal),
    "ne": _infix("!=", np.not_equal),
    "lt": _infix("<", np.less),
    "le": _infix("<=", np.less_equal),
    "gt": _infix(">", np.greater),
    "ge": _infix(">=", np.greater_equal),
    "and": Formula({"b": "{0} && {1}", "iu": "{0} & {1}"}, np.bitwise_and),
    "or": Formula({"b": "{0} || {1}", "iu": "{0} | {1}"}, np.bitwise_or),
    "xor": Formula({"b": "{0} != {1}", "iu": "{0} ^ {1}"}, np.bitwise_xor),
    "not": Formula({"b": "!{0}", "iu": "~{0}"}, np.invert),
    "shift_left": Formula({"iu": "{U}({1}) < {n} ? {W}({0}) << {1} : 0"}),
    "shift_right_logical": Formula({"iu": "{U}({1}) < {n} ? {U}({0}) >> {1} : 0"}),
    "shift_right_arithmetic": Formula({"iu": "{S}({0}) >> ({U}({1}) < {n} ? {1} : {n} - 1)"}),
    "population_count": Formula({"iu": "__popcll({U}({0}))"}),
    "clz": Formula({"iu": "__clzll({U}({0})) - (64 - {n})"}),
    "is_finite": Formula({"f": "fabs{f}({0}) < {infinity}"}, np.isfinite),
    "floor": _library("floor", np.floor),
    "ceil": _library("ceil", np.ceil),
    "sqrt": _library("sqrt", np.sqrt),
    **{name: _library(name) for name in ("rsqrt", "cbrt", "exp", "expm1", "log", "log1p")},
    **{name: _library(name) for name in ("sin", "cos", "tan", "tanh", "erf", "erfc", "lgamma")},
    **{name: _library(name) for name in ("exp2", "log2")},
    **{name: _library(name, count=2) for name in ("atan2", "nextafter", "pow")},
    **dict.fromkeys(("fma", "fmuladd"), _library("fma", count=3)),
    "round_to_even": _library("rint", np.rint),
    "round_away": _library("round"),
    "complex": Formula({"f": "Pair<{T}>({0}, {1})"}),
    "real": Formula({"c": "{0}.real"}),
    "imag": Formula({"c": "{0}.imag"}),
}


class Missing(Exception):
    """An operation has no formula for a type."""


@functools.lru_cache(maxsize=1024)
def _template(name: str, dtype: DType) -> Callable[..., str]:
    found = [x for kinds, x in FORMULAS[name].by_kind.items() if dtype.kind in kinds]
    if not found:
        raise Missing(dtype)
    n = 8 * dtype.itemsize
    words = {"T": C_TYPES[dtype], "S": f"i{n}", "U": f"u{n}", "W": f"u{max(n, 32)}", "n": n}
    infinity = dtype.kind == "f" and text(dtype.type(np.inf))
    return functools.partial(
        found[0].format, **words, f="f" * (dtype == FLOAT32), infinity=infinity
    )


def computed(c: Writer, name: str, dtype: DType, *x: Scalar, result: DType | None = None) -> Scalar:
    """A formula of numbers of one type. Its result has that type too, unless another is given."""
    formula, result = FORMULAS[name], dtype if result is None else result
    if formula.function and dtype.kind in formula.folded and all(map(is_known, x)):
        with np.errstate(all="ignore"):
            return result.type(formula.function(*x))
    if name in ("max", "min") and dtype.kind == "f" and is_known(x[0]):
        x = x[::-1]
    if name in ("max", "min") and dtype.kind == "f" and is_known(x[1]) and x[1] == x[1]:
        # One comparison, which a NaN fails.
        a, b = map(text, x)
        return c.let(dtype, f"{a} {'<=' if name == 'max' else '>='} {b} ? {b} : {a}")
    if name == "div" and dtype == FLOAT32 and is_known(x[0]) and x[0] == 1:
        # It skips the scaling of a huge divisor, whose reciprocal is flushed to 0 anyway.
        return c.let(dtype, f"__fdividef(1, {text(x[1])})")
    if (
        name == "mul"
        and dtype == _WIDE
        and all(y in c.words or (is_known(y) and y < 2**32) for y in x)
    ):
        return c.let(dtype, f"wide_product({', '.join(text(c.words.get(y, y)) for y in x)})")
    return c.let(result, _template(name, dtype)(*map(text, x)))


def converted(c: Writer, x: Scalar, given: DType, wanted: DType) -> Scalar:
    if given == wanted:
        return x
    if given.kind == "c":
        part = np.finfo(given).dtype
        real, imag = (computed(c, name, given, x, result=part) for name in ("real", "imag"))
        if wanted.kind == "b":
            raise Missing(given)
        if wanted.kind != "c":
            return converted(c, real, part, wanted)
        return c.let(wanted, f"{C_TYPES[wanted]}({real}, {imag})")
    if given.kind == "f" and wanted.kind in "iu":
        if given == FLOAT32 and wanted.itemsize == 4:  # The instruction has XLA's meaning.
            return c.let(wanted, f"__float2{'u' * (wanted.kind == 'u')}int_rz({text(x)})")
        least, most = (
            text(wanted.type(end)) for end in (np.iinfo(wanted).min, np.iinfo(wanted).max)
        )
        return c.let(wanted, f"truncated({text(x)}, {least}, {most})")
    if is_known(x):
        with np.errstate(all="ignore"):
            return x.astype(wanted)
    result = c.let(wanted, f"{C_TYPES[wanted]}({x})")
    if (given, wanted) == (_WORD, _WIDE):
        c.words[result] = x
    return result


def reinterpreted(c: Writer, x: Scalar, wanted: DType) -> Scalar:
    return x.view(wanted) if is_known(x) else c.let(wanted, f"bits<{C_TYPES[wanted]}>({x})")


def where(c: Writer, dtype: DType, flag: Scalar, if_true: Scalar, if_false: Scalar) -> Scalar:
    if is_known(flag) or text(if_true) == text(if_false):
        return if_true if flag else if_false
    return c.let(dtype, f"{flag} ? {text(if_true)} : {text(if_false)}")


def _plain(c: Writer, op: Operation, *x: Scalar) -> Scalar:
    return computed(c, op.name, op.inputs[0].dtype, *x, result=op.outputs[0].dtype)


def _in_the_results_type(c: Writer, op: Operation, *x: Scalar) -> Scalar:
    dtype = op.outputs[0].dtype
    given = (converted(c, y, value.dtype, dtype) for y, value in zip(x, op.inputs, strict=True))
    return computed(c, op.name, dtype, *given)


def _convert(c: Writer, op: Operation, x: Scalar) -> Scalar:
    return converted(c, x, op.inputs[0].dtype, op.outputs[0].dtype)


def _select(c: Writer, op: Operation, which: Scalar, *cases: Scalar) -> Scalar:
    dtype = op.outputs[0].dtype
    if op.inputs[0].dtype == bool:
        return where(c, dtype, which, cases[-1], cases[0])
    if is_known(which):
        return cases[min(max(int(which), 0), len(cases) - 1)]
    return c.select(dtype, which, cases)


def _clamp(c: Writer, op: Operation, low: Scalar, x: Scalar, high: Scalar) -> Scalar:
    dtype = op.outputs[0].dtype
    return computed(c, "min", dtype, computed(c, "max", dtype, x, low), high)


def _power(c: Writer, op: Operation, x: Scalar) -> Scalar:
    """By repeated squaring, in the order in which JAX lowers it."""
    dtype, exponent, total = op.outputs[0].dtype, op.params.get("y", 2), None
    for bit in bin(abs(exponent))[:1:-1]:
        if bit == "1":
            total = x if total is None else computed(c, "mul", dtype, total, x)
        x = computed(c, "mul", dtype, x, x)
    if total is None:
        return dtype.type(1)
    return computed(c, "div", dtype, dtype.type(1), total) if exponent < 0 else total


def _round(c: Writer, op: Operation, x: Scalar) -> Scalar:
    name = "round_to_even" if op.params["rounding_method"] else "round_away"
    return computed(c, name, op.outputs[0].dtype, x)


def _reduce_precision(c: Writer, op: Operation, x: Scalar) -> Scalar:
    dtype, wanted = op.outputs[0].dtype, (op.params["exponent_bits"], op.params["mantissa_bits"])
    if wanted[0] >= np.finfo(dtype).nexp and wanted[1] >= np.finfo(dtype).nmant:
        return x
    if wanted != (8, 23):
        raise op.refusal("rounds to a width that a kernel lacks")
    return converted(c, converted(c, x, dtype, FLOAT32), FLOAT32, dtype)


SCALAR_RULES: dict[str, Callable[..., Scalar]] = {
    **{name: _plain for name in FORMULAS if not name.startswith("round_")},
    "mul": _in_the_results_type,
    "pow": _in_the_results_type,
    "select_n": _select,
    "clamp": _clamp,
    "integer_pow": _power,
    "square": _power,
    "round": _round,
    "reduce_precision": _reduce_precision,
    "convert_element_type": _convert,
}


def elementwise(c: Emitter, op: Operation, *inputs: Elements) -> Elements:
    def read(index: Index) -> Scalar:
        given = [c.read(x, _broadcast(index, x.shape)) for x in inputs]
        try:
            return SCALAR_RULES[op.name](c, op, *given)
        except Missing as missing:
            raise op.refusal(f"works in {missing}, in which a kernel lacks it") from None

    (result,) = op.outputs
    return derived(result.shape, result.dtype, read, *inputs, in_place=True, costs=True)


def _broadcast(index: Index, shape: tuple[int, ...]) -> Index:
    own = index[len(index) - len(shape) :]
    return tuple(0 if size == 1 else i for i, size in zip(own, shape, strict=True))


def bitcast(c: Emitter, op: Operation, x: Elements) -> Elements:
    """It also opens and closes a key. The parts of a wider number lie on a last axis, low first."""
    (result,) = op.outputs
    narrow, wide = (np.dtype(f"u{n}") for n in sorted([x.dtype.itemsize, result.dtype.itemsize]))
    width = 8 * narrow.itemsize

    def read(index: Index) -> Scalar:
        if narrow == wide:
            return reinterpreted(c, c.read(x, index), result.dtype)
        if result.dtype.itemsize == narrow.itemsize:
            whole = text(reinterpreted(c, c.read(x, index[:-1]), wide))
            return reinterpreted(
                c, c.let(narrow, f"{whole} >> {width} * {index[-1]}"), result.dtype
            )
        parts = (reinterpreted(c, c.read(x, (*index, k)), narrow) for k in range(x.shape[-1]))
        terms = (f"{C_TYPES[wide]}({text(part)}) << {width * k}" for k, part in enumerate(parts))
        return reinterpreted(c, c.let(wide, " | ".join(terms)), result.dtype)

    return derived(result.shape, result.dtype, read, x, in_place=narrow == wide, costs=True)
