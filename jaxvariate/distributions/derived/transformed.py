"""A law under a monotone map."""

from functools import partial
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.declarations import table
from ...engine.laws.edges import NEXT_TO
from ...engine.laws.law import Law, NoFormula
from ...engine.laws.tabulated import Tabulated
from ...engine.likelihoods.own_draws import log_likelihood
from ...engine.sampling.method import Method, WithDensity, refusing_marks
from ...engine.sampling.placement import evaluate_anywhere
from ...engine.sampling.requests import (
    Request,
    default_draw,
    default_draw_and_log_prob,
    default_positions,
)
from ...extend import INVERSION, Array, Probability, Univariate, parameter
from ...generators.base import Generator
from ...inputs.args import Args
from ...inputs.arguments import as_dtype
from ...inputs.functions import Function, TracedFunction
from ...numerics.moments import moments_by_quantiles, moments_of_atoms
from ...numerics.probability import log_between, tails_within
from ...tracing.branches import anywhere, where_needed
from ...tracing.compiling import always_compiled
from ...tracing.concrete import fetched, is_traced
from ...tracing.derivatives import straight_through, without_slope
from ...tracing.extension.dataflow import inputs_at_jumps
from ...tracing.extension.features import uses
from ...tracing.extension.scope import eagerly
from ...tracing.extension.x64 import in_x64
from ...tracing.platforms import platform
from ...tracing.types import FLOAT64, DType, DTypeLike, Shape, last_symbolic
from ..bases.distribution import Distribution
from ..bases.rounded_draws import off_the_ends
from .maps import direction_of, end_of_flat, has_jump, is_flat, limits_at, mapped, points_between
from .wrapper import Wrapper

# A discrete value is recognised though it was rounded to float32.
_ROUNDING = 1.2e-7
_FEW_MEMBERS = 4
# The operations by which a map can be flat over a stretch.
_FLATTENING = (
    "max",
    "min",
    "clamp",
    "select_n",
    "abs",
    "sign",
    "floor",
    "ceil",
    "round",
    "gt",
    "ge",
    "lt",
    "le",
)


_NOT_MONOTONE = "forward must rise or fall throughout the law's support, and not be NaN"


def _marked_forward(law: "Transformed", x: Array) -> Array:
    good = (law._direction != 0).reshape(law._direction.shape + (1,) * len(law.event_shape))
    return jnp.where(good & (x == x), law._forward(x), jnp.nan)


def _forwards(law: "Transformed", rng: Generator, shape: Shape, dtype: DType) -> tuple[Array, Any]:
    x, rng = default_draw(law.dist, rng, shape, dtype)
    return _marked_forward(law, x), rng


def _forwards_with_density(law: "Transformed", rng: Generator, shape: Shape, dtype: DType) -> Any:
    x, log_prob, rng = default_draw_and_log_prob(law.dist, rng, shape, dtype)
    stretch = mapped(law.forward, x, log_slope=True).sum(tuple(range(len(shape), x.ndim)))
    logs = jnp.where((law._direction != 0) & law._unfolded, log_prob - stretch, jnp.nan)
    return (_marked_forward(law, x), logs), rng


def _likelihood(
    law: "Transformed", drawing: "Transformed", rng: Generator, shape: Shape, dtype: DType
) -> Any:
    """The log likelihood of the values before the map. That is fixed, so it needs no inverse."""
    request = Request(shape, dtype, law.dist._method(None))
    x, later = request.draw(drawing.dist, rng)
    return log_likelihood(law.dist, rng, request, x), later


