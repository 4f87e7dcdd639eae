"""`vmap` for a function with `while_loop`s: they are packed, and reverse mode goes through them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing.derivatives import moving, no_tangent
from ..tracing.extension.features import equations, is_ref, largest_array, uses
from ..tracing.extension.jacobians import with_jacobian
from ..tracing.extension.ledger import recording
from ..tracing.extension.loops import opened
from ..tracing.extension.program import evaluated, traced_for_one
from ..tracing.extension.scope import standard_promotion
from ..tracing.extension.uneven import Uneven
from ..tracing.meshes import is_sharded, varying_axes
from ..tracing.substitution import with_some
from ..tracing.types import Array, Numeric, last_symbolic
from .machines import Machine
from .packing import packed_if_mapped
from .reading import Reader, largest_sizes

# For so few slopes forward mode is no slower than reverse mode, and it keeps every loop flat.
_FEW_SLOPES = 8
# A loop of even length joins those inside it only if no array in it is larger. Its runs then fall
# out of step, so they cannot share a step's work, and each turn copies its arrays.
_LIGHT = 64
# The most numbers in any array of the Jacobians that are worked out at once.
_AT_ONCE = 2**22


def map_runs(
    function: Callable[[Any, Any], Any], mapped: Any, shared: Any, distinct: Numeric = None
) -> Any:
    """`jax.vmap(function, (0, None))(mapped, shared)`.

    The members from number `distinct` on are copies of the first, and take no turns of their own.
    """
    if recording.value:  # `expectation` must find the draws, and takes the derivatives itself.
        return jax.vmap(function, (0, None))(mapped, shared)
    program, inputs, is_own, structure = traced_for_one(function, mapped, shared)
    if any(last_symbolic(np.shape(x)) for x in inputs):  # Packing needs to know every size.
        return jax.vmap(function, (0, None))(mapped, shared)
    distinct = np.int32(len(inputs[is_own.index(True)])) if distinct is None else distinct
    return jax.tree.unflatten(structure, _runs(_Run(program, is_own), distinct, inputs))


class _Run:
    """A closed jaxpr, and which of its inputs differ between the runs."""

    def __init__(self, program: Any, is_own: Sequence[bool]) -> None:
        self.program, self.is_own, self.jaxpr = program, is_own, opened(program)[0]
        self.axes = [0 if flag else None for flag in is_own]

    def plainly(self, inputs: list[Array]) -> list[Array]:
        return jax.vmap(partial(evaluated, self.program), (self.axes,))(inputs)

    def packed(self, distinct: Array, inputs: list[Array], reversible: bool = False) -> list[Array]:
        """If `reversible`, no derivative may need to pass through a `while_loop`."""
        uneven = Uneven(self.jaxpr, self.is_own, with_rules=not reversible)
        has_refs = any(is_ref(x) for eqn in equations(self.jaxpr) for x in eqn.outvars)
        # Effects keep their order, and a loop's types would have to say where its runs lie.
        placed = varying_axes(inputs) or any(map(is_sharded, inputs))
        if not uneven or self.jaxpr.effects or has_refs or placed:
            return self.plainly(inputs)

        def finish(machine: Machine, inputs: list[Array]) -> list[Array]:
            return packed_if_mapped(distinct, machine, lax.stop_gradient(inputs))

        reader = Reader(
            uneven, finish, lambda eqn: not reversible and max(largest_sizes(eqn)) <= _LIGHT
        )
        block = reader.block(self.program)
        return jax.vmap(lambda given: block([np.True_, *given]), (self.axes,))(inputs)

    def needs_forward_mode(self, inputs: list[Array], chosen: list[int]) -> bool:
        """Whether a derivative in the chosen inputs passes through a `while_loop`."""
        found = []

        def look(inputs: list[Array]) -> None:
            point = [inputs[i] for i in chosen]
            linear = jax.linearize(with_some(self.plainly, inputs, chosen), *point)[1]
            found.append(uses(jax.make_jaxpr(linear)(*point).jaxpr, "while"))

        jax.eval_shape(look, inputs)
        return found[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@standard_promotion
def _runs(run: _Run, distinct: Array, inputs: list[Array]) -> list[Array]:
    return run.packed(distinct, inputs)


@partial(_runs.defjvp, symbolic_zeros=True)
@standard_promotion
def _runs_jvp(run: _Run, primals: Any, tangents: Any) -> Any:
    """JAX has no reverse mode for a `while_loop`, so each run finds its whole Jacobian."""
    (distinct, inputs), chosen = primals, moving(tangents[1])
    point, directions = ([x[i] for i in chosen] for x in (inputs, tangents[1]))
    slopes = sum(run.program.in_avals[i].size for i in chosen)
    is_cheap = slopes <= _FEW_SLOPES and not uses(run.jaxpr, "custom_vjp")
    if not (is_cheap or run.needs_forward_mode(inputs, chosen)):
        reversible = partial(run.packed, distinct, reversible=True)
        return jax.jvp(with_some(reversible, inputs, chosen), point, directions)
    count = len(inputs[run.axes.index(0)])
    part = max(_AT_ONCE // max(slopes * max(largest_array(run.jaxpr), slopes // 64, 1), 1), 1)
    if count > part:
        in_parts = partial(_in_parts, run, part, distinct)
        return jax.jvp(with_some(in_parts, inputs, chosen), point, directions)
    sloped, real, structure = with_jacobian(run.program, chosen)
    jacobian, results = jax.tree.unflatten(structure, _runs(_Run(sloped, run.is_own), *primals))
    pushed = no_tangent(results)
    for k, columns in zip(real, jacobian, strict=True):
        pushed[k] = jnp.zeros_like(results[k])
        for i, column, direction in zip(chosen, columns, directions, strict=True):
            size, leading = run.program.in_avals[i].size, count if run.is_own[i] else 1
            direction = direction.reshape(leading, *[1] * (results[k].ndim - 1), size)
            terms = column.reshape(*results[k].shape, size) * direction
            pushed[k] += terms.sum(-1).astype(results[k].dtype)
    return results, pushed


def _in_parts(run: _Run, part: int, distinct: Array, inputs: list[Array]) -> list[Array]:
    """The runs, so many at a time. Reverse mode holds one part's Jacobians at once."""
    count = len(inputs[run.axes.index(0)])
    parts = -(-count // part)
    part = -(-count // parts)

    @jax.checkpoint
    def one(start: Array) -> list[Array]:
        index = start + jnp.arange(part, dtype=np.int32)
        index = jnp.where(index < distinct, index, jnp.minimum(start, distinct - 1))
        given = [x[index] if own else x for x, own in zip(inputs, run.is_own, strict=True)]
        return _runs(run, jnp.clip(distinct - start, 1, part), given)

    found = lax.map(one, jnp.arange(parts, dtype=np.int32) * part)
    index = jnp.where(jnp.arange(count) < distinct, jnp.arange(count), 0)
    return [x.reshape(parts * part, *x.shape[2:])[index] for x in found]
