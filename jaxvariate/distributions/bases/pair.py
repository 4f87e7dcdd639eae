"""Two laws held as one, so that their batches broadcast together."""

from collections.abc import Sequence
from typing import Any, Self

from ...engine.laws.declarations import parameter
from .distribution import Distribution


class Pair(Distribution):
    """Two laws, or pairs of them. A list is a balanced tree of these."""

    left: Any = parameter()
    right: Any = parameter()

    @classmethod
    def of(cls, laws: Sequence[Any]) -> Any:
        half = len(laws) // 2
        return cls(cls.of(laws[:half]), cls.of(laws[half:])) if half else laws[0]

    def _with_derivative_guards(self, job: str) -> Self:
        return self._map_nested(lambda law: law._with_derivative_guards(job))

    def __repr__(self) -> str:
        return repr(members(self))


def members(tree: Any) -> list[Any]:
    return [*members(tree.left), *members(tree.right)] if isinstance(tree, Pair) else [tree]
