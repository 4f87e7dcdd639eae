"""Which loops of a trace take different numbers of turns on different inputs."""

from collections.abc import Sequence
from typing import Any

from .control_flow import through_control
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

    def _step(self, eqn: Any, given: list[Sources]) -> list[Sources]:
        name = eqn.primitive.name
        if (name != "while" and not holds(eqn, "while")) or eqn.params.get("branches_platforms"):
            return depends_on(eqn, given)
        if (inner := inlinable(eqn, self.with_rules)) is not None:
            found: list[Sources] | None = follow(opened(inner)[0], given, self._step)
        else:
            found = through_control(eqn, given, self._step)
        if found is None:
            return depends_on(eqn, given)
        if any(self.touches(x) for body in bodies(eqn) for x in body.eqns):
            self._around.add(id(eqn))
        if name == "while":
            test = opened(eqn.params["cond_jaxpr"])[0]
            if follow(test, [*given[: Loop.of(eqn).constants.start], *found], depends_on)[0]:
                self._loops.add(id(eqn))
        return found
