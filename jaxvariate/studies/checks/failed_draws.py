"""Follows each marked draw through a model, to see whether its result rests on one.

A comparison or a cast would hide a mark, so its effect travels in a shadow: a flag for each
element. A `where` passes on the shadow of the side that it takes, so a draw that it throws away is
no failure.
"""

import functools
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.branches import for_members
from ...tracing.extension.closure import Closure
from ...tracing.extension.features import holds, is_ref
from ...tracing.extension.labels import label_p
from ...tracing.extension.lines import line_of_equation
from ...tracing.extension.loops import Loop
from ...tracing.extension.program import evaluated_alone
from ...tracing.extension.watching import Required, may_fail_p
from ...tracing.types import Numeric, Shape
from .shadows import Pair, Shadow, Shadowing, has_shadows, shadows_reaching, values_of

# They only move elements about. For each, how many first inputs are those elements; None for all.
_MOVES = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "transpose", "squeeze", "rev", "slice"), 1),
    **dict.fromkeys(("split", "unstack", "tile", "dynamic_slice", "gather"), 1),
    **dict.fromkeys(("concatenate", "stack", "pad")),
    "dynamic_update_slice": 2,
}
# They keep a shape, but an element of the result may depend on any of the input.
_MIXES = "cum", "sort", "top_k", "dot_general", "fft", "conv_general", "reduce_window"


def _joined(shadows: Sequence[Shadow]) -> Shadow:
    found = [x for x in shadows if x is not None]
    return functools.reduce(jnp.maximum, found) if found else None


def _worst(shadow: Shadow, axes: Any = None) -> Shadow:
    return jnp.max(shadow, axes, initial=shadow.dtype.type(0))


def _fitted(shadow: Shadow, shape: Shape) -> Shadow:
    """An input's shadow on a result, where axes of equal length are taken to be the same."""
    own, common = shadow.shape, min(shadow.ndim, len(shape))
    if len(own) <= len(shape) and own[:common] != shape[:common]:
        ends = zip(own[::-1], shape[::-1], strict=False)
        if all(x in (1, y) for x, y in ends):
            return jnp.broadcast_to(shadow, shape)
    kept = next((k for k in range(common) if own[k] not in (1, shape[k])), common)
    return lax.broadcast_in_dim(_worst(shadow, range(kept, len(own))), shape, range(kept))


def _is_state(x: Any) -> bool:
    """How far a generator has come changes the law of no later draw."""
    return bool(x.dtype == np.uint32 or jnp.issubdtype(x.dtype, jax.dtypes.prng_key))


