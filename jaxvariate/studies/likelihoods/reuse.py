"""Finds draws in a trace that start from the same generator state.

They are not independent, so their likelihoods do not multiply.
"""

import collections
from typing import Any

from ...tracing.extension.closure import Closure
from ...tracing.extension.ledger import entry_p, parts
from ..checks.naming import Naming, Place


class _Search(Naming):
    sought = entry_p.name

    def __init__(self) -> None:
        super().__init__()
        self.found: set[int] = set()
        # For each state, the entries that read it.
        self._readers: dict[Any, list[tuple[int, Place]]] = collections.defaultdict(list)

    def step(self, eqn: Any, inputs: list[object], place: Place) -> list[object]:
        if eqn.primitive is not entry_p:
            return super().step(eqn, inputs, place)
        _, state, values = parts(inputs, **eqn.params)
        if eqn.params["shared"]:
            self.found.add(id(eqn))
        for other, its_place in self._readers[tuple(state)]:
            if place.can_meet(its_place):
                self.found |= {id(eqn), other}
        self._readers[tuple(state)].append((id(eqn), place))
        return list(values)


def entries_sharing_a_state(model: Closure) -> set[int]:
    """The ids of entries that share a state, within a replication or between two of them."""
    search, jaxpr = _Search(), model.trace.jaxpr
    constants = list(map(search.name_of_constant, model.constants))
    for _ in range(2):
        search.walk(
            jaxpr, [*constants, *(object() for _ in jaxpr.invars[len(constants) :])], Place()
        )
    return search.found
