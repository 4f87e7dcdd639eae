"""A mixture of laws."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import mark
from ...engine.evaluation.float32 import suits_float32
from ...engine.evaluation.formulas import formula_of
from ...engine.laws.declarations import weights_of_parts
from ...engine.laws.edges import ON_AN_EDGE, refusing_score
from ...engine.laws.law import DRAWING, Law
from ...engine.sampling.method import Method, refusing_marks
from ...engine.sampling.pieces import draw_in_pieces
from ...engine.sampling.placement import draw_spaced, member_of
from ...engine.sampling.requests import default_draw, default_positions
from ...extend import INVERSION, Array, Discrete, Univariate, parameter
from ...generators.base import Generator
from ...numerics.elementary import by_width
from ...numerics.short_axis import SHORT, over_last_axis
from ...tables.steps import as_weights, shares
from ...tracing.concrete import fetched, is_traced, namespace
from ...tracing.derivatives import straight_through, undifferentiable, without_slope
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT32, FLOAT64, ArrayLike, DType, DTypeLike, Shape
from ..bases.distribution import Distribution
from ..bases.pair import members
from ..discrete.categorical import Categorical
from ..discrete.logits import with_nearest_weights
from .components import Composite, as_components
from .mixture_slopes import with_mixture_slopes


def _positions(law: "Mixture") -> int:
    return max(1, *map(default_positions, law._members))


def _spaced(
    law: Law, rng: Generator, shape: Shape, dtype: DType, positions: int
) -> tuple[Array, Any]:
    if not rng._has_lanes or default_positions(law) == positions or not math.prod(shape):
        return default_draw(law, rng, shape, dtype)
    return draw_spaced(
        lambda law, rng, shape: default_draw(law[0], rng, shape, dtype), law, rng, shape, positions
    )


def _by_composition(
    law: "Mixture", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    """One pair of lanes picks the component. All components then read the same later ones."""
    positions = _positions(law)

    def piece(law: "Mixture", rng: Generator, shape: Shape) -> tuple[Array, Any]:
        chooser = Categorical._unchecked(probs=lax.stop_gradient(law.weights), values=None)
        index, later = _spaced(chooser, rng, shape, np.dtype("int32"), positions)
        own = in_x64(lambda rng: rng._after_rounds(1, 1), rng) if rng._has_lanes else later
        laws, x = law._members if law._listed else [_picked(law.components, index)], None
        for number, member in enumerate(laws):
            values, after = _spaced(member, own, shape, dtype, positions)
            chosen = jnp.expand_dims(index == number, range(len(shape), values.ndim))
            x = values if x is None else jnp.where(chosen, values, x)
            own, later = (own, later) if rng._has_lanes else (after, after)
        return mark(x, (index >= 0) & in_x64(Mixture._parts_valid, lax.stop_gradient(law))), later

    held = lax.stop_gradient(law) if law._smooth else law
    x, later = draw_in_pieces(piece, held, rng, shape, positions)
    return (with_mixture_slopes(law, x) if law._smooth else x), later


def _picked(components: Any, index: Array) -> Any:
    law = components._separable()
    return jax.tree.map(
        lambda x, rank: jnp.take(x, index, 0, mode="clip") if rank else x, law, law._ranks()
    )


def _is_atom_of(law: Distribution, x: Array) -> Array:
    law = lax.stop_gradient(law)
    if law._has_float32_density and suits_float32(law, x) and not law._may_have_atoms:
        return law._is_atom(x)  # Its ends need no float64.
    return formula_of(law, "_is_atom", x, dtype=FLOAT32) > 0


class Mixture(Composite, Univariate):
    r"""A draw from one of several laws, chosen in proportion to its weight.

    .. math:: f(x) = \frac{\sum_k w_k f_k(x)}{\sum_k w_k}

    A component with no spread, such as `Normal(0, 0)`, is an :term:`atom`, as data with zeros need.

    `icdf` takes 64 calls of every distribution function. Draws of continuous, univariate components
    have a derivative in the weights too, which is NaN if their supports leave a gap.

    - Support: that of all the components. Draws are of the components' kind and event shape.
    - SciPy: `Mixture(components, weights=weights)`.
    - Method "composition": picks a component, and draws from it.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        weights: On the last axis, finite, at least 0 and not all 0. They need not sum to 1.
        components: A list of laws, or one law whose last batch axis lists them, which is faster.
            All are discrete or all continuous, with one event shape.

    Raises:
        ValueError: For bad weights, or components that do not match.
        TypeError: If a component is not a law.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Mixture([1, 3], [jv.Normal(-2, 0.5), jv.Normal(2)])
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.0 1.0
    """

    weights: Array = weights_of_parts(parameter(ndim=1))
    components: Any = parameter(ndim=None)

    _methods = {
        "composition": Method(
            lambda law: None if law.event_shape else INVERSION,
            _by_composition,
            _positions,
            verify=refusing_marks("draw from each component alone to see why"),
        ),
    }

    def __init__(
        self, weights: ArrayLike, components: Sequence[Distribution] | Distribution
    ) -> None:
        weights = as_weights("weights", weights)
        held, listed, batch = as_components(
            "components", components, weights.shape[-1], weights.shape[:-1]
        )
        if len(kinds := {(law.event_shape, law._discrete) for law in members(held)}) > 1:
            raise ValueError(
                "components must share one event shape, and be all discrete or all continuous, "
                f"but their (shape, discrete) are {sorted(kinds)}"
            )
        weights = namespace(weights).broadcast_to(weights, batch + weights.shape[-1:])
        self._set(weights=weights, components=held, _listed=listed)
        self._init()

    def _canonical(self) -> Self:
        return self._replace(weights=shares(as_weights("weights", self.weights)))

    def _nearest_valid(self) -> Self:
        return with_nearest_weights(super()._nearest_valid(), "weights")

    _parts = property(lambda self: self.components)
    event_shape = property(lambda self: self._members[0].event_shape)
    _discrete = property(lambda self: self._members[0]._discrete)
    _has_formulas = property(lambda self: all(law._has_formulas for law in self._members))
    _fills_space = property(lambda self: all(law._fills_space for law in self._members))
    _smooth = property(
        lambda self: self._has_formulas and not self._discrete and not self.event_shape
    )

    _has_paths = property(lambda self: self._smooth)
    # Any continuous component may turn out to be a point.
    _may_have_atoms = property(lambda self: not (self._discrete or self.event_shape))

    def _valid(self) -> Array:
        return (self.weights >= 0).all() & self._parts_valid()

    def _dtype(self, dtype: DTypeLike) -> DType:
        return min((law._dtype(dtype) for law in self._members), key=lambda each: each.kind != "f")

    def _reach(self) -> tuple[Array, Array]:
        ends = [law._fetched()._reach() for law in self._members]
        if is_traced(ends):
            return 0, 0
        return min(np.min(least) for least, _ in ends), max(np.max(most) for _, most in ends)

    def _with_derivative_guards(self, job: str) -> Any:
        law = self._replace(components=self.components._with_derivative_guards(job))
        if job not in DRAWING or self._smooth:
            return law
        reason = "this Mixture's draws have no pathwise derivative in its weights"
        return law._replace(weights=undifferentiable(self.weights, reason))

    def _with_score_guards(self) -> Self:
        """Refuse a likelihood ratio at a weight of 0, unless that component lies where others
        do."""
        if self.event_shape or not is_traced(self.weights):
            return self
        fixed = lax.stop_gradient(self)
        unseen = (fetched(fixed.weights) == 0) & (fetched(fixed._evaluate("_covered")) == 0)[
            ..., None
        ]
        return refusing_score(self, "weights", unseen, ON_AN_EDGE)

    def _has_gap(self) -> Array:
        return lax.stop_gradient(self)._evaluate("_covered") == 0

    def _shares(self, dtype: DType = FLOAT64) -> Array:
        weights = self.weights.astype(dtype)
        return weights / weights.sum()

    def _log_mean_of(self, logs: Array) -> Array:
        """The log of the weighted mean of exp(logs). It is linear, so a weight of 0 has a slope."""
        weights, most = self._shares(logs.dtype), by_width(logs, 80, 700)
        top = lax.stop_gradient(over_last_axis("max", jnp.where(weights > 0, logs, -jnp.inf)))
        usable = jnp.isfinite(top)[..., None] & (logs > -jnp.inf)
        gaps = jnp.where(usable, logs - top[..., None], -jnp.inf)
        total = over_last_axis("sum", jnp.exp(jnp.where(gaps > most, most, gaps)) * weights)
        return top + jnp.log(jnp.where(jnp.isfinite(top), total, 1))

    def _log_prob_from_parts(self, logs: Array, x: Array) -> Array:
        """The mixture's `_log_prob` from its components'. At an atom, only their masses count."""
        if self._may_have_atoms:
            atoms = self._each(_is_atom_of, lax.stop_gradient(x)[..., None])
            some = over_last_axis("any", atoms & (self.weights > 0))[..., None]
            # A component that is one point gives infinity there.
            masses = jnp.where(atoms, jnp.where(logs == jnp.inf, 0, logs), -jnp.inf)
            logs = jnp.where(some, masses, logs)
        return self._log_mean_of(logs)

    def _log_prob(self, x: Array) -> Array:
        logs = self._formula("_log_prob", jnp.expand_dims(x, -1 - len(self.event_shape)))
        return self._log_prob_from_parts(logs, x)

    def _atom_at(self, x: Array) -> Array:
        places = self._formula("_atom_at", x[..., None])
        atoms = ~jnp.isnan(places) & (self.weights > 0)
        logs = lax.stop_gradient(self._formula("_log_prob", x[..., None]))
        masses = lax.stop_gradient(
            jnp.where(atoms, self.weights * jnp.exp(jnp.minimum(logs, 0)), 0)
        )
        mean = (masses * jnp.where(atoms, places, 0)).sum(-1) / (masses.sum(-1) + 1e-300)
        return straight_through(mean, jnp.where(atoms.any(-1), x, jnp.nan))

    def _float32_log_prob(self, x: Array, drawn: bool, general: Callable[..., Array]) -> Array:
        def of_part(law: Law, x: Array) -> Array:
            rounded = "draws" if drawn else "values"
            return formula_of(law, "_log_prob", x, dtype=FLOAT32, rounded=rounded)

        logs = self._each(of_part, jnp.expand_dims(x, -1 - len(self.event_shape)))
        valid = in_x64(Mixture._valid, lax.stop_gradient(self))
        return self._log_prob_from_parts(logs, x) * jnp.where(valid, np.float32(1), np.nan)

    def _mixed_tails(self, formula: str, x: Array) -> tuple[Array, Array]:
        odds = self._formula(formula, x[..., None])
        log_p, log_q = (self._log_mean_of(jax.nn.log_sigmoid(t)) for t in (odds, -odds))
        # The larger comes from the smaller, which is precise.
        lower = log_p < log_q
        small = jnp.where(lower, log_p, log_q)
        large = jnp.log1p(-jnp.exp(small))
        return jnp.where(lower, small, large), jnp.where(lower, large, small)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        return self._mixed_tails("_log_odds", x)

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        return self._mixed_tails("_log_odds_before", x)

    def _cdf(self, x: Array) -> Array:
        return self._formula("_cdf", x[..., None]) @ self._shares()

    def _sf(self, x: Array) -> Array:
        return self._formula("_sf", x[..., None]) @ self._shares()

    def _ends(self) -> tuple[Array, Array]:
        low, high = (
            jnp.broadcast_to(self._formula(end), self.weights.shape)
            for end in ("_lowest", "_highest")
        )
        return low, high

    def _support(self) -> tuple[Array, Array]:
        (low, high), used = self._ends(), self.weights > 0
        return jnp.where(used, low, jnp.inf).min(), jnp.where(used, high, -jnp.inf).max()

    def _covered(self) -> Array:
        """Whether mass can flow between the components: no gap parts them, and none is a point."""
        fixed = lax.stop_gradient(self)
        (low, high), (least, most) = fixed._ends(), fixed._support()
        tops = jnp.where(fixed.weights > 0, high, least)
        if len(low) <= SHORT:  # A sort for each member of a batch is slow.
            starts, reached = low, jnp.where(low < low[:, None], tops, least).max(-1)
        else:
            order = jnp.argsort(low)
            starts, reached = low[order], jnp.append(least, lax.cummax(tops[order])[:-1])
        joined = (starts <= reached) & (low >= least) & (high <= most) & (low < high)
        return joined.all() & (not self._discrete)

    def _flowing(self) -> Self:
        return self._replace(weights=without_slope(~self._covered(), self.weights))

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        laws = self._members
        if all(isinstance(law, Discrete) for law in laws):
            return super()._candidates(first, last)
        if not self._listed:
            laws = [member_of(self.components, (k,)) for k in range(len(self.weights))]
        points, _, complete = zip(
            *(law._with_tables()._candidates(first, last) for law in laws), strict=True
        )
        merged = jnp.sort(jnp.concatenate(points))
        return merged, jnp.diff(merged, prepend=-jnp.inf) > 0, jnp.array(complete).all()

    def _expect(self, values: Array) -> Array:
        """The weighted mean over a first axis. An infinite value of no weight does not count."""
        weights = self._shares().reshape(-1, *[1] * len(self.event_shape))
        return (weights * jnp.where((weights > 0) | jnp.isfinite(values), values, 0)).sum(0)

    def _mean(self) -> Array:
        return self._expect(self._formula("_mean", axis=0))

    def _variance(self) -> Array:
        means = self._formula("_mean", axis=0)
        mean = self._expect(means)
        variance = self._expect(self._formula("_variance", axis=0) + (means - mean) ** 2)
        return jnp.where(jnp.isinf(mean), jnp.inf, variance)