class _Failures(Shadowing):
    dtype: Any = np.dtype(bool)

    def makes_shadows(self, eqn: Any) -> bool:
        return eqn.primitive is may_fail_p or holds(eqn, may_fail_p.name)

    def neutral(self, value: Numeric) -> Shadow:
        return jnp.zeros(jnp.shape(value), self.dtype)

    def of_draw(self, eqn: Any, failed: Shadow) -> Shadow:
        return failed

    def _all(self, pairs: Sequence[Pair]) -> list[Shadow]:
        return [x.shadow for x in self.filled(pairs, [True] * len(pairs))]

    def primitive(self, jaxpr: Any, eqn: Any, given: list[Pair]) -> list[Pair]:
        if eqn.primitive is may_fail_p:
            (x, inherited), own = given[0], self.of_draw(eqn, given[1].value)
            return [Pair(x, own if inherited is None else jnp.where(inherited, inherited, own))]
        values = evaluated_alone(jaxpr, eqn, values_of(given))
        if not has_shadows(given) or any(map(is_ref, eqn.outvars)):
            return list(map(Pair, values))
        return list(map(Pair, values, self._shadows(eqn, given)))

    def _shadows(self, eqn: Any, given: list[Pair]) -> Sequence[Shadow]:
        name, shapes = eqn.primitive.name, [x.aval.shape for x in eqn.outvars]
        if name == "is_finite" or (name == "ne" and eqn.invars[0] is eqn.invars[1]):
            return [None]  # The model looks for the mark, in order to deal with it.
        if name == "select_n":
            taken = lax.select_n(given[0].value, *self._all(given[1:]))
            return [_joined([given[0].shadow, taken])]
        if name in _MOVES:
            return self._moved(eqn, given, _MOVES[name] or len(given))
        if name.startswith("scatter"):
            return [self._scattered(eqn, *given)]
        if "axes" in eqn.params and name.startswith(("reduce_", "arg")):
            return [_worst(given[0].shadow, eqn.params["axes"])]
        if name == "mul" or (name in ("and", "or") and eqn.outvars[0].aval.dtype == bool):
            given = [self._unless_masked(x, y, name == "or") for x, y in (given, given[::-1])]
        shadows = [x.shadow for x in given]
        if name.startswith(_MIXES):
            shadows = [x if x is None else _worst(x) for x in shadows]
        reaching = zip(shadows_reaching(eqn, given), shapes, strict=True)
        return [_joined([_fitted(shadows[i], shape) for i in found]) for found, shape in reaching]

    def _unless_masked(self, x: Pair, mask: Pair, by_true: bool) -> Pair:
        """A sound 0 in a product, or a sound flag that decides, throws the other side away."""
        if x.shadow is None or jnp.issubdtype(jnp.result_type(mask.value), jnp.inexact):
            return x
        return Pair(
            x.value,
            jnp.where(mask.value == by_true, _joined([mask.shadow, self.neutral(0)]), x.shadow),
        )

    def _moved(self, eqn: Any, given: list[Pair], count: int) -> list[Shadow]:
        params = eqn.params | ({"fill_value": 0} if "fill_value" in eqn.params else {})
        found = eqn.primitive.bind(*self._all(given[:count]), *values_of(given[count:]), **params)
        found = found if eqn.primitive.multiple_results else [found]
        for index in (x.shadow for x in given[count:] if x.shadow is not None):
            index = _worst(index, -1) if index.ndim else index
            found = [jnp.maximum(x, _fitted(index, x.shape)) for x in found]
        return list(found)

    def _scattered(self, eqn: Any, old: Pair, index: Pair, new: Pair) -> Shadow:
        scatter = lax.scatter if eqn.primitive.name == "scatter" else lax.scatter_max
        (first, second), params = self._all([old, new]), eqn.params
        found = scatter(
            first, index.value, second, params["dimension_numbers"], mode=params["mode"]
        )
        return found if index.shadow is None else jnp.maximum(found, _worst(index.shadow))

    def _decided_by(self, shadow: Shadow, pairs: list[Pair]) -> list[Pair]:
        def one(x: Pair) -> Pair:
            if shadow is None or _is_state(jax.typeof(x.value)):
                return x
            return Pair(x.value, _joined([x.shadow, _fitted(shadow, jnp.shape(x.value))]))

        return list(map(one, pairs))

    def cond(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        return self._decided_by(given[0].shadow, super().cond(eqn, given))

    def while_loop(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        """It stops once its test rests on a failed draw, since it might otherwise never end."""
        loop, condition = Loop.of(eqn), eqn.params["cond_jaxpr"]

        def test(carry: list[Pair]) -> Pair:
            return self.run(condition, given[: loop.constants.start] + carry)[0]

        def going(carry: list[Pair]) -> Shadow:
            flag, shadow = test(carry)
            return flag if shadow is None else flag & (shadow == 0)

        def turn(carry: list[Pair]) -> list[Pair]:
            return self.run(loop.body, given[loop.constants] + carry)

        def step(carry: list[Pair]) -> list[Pair]:
            later = self.filled(turn(carry), wanted)
            if not condition.out_avals[0].shape:
                return later
            return jax.tree.map(partial(for_members, going(carry)), later, carry)  # type: ignore[no-any-return]

        wanted = self.carried(turn, given[loop.carry])
        last = lax.while_loop(
            lambda x: jnp.any(going(x)), step, self.filled(given[loop.carry], wanted)
        )
        return self._decided_by(None if condition.effects else test(last).shadow, last)

    def judged(self, model: Closure, x: Any, results: slice) -> tuple[Any, Numeric]:
        found = self.run(model.trace.jaxpr, list(map(Pair, model.inputs(x))))
        worst = [_worst(y.shadow) for y in found[results] if y.shadow is not None]
        return model.results(values_of(found)), _joined(worst)


def judged(model: Closure, x: Any, results: slice = slice(None)) -> tuple[Any, Shadow]:
    """The model's results, and whether those leaves rest on a failed draw; None if never."""
    return _Failures().judged(model, x, results)


class _Inquiry(_Failures):
    """A shadow is the number of the draw that failed. Broken rules are reported to the host."""

    dtype = np.dtype("int32")

    def __init__(self) -> None:
        # The notes of draws and rules in the order of the trace, and the first value to break each.
        self.notes: dict[int, Any] = {}
        self.broken: dict[int, Any] = {}

    def makes_shadows(self, eqn: Any) -> bool:
        return eqn.primitive is label_p or holds(eqn, label_p.name) or super().makes_shadows(eqn)

    def _number(self, eqn: Any) -> int:
        self.notes.setdefault(id(eqn), eqn)
        return list(self.notes).index(id(eqn)) + 1

    def of_draw(self, eqn: Any, failed: Shadow) -> Shadow:
        return failed * self.dtype.type(self._number(eqn))

    def primitive(self, jaxpr: Any, eqn: Any, given: list[Pair]) -> list[Pair]:
        if eqn.primitive is label_p and isinstance(eqn.params["label"], Required):
            report, (value, ok) = partial(self._report, self._number(eqn)), values_of(given)
            lax.cond(jnp.all(ok), lambda: None, lambda: jax.debug.callback(report, value, ok))
        return super().primitive(jaxpr, eqn, given)

    def _report(self, number: int, value: Shadow, ok: Shadow) -> None:
        shown = value.shape == ok.shape and value.dtype != bool
        self.broken.setdefault(number, np.ravel(value)[np.argmin(ok)] if shown else None)


def cause_of_failure(model: Closure, x: Any) -> str:
    """A sentence on the failed draw that the results rest on, if there is one."""
    inquiry = _Inquiry()
    found = jax.jit(lambda model, x: inquiry.judged(model, x, slice(None))[1])(model, x)
    if not (number := int(found or 0)):
        return ""
    jax.effects_barrier()
    notes = dict(enumerate(inquiry.notes.values(), 1))
    draw = f"a failed draw from {notes[number].params['law']}, at {line_of_equation(notes[number])}"
    # A law is built just before it is drawn from, and one failure may break more rules later.
    if not (earlier := [k for k in inquiry.broken if k < number]):
        return f" It used {draw}, whose value was out of range or could not be found."
    line = line_of_equation(notes[max(earlier)])
    rule = next(k for k in earlier if line_of_equation(notes[k]) == line)
    (name, allowed), value = notes[rule].params["label"], inquiry.broken[rule]
    return (
        f" It used {draw}: {name} must be {allowed}{'' if value is None else f', got {value!s}'}."
    )