class Transformed(Tabulated, Wrapper):
    r"""The law of forward(X), for a map that rises or falls throughout.

    .. math:: f(y) = g(h(y)) \, |h'(y)|, \qquad h = \text{inverse}

    A flat stretch of the map is an :term:`atom`, where `log_prob` is the log of its mass.

    - Support: the image of that of `dist`. Draws are floats.
    - SciPy: none.
    - Method "transform": maps a draw from `dist`.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        dist: The law of X, with density g. The map applies to each component of a vector.
        forward: A JAX function of one number, run in float64 whatever JAX's mode.
        inverse: Its inverse, which `log_prob` and the tails need. Its slope comes by autodiff.
        args: Arrays or pytrees of them, passed to each function after the point. They are leaves,
            so they have gradients, and new values compile nothing.

    Raises:
        ValueError: If `forward` is seen not to be monotone, or `inverse` not to undo it.

    Example:
        >>> import jax.numpy as jnp, jaxvariate as jv
        >>> law = jv.Transformed(jv.Gamma(2), jnp.sqrt, jnp.square)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.cdf(1):.2f}")
        1.3 0.26
    """

    forward: TracedFunction = parameter(ndim=None, moves_support=True)
    inverse: Any = parameter(ndim=None, moves_support=True)
    # 1 where it rises, -1 where it falls, and 0 where it does both or neither.
    _direction: Array = table(ndim=0)
    # False if it folds the negative components of a vector, which only its density would notice.
    _unfolded: Array = table(ndim=0)

    _moves_counts = True
    _methods = {
        "transform": Method(
            lambda law: None if law.event_shape else INVERSION,
            _forwards,
            lambda law: default_positions(law.dist),
            log_density=_likelihood,
            verify=refusing_marks("forward is NaN there, or the law that it maps has failed"),
        )
    }

    def __init__(
        self,
        dist: Distribution,
        forward: Function,
        inverse: Function | None = None,
        *,
        args: Args = (),
    ) -> None:
        if not isinstance(dist, Distribution):
            raise TypeError(f"dist must be a jaxvariate distribution, got {dist!r:.80}")
        traced = partial(TracedFunction.in_float64, args=args, batch=dist.batch_shape)
        self._set(inverse=None if inverse is None else traced("inverse", inverse))
        self._init(dist=dist, forward=traced("forward", forward))

    event_shape = property(lambda self: self.dist.event_shape)
    _fills_space = property(lambda self: self.dist._fills_space)
    _has_formulas = property(lambda self: self.inverse is not None and self.dist._has_formulas)
    _serves_one_member = property(lambda self: bool(jax.tree.leaves((self.forward, self.inverse))))

    def _canonical(self) -> Self:
        if is_traced(self):
            return self
        with eagerly():
            direction, undone, unfolded = fetched(_probed(self))
        if not np.all(direction):
            raise ValueError(_NOT_MONOTONE)
        if not np.all(undone):
            raise ValueError("inverse must undo forward, but inverse(forward(x)) is not x")
        return self if self.batch_shape else self._replace(_direction=direction, _unfolded=unfolded)

    def _build_tables(self) -> dict[str, Any]:
        direction, undone, unfolded = self._probe()
        tables = {"_direction": direction * undone, "_unfolded": unfolded}
        return {name: jnp.broadcast_to(x, self.batch_shape) for name, x in tables.items()}

    def _dist_ends(self) -> tuple[Array, Array]:
        return self.dist._with_tables()._cast(FLOAT64)._component_ends()

    def _probe(self) -> tuple[Array, Array, Array]:
        """The direction, whether the inverse undoes the map at most points, and `_unfolded`."""
        low, high = jnp.broadcast_arrays(*map(jnp.asarray, self._dist_ends()))
        branching = platform().cheap_control and platform().devices == 1
        if not branching or last_symbolic(low.shape) or low.size <= _FEW_MEMBERS:
            return self._probe_between(low, high)
        # A probe takes hundreds of points. The members of a batch mostly share their support, and
        # then one serves for all.
        first = low.ravel()[0], high.ravel()[0]
        return lax.cond(
            anywhere((low != first[0]) | (high != first[1])),
            lambda: self._probe_between(low, high),
            lambda: tuple(jnp.broadcast_to(x, low.shape) for x in self._probe_between(*first)),
        )

    def _probe_between(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        x = points_between(low, high)
        y = self.forward(x).astype(FLOAT64)
        unfolded = direction_of(x, y) != 0
        if self.event_shape:
            # Its components may in truth be positive, so only that side is refused.
            x = jnp.where((x > 0) | ~(x > 0).any(-1, keepdims=True), x, jnp.nan)
        broken = (jnp.isnan(y) & (abs(x) <= 100) & (not self.event_shape)).any(-1)
        direction = jnp.where(broken, 0, direction_of(x, y)).astype(jnp.int32)
        if self.inverse is None:
            return direction, jnp.ones_like(direction), unfolded
        undone = abs(self.inverse(y) - x) <= 1e-6 * abs(x)
        return (
            direction,
            (undone.sum(-1) >= jnp.minimum((x == x).sum(-1), 6)).astype(jnp.int32),
            unfolded,
        )

    def _forward(self, x: Array) -> Array:
        """Mass that crosses a jump in the map moves no value smoothly, so the slope is NaN."""
        y = mapped(self.forward, x)
        if not inputs_at_jumps(self.forward.closure):
            return y
        jumps = in_x64(Transformed._jumps, lax.stop_gradient(self))
        jumps = jumps.reshape(jumps.shape + (1,) * len(self.event_shape))
        return without_slope(jumps, y) + self.forward.across_jumps(jumps)

    def _jumps(self) -> Array:
        return has_jump(self.forward, points_between(*self._dist_ends())) & (not self._discrete)

    def _valid(self) -> Array:
        return (self._direction != 0) & self.dist._valid()

    def _before_maps(self) -> Any:
        return self.dist._before_maps()

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype)

    def _check_formula(self, formula: str, at_points: bool = True) -> None:
        if not self.event_shape:
            return
        if formula != "_log_prob" or not self._fills_space:
            raise NoFormula(
                "a Transformed law on vectors has only log_prob, and only if the law that it maps "
                "has a density by volume"
            )
        unfolded = cast(Self, self._working())._unfolded
        if unfolded is not None and not is_traced(unfolded) and not unfolded:
            raise ValueError(_NOT_MONOTONE)

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        return None if self._discrete else _forwards_with_density

    def _log_density_at(self, u: Probability) -> Array:
        u = u.flipped_where(self._direction < 0)
        stretch = mapped(self.forward, self.dist._quantile(u), log_slope=True)
        return self.dist._log_density_at(u) - stretch

    def _back(self, y: Array) -> Array:
        if self.inverse is None:
            raise NoFormula("this needs the inverse of the map: give Transformed inverse=")
        x = mapped(self.inverse, y)
        if self.dist._may_have_atoms:  # An atom on an end is recognised though it was rounded.
            for end in lax.stop_gradient(self.dist)._support():
                near = abs(
                    lax.stop_gradient(self.forward)(jnp.asarray(end)) - y
                ) <= _ROUNDING * abs(y)
                x = straight_through(x, jnp.where(near & self.dist._is_atom(end), end, x))
        if not self._discrete:
            return x
        whole = jnp.round(x)
        return jnp.where(abs(self.forward(whole) - y) <= _ROUNDING * abs(y), whole, x)

    def _support(self) -> tuple[Array, Array]:
        low, high = self.dist._component_ends()
        first, last = limits_at(self.forward, low, high, self._direction)
        rising = self._direction > 0
        return jnp.where(rising, first, last), jnp.where(rising, last, first)

    def _component_ends(self) -> tuple[Array, Array]:
        return self._support()

    def _quantile(self, u: Probability) -> Array:
        if self._discrete:  # A falling map would send a tie to the wrong side of its step.
            u = Probability.from_logit(u.logit() - jnp.where(self._direction < 0, 2.0**-38, 0))
        return self._forward(self.dist._quantile(u.flipped_where(self._direction < 0)))

    def _tails_from(self, y: Array, before: bool) -> tuple[Array, Array]:
        (low, high), x, rising = self._support(), self._back(y), self._direction > 0
        if self.dist._may_have_atoms:  # Rounding may have moved an atom just past an end.
            for end in (low, high):
                y = jnp.where((abs(y - end) <= _ROUNDING * abs(y)) & self.dist._is_atom(x), end, y)
        below, above = y <= low if before else y < low, y > high if before else y >= high
        if not self._discrete:
            # Where the map is flat, all of that stretch is an atom at y.
            side, (least, most) = jnp.where(rising == before, -1.0, 1.0), self.dist._support()
            atom = is_flat(self.forward, x, y, 1.0) | is_flat(self.forward, x, y, -1.0)
            atom |= self.dist._is_atom(x) if self.dist._may_have_atoms else False
            x = end_of_flat(self.forward, x, y, side, jnp.where(side > 0, most, least))
            below |= (y == low) & (y < high) & ~atom
            above |= (y == high) & (y > low) & ~atom
        at = self.dist._log_tails_anywhere(x)
        strict = (
            self.dist._log_tails_before(x)
            if self._discrete
            or self.dist._may_have_atoms
            or self.dist._gives("_log_tails_before", Univariate)
            else at
        )
        up, down = (strict, at) if before else (at, strict)
        tails = jnp.where(rising, up[0], down[1]), jnp.where(rising, up[1], down[0])
        return tails_within(below, above, tails)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        return self._tails_from(x, before=False)

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        return self._tails_from(x, before=True)

    def _log_prob(self, x: Array) -> Array:
        event = tuple(range(-len(self.event_shape), 0))
        if event:
            x = off_the_ends(
                x, *(end.reshape(end.shape + (1,) * len(event)) for end in self._support())
            )
        elif not self._discrete:
            x = without_slope(self._saturates_at(x), x)
        back = self._back(x)
        value = mass = self.dist._log_prob(back)
        if not self._discrete:
            value += mapped(self.inverse, x, log_slope=True).sum(event)
        outside = ((jnp.isnan(back) & (x == x)) | jnp.isinf(back)).any(event)
        if event:
            value = jnp.where(outside | (mass == -jnp.inf), -jnp.inf, value)
            return jnp.where(self._unfolded, value, jnp.nan)
        (low, high), slack = self._support(), _ROUNDING * abs(x) if self._discrete else 0
        outside |= (x + slack < low) | (x - slack > high)
        value = jnp.where(outside | (mass == -jnp.inf), -jnp.inf, value)
        if self._discrete:
            return value
        if self.dist._may_have_atoms:  # The map stretches no mass.
            value = jnp.where(self.dist._is_atom(back), mass, value)
        if not self._may_be_flat:
            return value

        def log_mass() -> Array:
            if not self.dist._has_formulas:
                return jnp.full_like(x, jnp.inf)
            return log_between(self._log_tails_before(x), self._log_tails_anywhere(x))

        return where_needed(self._on_a_flat(back, x) & ~outside, log_mass, lambda: value)

    @property
    def _may_be_flat(self) -> bool:
        return any(uses(self.forward.closure.trace.jaxpr, name) for name in _FLATTENING)

    @property
    def _may_have_atoms(self) -> bool:
        on_the_line = not (self._discrete or self.event_shape or self.inverse is None)
        return on_the_line and (self._may_be_flat or self.dist._may_have_atoms)

    def _on_a_flat(self, x: Array, y: Array) -> Array:
        """Whether a whole stretch of the support, from x on one side, is mapped to y."""
        least, most = self.dist._support()
        return is_flat(self.forward, x, y, 1.0) & (x < most) | is_flat(self.forward, x, y, -1.0) & (
            x > least
        )

    def _atom_at(self, x: Array) -> Array:
        if not self._may_have_atoms:
            return super()._atom_at(x)
        back = lax.stop_gradient(self._back(x))
        side = jnp.where(is_flat(self.forward, back, x, 1.0), 1, -1) * 1e-7 * (abs(back) + 1e-3)
        source = jnp.where(self._on_a_flat(back, x), back + side, self.dist._atom_at(back))
        moved = mapped(self.forward, jnp.nan_to_num(source))
        return straight_through(moved, jnp.where(jnp.isnan(source), jnp.nan, x))

    def _saturates_at(self, x: Array) -> Array:
        """Whether x is on an end to which a whole infinite tail has been rounded, as by tanh.

        The value that was mapped is lost, and with it the density's slope in x. For slopes, x has
        been moved just inside.
        """
        fixed = lax.stop_gradient(self)
        ends, (first, last) = fixed._support(), fixed.dist._support()
        sources = (
            jnp.where(self._direction > 0, first, last),
            jnp.where(self._direction > 0, last, first),
        )
        low, high = (
            jnp.isinf(source) & ((abs(x - end) <= 2.0**-51 * abs(x)) | (abs(x - end) == NEXT_TO[0]))
            for end, source in zip(ends, sources, strict=True)
        )
        return low | high

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        points, used, complete = self.dist._candidates(*self._bulk())
        y = self.forward(points).astype(FLOAT64)
        return (
            jnp.where(self._direction > 0, y, y[::-1]),
            jnp.where(self._direction > 0, used, used[::-1]),
            complete,
        )

    def _bulk(self) -> Array:
        return lax.stop_gradient(self.dist)._quantile(
            Probability.from_logit(jnp.array([-60.0, 60.0]))
        )

    def _entropy(self) -> Array:
        # A map that has an inverse only renames the values.
        renames = self._discrete and self.inverse is not None
        return self.dist._entropy() if renames else Law._entropy(self)

    def _member_moments(self) -> tuple[Array, Array]:
        if not self._discrete:
            return moments_by_quantiles(self._quantile)
        points, used, complete = self.dist._candidates(*self._bulk())
        y = mapped(self.forward, points)
        return moments_of_atoms(y, self.dist._log_prob(points), used, complete)


@always_compiled()
def _probed(law: Transformed) -> Any:
    return evaluate_anywhere(partial(in_x64, Transformed._probe), law)
