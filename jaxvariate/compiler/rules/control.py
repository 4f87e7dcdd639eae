"""Loops and branches, which are C's own."""

from collections.abc import Sequence

from ..arrays import Buffer, Elements, derived, stored_in
from ..emitter import Emitter
from ..graph import Operation, Value
from ..scalars import Index, is_known, text, zero


class _Variables:
    """Arrays that a loop or a branch assigns to: C variables if small, and otherwise buffers."""

    def __init__(self, c: Emitter, like: Sequence[Value], homes: list[list[str] | Buffer]) -> None:
        self._c, self._like, self._homes = c, like, homes

    @classmethod
    def starting_as(
        cls,
        c: Emitter,
        like: Sequence[Value],
        starts: Sequence[Elements],
        others: Sequence[Elements],
    ) -> "_Variables":
        """They take over the buffers of their starts, unless those are still to be read."""

        def home(i: int, x: Elements) -> list[str] | Buffer:
            if x.size <= c.small:
                return [c.variable(x.dtype, y) for y in c.elements(x)]
            return c.writable(x, [*starts[:i], *starts[i + 1 :], *others])

        return cls(c, like, [home(i, x) for i, x in enumerate(starts)])

    @classmethod
    def for_results(
        cls, c: Emitter, like: Sequence[Value], given: Sequence[Elements]
    ) -> "_Variables":
        """They take over the buffers of like arrays that are not read later.

        So a branch that leaves an array alone, or changes one element, copies nothing.
        """
        spare = {x.home: x for x in given if x.home and c.memory.can_overwrite(x, [])}

        def home(x: Value) -> list[str] | Buffer:
            if x.size <= c.small:
                return [c.variable(x.dtype, zero(x.dtype)) for _ in range(x.size)]
            for buffer, old in spare.items():
                if (old.shape, old.dtype) == (x.shape, x.dtype):
                    del spare[buffer]
                    return c.memory.reserve(buffer)
            return c.memory.reserved(x.dtype, x.size, given)

        return cls(c, like, list(map(home, like)))

    def now(self) -> list[Elements]:
        return [
            stored_in(home, x.shape)
            if isinstance(home, Buffer)
            else self._c.in_registers(x.shape, x.dtype, [self._c.copy(x.dtype, y) for y in home])
            for x, home in zip(self._like, self._homes, strict=True)
        ]

    def assign(self, arrays: Sequence[Elements]) -> None:
        """All at once, though each may read the others' old values."""
        c, large = self._c, dict[Buffer, Elements]()
        for home, x in zip(self._homes, arrays, strict=True):
            if not isinstance(home, Buffer):
                for name, y in zip(home, c.elements(x), strict=True):
                    c.line(f"{name} = {text(y)};")
            elif x.home is not home:
                large[home] = x
        with c.memory.reserving(), c.memory.holding(arrays):
            shapes = {home: x.shape for home, x in large.items()}
            for home, x in large.items():
                # One loop writes all of one shape, so those alone may be read in place.
                if any(y in x.shifted or shapes[y] != x.shape for y in x.buffers & shapes.keys()):
                    large[home] = c.stored(x)
            for shape in dict.fromkeys(shapes.values()):
                homes = [home for home in large if shapes[home] == shape]
                c.fill(homes, [large[home] for home in homes])


def _outer(op: Operation, given: Sequence[Elements]) -> dict[Value, Elements]:
    return dict(zip(op.captured, given[len(op.inputs) :], strict=True))


def cond(c: Emitter, op: Operation, *given: Elements) -> list[Elements]:
    which, outer = c.read(given[0], ()), _outer(op, given)
    if is_known(which):
        return c.run(op.bodies[int(which)], [], outer)
    results = _Variables.for_results(c, op.outputs, given)
    for k, branch in enumerate(op.bodies):
        with c.block("else " * (k > 0) + f"if ({which} == {k})" * (k < len(op.bodies) - 1)):
            results.assign(c.run(branch, [], outer))
    return results.now()


def while_loop(c: Emitter, op: Operation, *given: Elements) -> list[Elements]:
    (test, step), outer = op.bodies, _outer(op, given)
    carry = _Variables.starting_as(c, op.outputs, given[: op.carried], given[op.carried :])
    if test.outputs[0].shape:
        return _masked_loop(c, op, carry, outer)
    with c.memory.holding(outer.values()), c.block("while (true)"):
        with c.memory.holding(now := carry.now()):
            c.line(f"if (!{text(c.read(c.run(test, now, outer)[0], ()))}) break;")
        carry.assign(c.run(step, now, outer))
    return carry.now()


def _masked_loop(
    c: Emitter, op: Operation, carry: _Variables, outer: dict[Value, Elements]
) -> list[Elements]:
    """A loop under `vmap`, whose test has a flag for each member. Those that have ended wait."""
    test, step = op.bodies

    def masked(going: Elements, new: Elements, old: Elements) -> Elements:
        def read(index: Index) -> str:
            flag = c.read(going, index[: len(going.shape)])
            return c.let(
                old.dtype, f"{text(flag)} ? {text(c.read(new, index))} : {text(c.read(old, index))}"
            )

        return derived(old.shape, old.dtype, read, going, new, old, in_place=True, costs=True)

    with c.memory.holding(outer.values()), c.block("while (true)"), c.memory.reserving():
        with c.memory.holding(now := carry.now()):
            going = c.settled(c.run(test, now, outer)[0], read_again=True)
            some = c.variable(going.dtype, zero(going.dtype))
            c.for_each(going.shape, lambda i: c.line(f"{some} |= {text(c.read(going, i))};"))
            c.line(f"if (!{some}) break;")
            with c.memory.holding([going]):
                new = c.run(step, now, outer)
        carry.assign([masked(going, *pair) for pair in zip(new, now, strict=True)])
    return carry.now()


def scan(c: Emitter, op: Operation, *given: Elements) -> list[Elements]:
    (step,), length, count = op.bodies, op.params["length"], op.carried
    inputs, stacks = given[count : len(op.inputs)], op.outputs[count:]
    carry = _Variables.starting_as(c, op.outputs[:count], given[:count], given[count:])
    buffers = [c.destinations.get(x) or c.memory.reserved(x.dtype, x.size, given) for x in stacks]
    with c.memory.holding(given[count:]), c.loop(length, op.params["reverse"]) as turn:

        def slice_of(x: Elements) -> Elements:
            return derived(x.shape[1:], x.dtype, lambda index: c.read(x, (turn, *index)), x)

        def write(buffer: Buffer, stack: Value, x: Elements) -> None:
            def one(index: Index) -> None:
                c.line(f"{buffer.place((turn, *index), stack.shape)} = {text(c.read(x, index))};")

            c.for_each(x.shape, one)

        if length:
            results = c.run(step, [*carry.now(), *map(slice_of, inputs)], _outer(op, given))
            for parts in zip(buffers, stacks, results[count:], strict=True):
                write(*parts)
            carry.assign(results[:count])
    return [*carry.now(), *(stored_in(x, y.shape) for x, y in zip(buffers, stacks, strict=True))]
