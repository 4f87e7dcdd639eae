"""Run a trace with a second array, its shadow, beside each value that needs one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
from jax import lax

from ...tracing.extension.lines import is_ours
from ...tracing.extension.loops import Loop, called
from ...tracing.extension.program import Sources, depends_on, evaluated_alone, interpreted
from ...tracing.meshes import also_varying, one_of, varying_axes
from ...tracing.types import Array

# An array, or None for the neutral one, which costs nothing to carry.
Shadow: TypeAlias = Any


class Pair(NamedTuple):
    value: Array
    shadow: Shadow = None


def values_of(pairs: Sequence[Pair]) -> list[Array]:
    return [x.value for x in pairs]


def has_shadows(pairs: Sequence[Pair]) -> bool:
    return any(x.shadow is not None for x in pairs)


def shadows_reaching(eqn: Any, given: Sequence[Pair]) -> list[Sources]:
    """For each output, the places of the shadowed inputs that it may depend on."""
    return depends_on(eqn, [Sources([i] * (x.shadow is not None)) for i, x in enumerate(given)])


def is_opaque(eqn: Any) -> bool:
    """Whether it is a call of this library's, or a branch by platform."""
    return bool(is_ours(called(eqn)) if called(eqn) else eqn.params.get("branches_platforms"))


class Shadowing(ABC):
    """The walk through calls, branches and loops. A subclass says what a shadow is."""

    def makes_shadows(self, eqn: Any) -> bool:
        """Whether an equation, or one inside it, needs a rule though its inputs have no shadow."""
        return False

    @abstractmethod
    def neutral(self, value: Array) -> Array:
        """The shadow that None stands for."""

    @abstractmethod
    def primitive(self, jaxpr: Any, eqn: Any, given: list[Pair]) -> list[Pair]:
        """The outputs, with their shadows, of an equation that the walk does not enter."""

    def cond(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        """The branch that the value of the index chooses."""
        branches = [partial(self.run, x) for x in eqn.params["branches"]]
        found = zip(*(jax.eval_shape(x, given[1:]) for x in branches), strict=True)
        wanted = list(map(has_shadows, found))

        def alike(branch: Callable[..., list[Pair]], operands: list[Pair]) -> list[Pair]:
            return self.filled(branch(operands), wanted)

        return lax.switch(given[0].value, [partial(alike, x) for x in branches], given[1:])  # type: ignore[no-any-return]

    @abstractmethod
    def while_loop(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        """The outputs of a `while_loop`, with their shadows."""

    def run(self, program: Any, inputs: Sequence[Pair]) -> list[Pair]:
        return interpreted(program, inputs, self._equation, Pair)

    def _equation(self, jaxpr: Any, eqn: Any, given: list[Pair]) -> list[Pair]:
        name, inner, makes = eqn.primitive.name, called(eqn), self.makes_shadows(eqn)
        if not (makes or has_shadows(given)):
            return list(map(Pair, evaluated_alone(jaxpr, eqn, values_of(given))))
        if is_opaque(eqn):
            return self.primitive(jaxpr, eqn, given)
        if inner is not None and name != "jit":
            return jax.checkpoint(partial(self.run, inner), policy=eqn.params.get("policy"))(given)  # type: ignore[no-any-return]
        if inner is not None:
            return self.run(inner, given)
        rule = {"cond": self.cond, "scan": self._scan, "while": self.while_loop}.get(name)
        return rule(eqn, given) if rule else self.primitive(jaxpr, eqn, given)

    def filled(self, pairs: Sequence[Pair], wanted: Sequence[bool]) -> list[Pair]:
        """The pairs with a shadow wherever one is wanted, typed as a loop's carry must be."""

        def one(pair: Pair, flag: bool) -> Pair:
            shadow = self.neutral(pair.value) if flag and pair.shadow is None else pair.shadow
            return Pair(pair.value, also_varying(shadow, varying_axes(pair.value)))

        return list(map(one, pairs, wanted))

    def carried(self, turn: Callable[..., Any], start: list[Pair], *slices: Any) -> list[bool]:
        """Which of a loop's carry ever has a shadow. `turn` gives the next carry first."""
        wanted, before = [x.shadow is not None for x in start], None
        while wanted != before:
            found = jax.eval_shape(turn, self.filled(start, wanted), *slices)
            wanted, before = (
                [x or y.shadow is not None for x, y in zip(wanted, found, strict=False)],
                wanted,
            )
        return wanted

    def _scan(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        loop, start = Loop.of(eqn), given[Loop.of(eqn).carry]

        def turn(carry: list[Pair], slices: list[Pair]) -> list[Pair]:
            return self.run(loop.body, [*given[loop.constants], *carry, *slices])

        wanted = self.carried(turn, start, jax.tree.map(one_of, given[loop.slices]))

        def step(carry: list[Pair], slices: list[Pair]) -> Any:
            found = turn(carry, slices)
            return self.filled(found[: len(start)], wanted), found[len(start) :]

        options = {name: eqn.params[name] for name in ("length", "reverse", "unroll")}
        carry, stacked = lax.scan(step, self.filled(start, wanted), given[loop.slices], **options)
        return [*carry, *stacked]
