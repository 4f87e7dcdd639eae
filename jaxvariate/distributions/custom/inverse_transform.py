"""The inverse transform, for a user's own quantile function or distribution function."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.declarations import table
from ...engine.laws.law import NoFormula
from ...engine.laws.tabulated import Tabulated
from ...engine.sampling.placement import evaluate_anywhere
from ...extend import INVERSION, Array, Probability, Rule, Univariate, parameter
from ...inputs.args import Args
from ...inputs.functions import Function, TracedFunction, raise_first
from ...inputs.parameters import as_scalar
from ...numerics.elementary import log, log1p
from ...numerics.moments import moments_by_quantiles
from ...numerics.roots import Level, implicit, least_reaching
from ...tracing.compiling import always_compiled
from ...tracing.concrete import is_traced
from ...tracing.derivatives import straight_through
from ...tracing.extension.scope import eagerly, standard_promotion
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, ArrayLike
from ..derived.maps import has_jump

# The function sees u itself, and the float before 1 is the nearest that u can come.
_BELOW_ONE = 1 - 2.0**-53
# What a function that works in float32 inside may be off by.
_SLACK = 1e-6
_LADDER = np.geomspace(1e-30, 1e30, 241)
_TAILS = np.geomspace(1e-12, 1e-3, 32, endpoint=False)
_LEVELS = np.concatenate([_TAILS, np.linspace(1e-3, 1 - 1e-3, 999), 1 - _TAILS[::-1]])


def _cdf_and_density(x: Array, law: "InverseTransform") -> Level:
    return Level(*jax.jvp(law._cdf_inside, (x,), (jnp.ones_like(x),)))


def _jump_at(x: Array, law: "InverseTransform") -> Array:
    """The mass at x: the rise in the cdf if that is more than its slopes explain, and else 0."""
    step = lax.stop_gradient(jnp.maximum(abs(x) * 2.0**-50, 1e-300))
    level, slope, _ = _cdf_and_density(jnp.stack([x - step, x + step]), law)
    rise = level[1] - level[0]
    return jnp.where(rise > 1e-9 + 1e3 * step * slope.sum(0), rise, 0)


def _where_smooth(x: Array, law: "InverseTransform") -> Level:
    """A value has no implicit slope on an atom, nor anywhere if mass can cross a gap."""
    at, fixed = _cdf_and_density(x, law), lax.stop_gradient(law)
    level, slope, _ = _cdf_and_density(fixed._probes(), fixed)
    gap = (
        (slope == 0) & (level > 1e-9) & (level < 1 - 1e-9) & (abs(fixed._probes()) > 1e-6)
    ).sum() > 1
    return at._replace(slope=jnp.where(gap | fixed._is_atom(x), jnp.nan, at.slope))


class InverseTransform(Tabulated, Univariate):
    r"""The law of icdf(u) for a uniform u: a law from your own quantile function.

    .. math:: F(\text{icdf}(u)) = u

    The function sees u itself, so the upper tail ends at 1 − 2^-53. `mean` and `variance` come from
    quadrature.

    - Support: `icdf(0)` to `icdf(1)`. Draws are floats.
    - SciPy: none.
    - Method "inversion": the quantile of one uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        icdf: A non-decreasing JAX function of one number. Like the others, it runs in float64
            whatever JAX's mode.
        cdf: Its inverse, which the tails, `Truncated` and the tests of fit need.
        log_prob: The log density, which a proposal and `expectation` need.
        args: Arrays or pytrees of them, passed to each function after the point. They are leaves,
            so they have gradients, and new values compile nothing.

    Raises:
        ValueError: If `icdf` is seen to decrease, on a grid of about a thousand points.

    Example:
        >>> import jax.numpy as jnp, jaxvariate as jv
        >>> law = jv.InverseTransform(lambda u: u**0.5, log_prob=lambda x: jnp.log(2 * x))
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        0.7 0.7
    """

    quantile: Any = parameter(ndim=None)
    distribution: Any = parameter(ndim=None)
    density: Any = parameter(ndim=None)
    low: Array = parameter(moves_support=True)
    high: Array = parameter(moves_support=True)
    _ok: Array = table()

    _serves_one_member = _may_hide_jumps = True
    _may_have_atoms = property(lambda self: self.quantile is None)
    _methods = {"inversion": INVERSION}

    def __init__(
        self,
        icdf: Function,
        *,
        cdf: Function | None = None,
        log_prob: Function | None = None,
        args: Args = (),
    ) -> None:
        traced = partial(TracedFunction.in_float64, args=args)
        self._set(
            quantile=traced("icdf", icdf),
            distribution=None if cdf is None else traced("cdf", cdf),
            density=None if log_prob is None else traced("log_prob", log_prob),
        )
        self._init(low=-np.inf, high=np.inf)

    @classmethod
    @standard_promotion
    def from_cdf(cls, cdf: Function, low: ArrayLike, high: ArrayLike, *, args: Args = ()) -> Self:
        """A law from a distribution function, whose derivative is its density.

        Each value is solved for to the last bit, which takes 64 calls of `cdf`.

        Args:
            cdf: A non-decreasing JAX function of one number, run in float64.
            low: Where it is 0, which may be infinite.
            high: Where it is 1, likewise.
            args: Arrays or pytrees of them, passed to each function after the point. They are
                leaves, so they have gradients, and new values compile nothing.

        Returns:
            An `InverseTransform` with every formula.

        Raises:
            ValueError: If `cdf` is seen to decrease, or does not run from 0 to 1.

        Example:
            >>> import jaxvariate as jv
            >>> law = jv.InverseTransform.from_cdf(lambda x: x**3, 0, 1)
            >>> print(f"{law.icdf(0.125):.2f}")
            0.50
        """
        law = object.__new__(cls)
        law._set(
            quantile=None, distribution=TracedFunction.in_float64("cdf", cdf, args), density=None
        )
        law._init(low=as_scalar("low", low), high=as_scalar("high", high))
        return law

    def _rules(self) -> Iterator[Rule]:
        yield Rule("high", self.high, self.high > self.low, "above low")

    def _canonical(self) -> Self:
        if is_traced(self):
            return self
        with eagerly():
            raise_first(_FAULTS, np.asarray(_first_faults(self)))
        return self._replace(_ok=np.asarray(True))

    def _build_tables(self) -> dict[str, Any]:
        return {"_ok": jnp.isnan(_faults(self)).all()}

    def _valid(self) -> Array:
        return super()._valid() & self._ok

    @property
    def _has_formulas(self) -> bool:
        return self.quantile is None or None not in (self.distribution, self.density)

    def _support(self) -> tuple[Array, Array]:
        ends = jnp.stack([self.low, self.high]).astype(FLOAT64)
        if self.quantile is not None:
            given = lax.stop_gradient(self.quantile)(jnp.array([0.0, 1.0]))
            ends = jnp.where(jnp.isnan(given), ends, given)
        return ends[0], ends[1]

    def _probes(self) -> Array:
        """The points, in order, at which to try a cdf."""
        low, high = self._support()
        start, end = (
            jnp.where(jnp.isfinite(x), x, jnp.clip(y, low, high))
            for x, y in ((low, -20), (high, 20))
        )
        x = jnp.concatenate(
            [start + _LADDER, end - _LADDER, _LADDER, -_LADDER, jnp.linspace(start, end, 1025)]
        )
        return jnp.sort(jnp.clip(x, low, high))

    def _cdf_inside(self, x: Array) -> Array:
        value = self.distribution(x).astype(FLOAT64)
        # A formula may overflow far out on a side that has no end.
        far = (abs(x) > 100) & jnp.isinf(jnp.where(x > 0, self.high, self.low))
        return jnp.where(jnp.isnan(value) & far, x > 0, value)

    def _quantile(self, u: Probability) -> Array:
        p = straight_through(u.p, jnp.clip(u.p, np.finfo(FLOAT64).tiny, _BELOW_ONE)).astype(FLOAT64)
        if self.quantile is not None:
            # A jump that moves takes mass across a gap, which no slope of a value can express.
            x = self.quantile(p).astype(u.p.dtype)
            if not self.quantile._at_jumps():
                return x
            return x + self.quantile.across_jumps(has_jump(self.quantile, jnp.asarray(_LEVELS)))
        fixed, level = lax.stop_gradient((self, p))
        x = least_reaching(fixed._cdf_inside, level, *fixed._support())
        return implicit(_where_smooth, jnp.where(p == p, x, jnp.nan), p, self).astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        if self.distribution is None:
            raise NoFormula("this needs the distribution function: give InverseTransform cdf=")
        p = self._cdf_inside(x)
        p = straight_through(p, jnp.clip(p, 0, 1))
        return log(p), log1p(-p)

    def _atom_at(self, x: Array) -> Array:
        if not self._may_have_atoms:
            return super()._atom_at(x)
        # Nothing says how a jump in the user's function moves.
        place = lax.stop_gradient(x) + self.distribution.across_jumps(np.True_)
        return jnp.where(_jump_at(x, self) > 0, place, jnp.nan)

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        if self._may_have_atoms:
            x = jnp.where(self._is_atom(x), x - jnp.maximum(abs(x) * 2.0**-50, 1e-300), x)
        return super()._log_tails_before(x)

    def _log_density(self, x: Array) -> Array:
        if self.quantile is None:
            mass = _jump_at(lax.stop_gradient(x), self)
            return log(jnp.where(mass > 0, mass, _cdf_and_density(x, self).slope))
        if self.density is None:
            raise NoFormula("this needs the density: give InverseTransform log_prob=")
        return self.density(x).astype(FLOAT64)

    def _member_moments(self) -> tuple[Array, Array]:
        # Past log odds of 22, rounding u would blur how fast a tail falls.
        return moments_by_quantiles(self._quantile, (22.0, 22.0))

    def _shown(self) -> dict[str, Any]:
        if self.quantile is None:
            return {"cdf": self.distribution, "low": self.low, "high": self.high}
        given = {"icdf": self.quantile, "cdf": self.distribution, "log_prob": self.density}
        return {name: function for name, function in given.items() if function is not None}


_FAULTS = (
    "icdf must never decrease or be NaN, but fails at u = {:.6g}",
    "cdf must never decrease, be NaN or leave [0, 1], but fails at x = {:.6g}",
    "cdf must run from 0 to 1, but is {:.6g} at the lower end",
    "cdf must run from 0 to 1, but is {:.6g} at the upper end",
)


def _faults(law: InverseTransform) -> Array:
    """The number to report for each of `_FAULTS`, or NaN where there is none."""

    def first_fall(points: Array, values: Array, slack: Array) -> Array:
        falls = jnp.append(jnp.isnan(values[0]), ~(values[1:] >= values[:-1] - slack[1:]))
        return jnp.where(falls.any(), points[falls.argmax()], jnp.nan)

    faults: list[Array] = [jnp.nan] * len(_FAULTS)
    low, high = law._support()
    if law.quantile is not None:
        u = jnp.asarray(_LEVELS)
        x = law.quantile(u).astype(FLOAT64)
        faults[0] = first_fall(u, x, 1e-9 * jnp.nan_to_num(abs(x), posinf=0))
    if law.distribution is not None:
        if law.quantile is None:
            x = law._probes()
        x = jnp.concatenate([low[None], x, high[None]])
        p = law._cdf_inside(x)
        p = (
            p.at[0]
            .set(jnp.where(jnp.isnan(p[0]), 0, p[0]))
            .at[-1]
            .set(jnp.where(jnp.isnan(p[-1]), 1, p[-1]))
        )
        faults[1] = first_fall(x, p, jnp.full_like(p, _SLACK))
        faults[2] = jnp.where(abs(p[0]) > _SLACK, p[0], jnp.nan)
        faults[3] = jnp.where(abs(p[-1] - 1) > _SLACK, p[-1], jnp.nan)
    return jnp.stack(faults)


@always_compiled()
def _first_faults(law: InverseTransform) -> Array:
    return evaluate_anywhere(partial(in_x64, lambda law: _faults(law).astype(jnp.float32)), law)
