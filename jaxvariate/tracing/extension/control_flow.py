"""How a walk over a trace passes through its calls, branches and loops."""

from typing import Any

from .loops import Loop, bodies, called, opened
from .program import Passage, Sources, follow


def through_control(eqn: Any, given: list[Sources], step: Passage) -> list[Sources] | None:
    """What reaches the outputs of a call, a branch or a loop, by `step` inside it; else None.

    What chooses a branch or ends a loop reaches all of them.
    """

    def inside(program: Any, inputs: list[Sources]) -> list[Sources]:
        return follow(opened(program)[0], inputs, step)

    if called(eqn):
        return inside(called(eqn), given)
    if eqn.primitive.name == "cond":
        each = [inside(body, given[1:]) for body in bodies(eqn)]
        return [given[0].union(*x) for x in zip(*each, strict=True)]
    if eqn.primitive.name not in ("scan", "while"):
        return None
    loop = Loop.of(eqn)
    carry, before, ending = given[loop.carry], None, Sources()
    while carry != before:
        found = inside(loop.body, [*given[loop.constants], *carry, *given[loop.slices]])
        carry, before = [x | y for x, y in zip(carry, found, strict=False)], carry
    if eqn.primitive.name == "while":
        (ending,) = inside(eqn.params["cond_jaxpr"], given[: loop.constants.start] + carry)
    return [x | ending for x in (*carry, *found[len(carry) :])]
