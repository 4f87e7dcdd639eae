"""Finds the two slips by which draws that were meant to be independent read the same numbers.

One is a loop that never moves its generator. The other is two chains of substreams whose indices
have the same sum. For those, the walk works out small integers in NumPy, on the first few entries
of each axis.
"""

import collections
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from ...tracing.concrete import holds_values
from ...tracing.extension.closure import Closure
from ...tracing.extension.labels import label_p
from ...tracing.extension.lines import line_of_equation
from ...tracing.extension.watching import DRAWN, SUBSTREAM_TAKEN
from ...tracing.types import HostArray, Shape
from .naming import Naming, Place

_ENTRIES, _AXES = 6, 3
_ARITHMETIC = {
    getattr(lax, f"{name}_p"): getattr(operator, name)
    for name in ("add", "sub", "mul", "eq", "ne", "lt", "le", "gt", "ge")
}


class _Chain:
    """A state, and the substreams taken from it. An index that is not known is a name."""

    def __init__(self, root: object, indices: tuple[Any, ...] = ()) -> None:
        self.root, self.indices = root, indices

    def __add__(self, index: Any) -> "_Chain":
        return _Chain(self.root, (*self.indices, index))

    def state(self) -> Any:
        unknown = collections.Counter(x for x in self.indices if not isinstance(x, int))
        total = sum(x for x in self.indices if isinstance(x, int))
        return self.root, total, frozenset(unknown.items())

    def __str__(self) -> str:
        steps = (f".substream({x if isinstance(x, int) else 'k'})" for x in self.indices)
        return "rng" + "".join(steps)


class _Draw(NamedTuple):
    eqn: Any
    chain: _Chain
    place: Place


def _corner(shape: Shape) -> Shape:
    return tuple(min(size, _ENTRIES) for size in shape)


def _entries(shape: Shape, entry: Any) -> HostArray:
    entries = np.empty(_corner(shape), object)
    for index in np.ndindex(entries.shape):
        entries[index] = entry(index)
    return entries


def _rearranged(eqn: Any, x: Any) -> Any:
    """The corner of an equation's result, if it only moves the entries of x."""
    params, before, after = eqn.params, eqn.invars[0].aval.shape, eqn.outvars[0].aval.shape
    if eqn.primitive is lax.convert_element_type_p:
        return x if np.dtype(params["new_dtype"]).kind in "iu" else None
    if eqn.primitive is lax.broadcast_in_dim_p:
        added = [axis for axis in range(len(after)) if axis not in params["broadcast_dimensions"]]
        return np.broadcast_to(np.expand_dims(x, added), _corner(after))
    if eqn.primitive is lax.transpose_p:
        return x.transpose(params["permutation"])
    if eqn.primitive is lax.slice_p and not params["strides"]:
        part = x[(*map(slice, params["start_indices"], params["limit_indices"]), ...)]
        return part if part.shape == _corner(after) else None
    same_axes = [n for n in before if n != 1] == [n for n in after if n != 1]
    reshapes = eqn.primitive is lax.reshape_p and params["dimensions"] is None
    if same_axes and (reshapes or eqn.primitive is lax.squeeze_p):
        return x.reshape(_corner(after))
    return None


