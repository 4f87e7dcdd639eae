"""A user's function as a pytree, whose leaves are the values it closes over."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from ..pytree import Pytree
from ..types import Array


class _Program:
    """A jaxpr that equals any other of the same structure, so that nothing compiles twice."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr, self._key = jaxpr, _fingerprint(jaxpr)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Program) and self._key == other._key)


def _fingerprint(item: Any) -> Any:
    if isinstance(item, tuple):
        return tuple(map(_fingerprint, item))
    if not isinstance(item, core.Jaxpr | core.ClosedJaxpr):
        # A custom derivative rule is wrapped afresh by each trace; its source names it.
        return getattr(getattr(item, "debug_info", None), "func_src_info", item)
    if constants := getattr(item, "consts", ()):
        return item, len(constants)
    jaxpr = item if isinstance(item, core.Jaxpr) else item.jaxpr
    numbers: dict[Any, int] = {}

    def atom(x: Any) -> Any:
        if isinstance(x, core.Literal):
            return x.aval, np.asarray(x.val).tobytes()
        return x.aval, numbers.setdefault(x, len(numbers))

    inputs = tuple(map(atom, (*jaxpr.constvars, *jaxpr.invars)))
    equations = tuple(
        (
            eqn.primitive,
            _fingerprint(tuple(eqn.params.items())),
            *map(atom, eqn.invars + eqn.outvars),
        )
        for eqn in jaxpr.eqns
    )
    return inputs, equations, tuple(map(atom, jaxpr.outvars))


class Closure(Pytree):
    """Traced when built, so that a later change to a variable it reads has no effect."""

    _children = ("constants",)
    _static = ("program", "_results")
    constants: list[Array]
    # Takes the constants, then the leaves of the argument.
    program: _Program
    _results: Any

    def __init__(self, function: Callable[[Any], Any], example: Any) -> None:
        # A fresh lambda escapes JAX's cache of traces, which would keep stale values.
        closed, results = jax.make_jaxpr(lambda x: function(x), return_shape=True)(example)
        constants = [
            x if isinstance(x, jax.Array) else np.array(x, var.aval.dtype)
            for x, var in zip(closed.consts, closed.jaxpr.constvars, strict=True)
        ]
        opened = jax.make_jaxpr(lambda c, x: jax.core.eval_jaxpr(closed.jaxpr, c, *x))
        program = _Program(opened(constants, jax.tree.leaves(example)).jaxpr)
        self._set(constants=constants, program=program, _results=jax.tree.structure(results))

    def __call__(self, x: Any) -> Any:
        results = jax.core.eval_jaxpr(self.program.jaxpr, [], *self.constants, *jax.tree.leaves(x))
        return jax.tree.unflatten(self._results, results)
