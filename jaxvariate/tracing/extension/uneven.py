"""Which loops of a trace take different numbers of turns on different inputs."""

from collections.abc import Sequence
from typing import Any

from .features import holds
from .loops import Loop, bodies, called, opened
from .program import Sources, depends_on, follow

_OWN = Sources(["own"])


def inlinable(eqn: Any, with_rules: bool) -> Any:
    """The program that a call runs, or None. `with_rules` allows one with its own derivative."""
    if with_rules and eqn.primitive.name in ("custom_jvp_call", "custom_vjp_call"):
        return eqn.params["call_jaxpr"]
    return called(eqn)


class Uneven:
    """The loops whose tests depend on the `own` inputs of a jaxpr, and what is around them."""

    def __init__(self, jaxpr: Any, own: Sequence[bool], with_rules: bool = True) -> None:
        self._loops: set[int] = set()
        self._around: set[int] = set()
        self.with_rules = with_rules
        follow(jaxpr, [_OWN if flag else Sources() for flag in own], self._step)

    def __bool__(self) -> bool:
        return bool(self._loops)

    def includes(self, eqn: Any) -> bool:
        return id(eqn) in self._loops

    def touches(self, eqn: Any) -> bool:
        """Whether it is such a loop, or holds one."""
        return id(eqn) in self._loops or id(eqn) in self._around

    def _inside(self, eqn: Any, program: Any, given: Sequence[Sources]) -> list[Sources]:
        jaxpr = opened(program)[0]
        found = follow(jaxpr, given, self._step)
        if any(map(self.touches, jaxpr.eqns)):
            self._around.add(id(eqn))
        return found

    def _step(self, eqn: Any, given: list[Sources]) -> list[Sources]:
        name = eqn.primitive.name
        if name != "while" and not holds(eqn, "while"):
            return depends_on(eqn, given)
        if (inner := inlinable(eqn, self.with_rules)) is not None:
            return self._inside(eqn, inner, given)
        if name == "cond" and not eqn.params.get("branches_platforms"):
            branches = [self._inside(eqn, body, given[1:]) for body in bodies(eqn)]
            return [given[0].union(*x) for x in zip(*branches, strict=True)]
        return self._loop(eqn, given) if name in ("while", "scan") else depends_on(eqn, given)

    def _loop(self, eqn: Any, given: list[Sources]) -> list[Sources]:
        loop = Loop.of(eqn)
        carry, before = given[loop.carry], None
        while carry != before:
            found = self._inside(
                eqn, loop.body, [*given[loop.constants], *carry, *given[loop.slices]]
            )
            carry, before = [x | y for x, y in zip(carry, found, strict=False)], carry
        if eqn.primitive.name == "while":
            test = opened(eqn.params["cond_jaxpr"])[0]
            if follow(test, [*given[: loop.constants.start], *carry], depends_on)[0]:
                self._loops.add(id(eqn))
                return [_OWN] * len(carry)
        return carry + found[len(carry) :]