class _Search(Naming):
    sought = label_p.name

    def __init__(self) -> None:
        super().__init__()
        self.warnings: dict[Any, str] = {}
        # By name, the corners of the integers that are known, and of the states' chains.
        self._integers: dict[object, HostArray] = {}
        self._chains: dict[object, HostArray] = {}
        self._sums: dict[object, tuple[Any, list[object]]] = {}
        self._draws: dict[Any, list[_Draw]] = collections.defaultdict(list)

    def name_of_constant(self, x: Any) -> object:
        name = super().name_of_constant(x)
        if holds_values(x) and getattr(x.dtype, "kind", "") in "iub" and x.ndim <= _AXES:
            corner: Any = (*map(slice, _corner(x.shape)), ...)
            self._integers[name] = np.asarray(x)[corner].astype(np.int64)
        return name

    def name_of_slice(self, whole: object, index: int) -> object:
        name = super().name_of_slice(whole, index)
        for known in (self._integers, self._chains):
            if whole in known and index >= 0:
                known[name] = known[whole][index, ...]
        return name

    def branches_of(self, eqn: Any, index: object) -> Sequence[Any]:
        bodies = super().branches_of(eqn, index)
        return [bodies[int(self._integers[index])]] if index in self._integers else bodies

    def step(self, eqn: Any, inputs: list[object], place: Place) -> list[object]:
        outputs = super().step(eqn, inputs, place)
        if eqn.primitive is not label_p:
            if len(outputs) == 1 and len(getattr(eqn.outvars[0].aval, "shape", ())) <= _AXES:
                self._work_out(eqn, inputs, outputs[0])
        elif eqn.params["label"] == SUBSTREAM_TAKEN and inputs[1] in self._sums:
            self._take_substream(inputs[0], *self._sums[inputs[1]], eqn.invars[0].aval.shape)
        elif eqn.params["label"] == DRAWN and len(shape := eqn.invars[0].aval.shape) <= _AXES:
            for chain in self._chains_of(inputs[0], shape).flat:
                self._draw(_Draw(eqn, chain, place))
        return outputs

    def _work_out(self, eqn: Any, inputs: list[object], output: object) -> None:
        if eqn.primitive is lax.add_p:
            self._sums[output] = eqn, inputs
        if eqn.primitive is lax.iota_p and np.dtype(eqn.params["dtype"]).kind in "iu":
            self._integers[output] = np.indices(_corner(eqn.params["shape"]))[
                eqn.params["dimension"]
            ]
        elif eqn.primitive in _ARITHMETIC and all(x in self._integers for x in inputs):
            value = _ARITHMETIC[eqn.primitive](*map(self._integers.get, inputs))
            self._integers[output] = np.asarray(value, np.int64)
        for known in (self._integers, self._chains):
            if (
                inputs
                and inputs[0] in known
                and (x := _rearranged(eqn, known[inputs[0]])) is not None
            ):
                known[output] = x
        if inputs and output not in self._chains and _only_repeats(eqn):
            self._chains[output] = _rearranged(
                eqn, self._chains_of(inputs[0], eqn.invars[0].aval.shape)
            )

    def _chains_of(self, word: object, shape: Shape) -> HostArray:
        if word in self._chains:
            return self._chains[word]
        return _entries(shape, lambda at: _Chain((word, at)))

    def _take_substream(self, child: object, total: Any, terms: list[object], shape: Shape) -> None:
        (parent, index), (of_parent, of_index) = terms, (x.aval.shape for x in total.invars)
        if total.outvars[0].aval.shape == shape:
            indices: HostArray = self._integers.get(
                index, _entries(of_index, lambda at: (index, at))
            )
            chains = self._chains_of(parent, of_parent) + indices.astype(object)
            self._chains[child] = np.asarray(chains, object)

    def _draw(self, draw: _Draw) -> None:
        earlier = self._draws[draw.chain.state()]
        for other in earlier:
            turns = zip(draw.place.turns, other.place.turns, strict=False)
            loop = next((a[0] for a, b in turns if a[1] is b[1] and a[2] != b[2]), None)
            if draw.chain.indices != other.chain.indices:
                if (loop or draw.place.can_meet(other.place)) and "chains" not in self.warnings:
                    self.warnings["chains"] = _of_chains(other, draw)
            elif loop and id(loop) not in self.warnings:
                self.warnings[id(loop)] = _of_loop(loop, draw)
        # One of each kind is enough, however often a model reuses a state on purpose.
        if not any(
            x.chain.indices == draw.chain.indices and x.place == draw.place for x in earlier
        ):
            earlier.append(draw)


def _only_repeats(eqn: Any) -> bool:
    """Whether it broadcasts what may be a word of a state."""
    return eqn.primitive is lax.broadcast_in_dim_p and eqn.invars[0].aval.dtype == np.uint32


def _of_loop(loop: Any, draw: _Draw) -> str:
    return (
        f"the {loop.primitive.name} loop at {line_of_equation(loop)} draws from the same generator "
        f"state on several turns, at {line_of_equation(draw.eqn)}, so they get the same numbers. "
        "Put rng in the loop's carry and pass on the one that the draw returns, or draw from "
        "rng.fold_in(turn). If they should share them, draw before the loop, or use jax.vmap"
    )


def _of_chains(first: _Draw, second: _Draw) -> str:
    lines = " and ".join(dict.fromkeys(line_of_equation(x.eqn) for x in (first, second)))
    return (
        f"{first.chain} and {second.chain} are the same state, since substreams add up and do not "
        f"nest, so the draws at {lines} get the same numbers. Write rng.fold_in(i).fold_in(j), or "
        "give each source one substream with a number of its own"
    )


def shared_states(model: Closure, arguments: int) -> list[str]:
    """A warning for each slip. The last constants are arguments, whose values may change."""
    search, jaxpr = _Search(), model.trace.jaxpr
    fixed = list(map(search.name_of_constant, model.constants[: len(model.constants) - arguments]))
    search.walk(jaxpr, [*fixed, *(object() for _ in jaxpr.invars[len(fixed) :])], Place())
    return list(search.warnings.values())
