"""The implicit derivatives of a draw from a continuous, univariate mixture.

In a component's parameter, the draw moves as that component's own value would, times the chance
that the component made it. So only the slopes in the weights need any distribution function.
"""

import functools
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from ...engine.evaluation.float32 import is_built_in
from ...engine.evaluation.formulas import formula_of
from ...engine.evaluation.pointwise import evaluate_pointwise
from ...tracing.derivatives import saturate
from ...tracing.fences import computed_once
from ...tracing.given_slopes import Formulas, with_given_slopes
from ...tracing.types import FLOAT64, Array
from ..bases.on_the_line import with_slope_from_tails

if TYPE_CHECKING:
    from .mixture import Mixture

_FEW = 4


def with_mixture_slopes(law: "Mixture", x: Array) -> Array:
    """Draws from one member of a batch of mixtures, with their derivatives to any order."""
    if not all(map(_is_plain, law._members)):
        return _from_tails(law, x)
    leaves, structure = jax.tree.flatten((law, x))

    def quick(leaves: list[Array]) -> Any:
        return leaves[-1], [*_slopes(*jax.tree.unflatten(structure, leaves)), None]

    def general(leaves: list[Array]) -> Array:
        return _from_tails(*jax.tree.unflatten(structure, leaves))

    reduced = [jnp.ndim(leaf) for leaf in leaves[:-1]] + [0]
    formulas = Formulas(quick, general, reduced, takes_batches=False)
    return with_given_slopes(formulas, list(map(jnp.asarray, leaves)))


def _is_plain(law: "Mixture") -> bool:
    """Whether it is built in, and its leaves are its parameters, one number of each for a value."""
    return is_built_in(type(law)) and not (law._axes or law._tables or law._nested())


def _from_tails(law: "Mixture", x: Array) -> Array:
    return evaluate_pointwise(lambda law, x: with_slope_from_tails(law._flowing(), x), law, x)


def _slopes(law: "Mixture", x: Array) -> list[Any]:
    """A function for each leaf of the mixture, in order, that gives the draws' slope in it."""
    shares, size = law._shares(x.dtype), len(law.weights)
    # A few components are taken one by one, since XLA does not vectorise across a short last axis.
    apart = law._listed or size <= _FEW
    if apart:
        parts = (
            law._members if law._listed else [_component(law.components, k) for k in range(size)]
        )
        point, weights = x, list(shares)
    else:
        parts, point, weights = [law.components], x[..., None], [shares]

    def over_parts(name: str, terms: Iterable[Array]) -> Array:
        if apart:
            return functools.reduce(jnp.add if name == "sum" else jnp.maximum, terms)
        return getattr(next(iter(terms)), name)(-1, keepdims=True)

    def joined(terms: list[Array]) -> Array:
        return jnp.stack(terms, -1) if apart else terms[0]

    logs = [formula_of(part, "_log_prob", point, dtype=x.dtype, rounded="draws") for part in parts]
    logs = computed_once(
        [jnp.where(w > 0, y, -jnp.inf) for w, y in zip(weights, logs, strict=True)]
    )
    top = over_parts("max", logs)
    # At a point mass the logs are infinite, and that component has all the chance.
    heights = [
        w * jnp.exp(jnp.where(y == top, 0, y - top)) for w, y in zip(weights, logs, strict=True)
    ]
    total = over_parts("sum", heights)

    def in_part(k: int, name: str) -> Array:
        at = jnp.broadcast_to(point, heights[k].shape)
        slope = parts[k]._cast(x.dtype)._implicit_slope(name, at).astype(x.dtype)
        return saturate(jnp.where(heights[k] == 0, 0, heights[k] / total * slope))

    def in_batch(name: str) -> Array:
        slopes, own = (
            joined([in_part(k, name) for k in range(len(parts))]),
            getattr(law.components, name),
        )
        # The components may share it.
        return slopes if own.shape == (size,) else slopes.sum(-1, keepdims=bool(own.shape))

    def in_weights() -> Array:
        tails = computed_once(
            [part._cast(FLOAT64)._log_tails_anywhere(point.astype(FLOAT64)) for part in parts]
        )
        lower = (
            over_parts("sum", (w * jnp.exp(y[0]) for w, y in zip(weights, tails, strict=True)))
            < 0.5
        )
        # The smaller of the mixture's two tails is the precise one. Each is taken over the density.
        ratios = computed_once([jnp.exp(jnp.where(lower, p, q) - top) for p, q in tails])
        exact = list(law._shares()) if apart else [law._shares()]
        mean = over_parts("sum", map(jnp.multiply, exact, ratios))
        unit = jnp.where(lower, total, -total) * law.weights.sum()
        slopes = joined([((mean - y) / unit).astype(x.dtype) for y in ratios])
        return jnp.where(law._covered(), saturate(slopes), jnp.nan)

    if not law._listed:
        return [in_weights, *(partial(in_batch, name) for name in law.components._children)]
    return [
        in_weights,
        *(partial(in_part, k, name) for k in range(size) for name in parts[k]._children),
    ]


def _component(batch: Any, k: int) -> Any:
    return jax.tree.map(lambda x: x[k % len(x)] if x.ndim else x, batch)
