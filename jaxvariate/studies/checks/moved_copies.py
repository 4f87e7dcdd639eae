"""A model at two values of its parameters, with its draws held as a derivative holds them.

A shadow is a value of the second run. The library's own calls are taken to first order, along the
derivative that they declare. So a draw that counts by its likelihood stays, and one by rejection
slides, though a new draw might have jumped.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...tracing.branches import for_members
from ...tracing.derivatives import jvp_of_some
from ...tracing.extension.loops import Loop
from ...tracing.extension.program import evaluated_alone
from ...tracing.types import Array, Numeric, is_real
from .shadows import (
    Pair,
    Shadow,
    Shadowing,
    has_shadows,
    is_opaque,
    shadows_reaching,
    values_of,
)

_BY_DERIVATIVE = "jaxvariate_", "custom_jvp", "random_gamma"
# The second run of a loop may take so many more turns than four times the first's.
_MORE_TURNS = 64


def moved_values(pairs: Sequence[Pair]) -> list[Array]:
    return [x.value if x.shadow is None else x.shadow for x in pairs]


def _moved_on(going: Array, new: Array, old: Shadow) -> Shadow:
    return None if old is None else for_members(going, new, old)


class MovedCopy(Shadowing):
    def neutral(self, value: Array) -> Array:
        return value

    def primitive(self, jaxpr: Any, eqn: Any, given: list[Pair]) -> list[Pair]:
        run = partial(evaluated_alone, jaxpr, eqn)
        values = run(values_of(given))
        if eqn.primitive.name == "stop_gradient":
            return list(map(Pair, values))
        if not (is_opaque(eqn) or eqn.primitive.name.startswith(_BY_DERIVATIVE)):
            return list(map(Pair, values, run(moved_values(given))))
        reals = [
            i for i, x in enumerate(given) if x.shadow is not None and is_real(jax.typeof(x.value))
        ]
        point = [given[i].value if i in reals else x for i, x in enumerate(moved_values(given))]
        steps = {
            i: jnp.where(jnp.equal(*given[i]), 0, given[i].shadow - given[i].value) for i in reals
        }
        found, slopes = jvp_of_some(run, point, steps, reals)

        def moved(x: Array, slope: Array, sources: Any) -> Array | None:
            if is_real(jax.typeof(x)):
                return x + slope if sources else None
            return x if sources.difference(reals) else None

        return list(map(Pair, values, map(moved, found, slopes, shadows_reaching(eqn, given))))

    def cond(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        (index, other), branches = given[0], eqn.params["branches"]
        if other is None:
            return super().cond(eqn, given)
        found = zip(*(self.run(x, given[1:]) for x in branches), strict=True)
        return [
            Pair(lax.select_n(index, *values_of(x)), lax.select_n(other, *moved_values(x)))
            for x in found
        ]

    def while_loop(self, eqn: Any, given: list[Pair]) -> list[Pair]:
        """The run that ends first waits, and lends the other the draws that it would have made."""
        loop, start = Loop.of(eqn), given[Loop.of(eqn).carry]

        def test(carry: list[Pair]) -> Pair:
            return self.run(eqn.params["cond_jaxpr"], given[: loop.constants.start] + carry)[0]

        def turn(carry: list[Pair]) -> list[Pair]:
            return self.run(loop.body, given[loop.constants] + carry)

        wanted = self.carried(turn, start)
        if has_shadows([jax.eval_shape(test, self.filled(start, wanted))]):
            wanted = [True] * len(start)

        def flags(carry: list[Pair], allowed: Numeric) -> Pair:
            first, second = test(carry)
            return Pair(first, first if second is None else second & (allowed > 0))

        def step(state: Any) -> Any:
            (carry, allowed), going = state, flags(*state)
            pairs = zip(self.filled(turn(carry), wanted), carry, strict=True)
            later = [
                Pair(*(_moved_on(flag, x, y) for flag, x, y in zip(going, *pair, strict=True)))
                for pair in pairs
            ]
            return later, jnp.minimum(allowed + jnp.where(jnp.any(going.value), 3, -1), 2**30)

        state = self.filled(start, wanted), np.int32(_MORE_TURNS)
        return lax.while_loop(lambda x: jnp.any(jnp.logical_or(*flags(*x))), step, state)[0]  # type: ignore[no-any-return]
