"""Laws on the real line: one quantile function and one pair of log tails give the rest."""

from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.evaluation.float32 import is_built_in, suits_float32
from ...engine.evaluation.formulas import evaluate
from ...engine.evaluation.pointwise import evaluate_pointwise, over_elements
from ...engine.laws.edges import refusing_score
from ...engine.laws.law import FAILED_SUMS, Law, NoFormula, definer_of
from ...engine.sampling.draw import noise_of, transformed
from ...engine.sampling.method import Method, Methods, WithDensity
from ...engine.sampling.recipe import Recipe
from ...generators.base import Generator
from ...inputs.arguments import require
from ...inputs.parameters import as_real
from ...numerics.float32.density import Density
from ...numerics.moments import moments_by_quantiles, moments_of_atoms
from ...numerics.probability import Probability
from ...tracing.compiling import always_compiled
from ...tracing.concrete import fetched, is_traced, namespace, on_host
from ...tracing.derivatives import straight_through
from ...tracing.extension.scope import standard_promotion
from ...tracing.types import FLOAT64, Array, ArrayLike, DType, Numeric, Shape, default_float
from .distribution import Distribution
from .float32_ends import density_anywhere
from .on_the_line import OnTheLine, quantile_by_bisection
from .resolution import refuse_if_blurred
from .rounded_draws import log_mass_of_rounding, log_prob_at_ends, onto_the_ends


def invert(law: "Univariate", u: Probability) -> Array:
    return law._quantile(u)


def _log_density_of_inversion(law: "Univariate", u: Probability) -> Array:
    if law._has_float32_density and suits_float32(law, u.p):
        return law._log_density_at(u)
    level = Probability.from_signed(u.signed.astype(FLOAT64))
    return law._cast(FLOAT64)._log_density_at(level).astype(u.p.dtype)


def _inverted_with_density(
    recipe: Recipe, law: "Univariate", rng: Generator, shape: Shape, dtype: DType
) -> Any:
    noise, later = noise_of(recipe, lax.stop_gradient(law), rng, shape, dtype)
    both = recipe, Recipe(_log_density_of_inversion, precise=recipe.precise)
    return tuple(transformed(each, law, noise, dtype, rng._has_lanes) for each in both), later


FUSED_INVERSION = Recipe(invert, fused=True)
INVERSION = Recipe(invert, precise=True)

# The formulas that may be sums of a discrete law's masses.
_SUMMED, _MOMENTS = ("_cdf", "_sf", "_log_cdf", "_log_sf", "_icdf", "_isf"), ("_mean", "_variance")


class Univariate(Distribution, OnTheLine):
    """A `Distribution` on the real line, which has tails and quantiles too.

    Its event shape is `()`, so draws have the shape `shape + batch_shape`. A formula's argument
    broadcasts with the batch, and the result is of JAX's default float. A law that lacks a formula
    raises `TypeError`.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Exponential(scale=2)
        >>> print(f"{law.cdf(law.icdf(0.25)):.2f}")
        0.25
    """

    _methods: ClassVar[Methods] = {"inversion": FUSED_INVERSION}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A shortcut that was written for the parent's hooks would not know of the new ones.
        changed = vars(cls).keys() & {"_quantile", "_log_density"}
        if changed and "_log_density_at" not in vars(cls) and not is_built_in(cls):
            cls._log_density_at = Univariate._log_density_at  # type: ignore[method-assign]

    def _init(self, **arguments: Any) -> None:
        super()._init(**arguments)
        if default_float() != FLOAT64 and is_built_in(type(self)) and not self._discrete:
            refuse_if_blurred(self, self._stored() | arguments)

    def _extent(self, given: dict[str, Numeric]) -> tuple[Numeric, Numeric] | None:
        """The size of the numbers that a draw is worked out from, and the width of its bulk."""
        if given.keys() >= {"loc", "scale"}:
            return abs(given["loc"]), abs(given["scale"])
        if given.keys() >= {"low", "high"} and not self._nested():
            return np.maximum(abs(given["low"]), abs(given["high"])), given["high"] - given["low"]
        return None

    def cdf(self, x: ArrayLike) -> jax.Array:
        """P(X ≤ x).

        Args:
            x: Any points.

        Returns:
            Floats, with the shape that x and the batch broadcast to.

        Raises:
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.Normal().cdf(1):.4f}")
            0.8413
        """
        return self._evaluate("_cdf", x=x)

    def sf(self, x: ArrayLike) -> jax.Array:
        """P(X > x), precise in the upper tail.

        Args:
            x: Any points.

        Returns:
            Floats, with the shape that x and the batch broadcast to.

        Raises:
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.Normal().sf(10):.3g}")
            7.62e-24
        """
        return self._evaluate("_sf", x=x)

    def log_cdf(self, x: ArrayLike) -> jax.Array:
        """log P(X ≤ x), precise where that underflows or is close to 1.

        Args:
            x: Any points.

        Returns:
            Floats, with the shape that x and the batch broadcast to.

        Raises:
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.Normal().log_cdf(-100):.1f}")
            -5005.5
        """
        return self._evaluate("_log_cdf", x=x)

    def log_sf(self, x: ArrayLike) -> jax.Array:
        """log P(X > x), precise where that underflows or is close to 1.

        Args:
            x: Any points.

        Returns:
            Floats, with the shape that x and the batch broadcast to.

        Raises:
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.Exponential().log_sf(1000):.1f}")
            -1000.0
        """
        return self._evaluate("_log_sf", x=x)

    def icdf(self, p: ArrayLike) -> jax.Array:
        """The quantile: the least x with cdf(x) ≥ p.

        Args:
            p: Probabilities.

        Returns:
            Floats, with the shape that p and the batch broadcast to, even for a discrete law.

        Raises:
            ValueError: For a p outside 0 to 1.
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.Normal().icdf(0.975):.2f}")
            1.96
        """
        return self._evaluate("_icdf", p=self._as_probability(p, towards=0))

    def isf(self, p: ArrayLike) -> jax.Array:
        """The least x with sf(x) ≤ p, precise for small p.

        Args:
            p: Probabilities.

        Returns:
            Floats, with the shape that p and the batch broadcast to, even for a discrete law.

        Raises:
            ValueError: For a p outside 0 to 1.
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(f"{jv.Normal().isf(1e-30):.2f}")
            11.46
        """
        return self._evaluate("_isf", p=self._as_probability(p, towards=1))

    def support(self) -> tuple[jax.Array, jax.Array]:
        """The ends between which every value lies. They may be infinite, with gaps between.

        Returns:
            `(low, high)`, as floats of the batch shape.

        Raises:
            TypeError: For a mixture or other such law that is on vectors.

        Example:
            >>> import jaxvariate as jv
            >>> print(*jv.Pareto(3, scale=2).support())
            2.0 inf
        """
        if self.event_shape:
            raise TypeError(f"this {type(self).__name__} is on vectors, so it has no interval")
        return self._evaluate("_lowest"), self._evaluate("_highest")

    def _evaluate(self, formula: str, **points: ArrayLike) -> Array:
        found = super()._evaluate(formula, **points)
        summed = formula in _SUMMED or (
            formula in _MOMENTS and not self._gives(formula, Univariate)
        )
        if (
            self._discrete
            and (summed or formula == "_entropy")
            and not is_traced(found)
            and np.isnan(found).any()
        ):
            self._check_sums(formula, found, *points.values())
        return found

    def _check_sums(self, formula: str, found: Array, x: ArrayLike = 0) -> None:
        """Raise if a NaN comes from a sum that failed, and not from x or an undefined mean."""
        if formula == "_entropy":
            failed = np.isnan(found)
        elif formula in _MOMENTS:
            failed = np.isnan(super()._evaluate("_variance"))
            failed &= bool(self._adds_masses or self._nested() or not is_built_in(type(self)))
        else:
            failed = np.isnan(found) & ~np.isnan(as_real("x", x)) & self._adds_masses
        if failed.any():
            raise ValueError(f"for the {formula[1:]} of {self!r:.80}, {FAILED_SUMS}")

    def _check_formula(self, formula: str, at_points: bool = True) -> None:
        if self.event_shape and at_points and formula != "_log_prob":
            raise NoFormula(
                f"a multivariate {type(self).__name__}, on rows or vectors, has no distribution "
                "function"
            )

    @standard_promotion
    def _as_probability(self, p: ArrayLike, towards: int) -> Array:
        self._check_labels("p", p)
        p = as_real("p", p)
        shown = on_host(p)
        require("p", shown, ~((shown < 0) | (shown > 1)), "from 0 to 1")
        if not self._discrete:
            return p
        # A probability that was rounded past a step still counts as on it.
        xp, p = namespace(p), lax.stop_gradient(p) if is_traced(p) else shown
        return xp.where((p > 0) & (p < 1), xp.nextafter(p, p.dtype.type(towards)), p)

    def _quantile(self, u: Probability) -> Array:
        return quantile_by_bisection(self, u)

    def _mean(self) -> Array:
        return over_elements(type(self)._member_moments, self)[0]

    def _variance(self) -> Array:
        return over_elements(type(self)._member_moments, self)[1]

    def _entropy(self) -> Array:
        if not self._discrete or self.event_shape:
            return super()._entropy()
        return over_elements(type(self)._member_entropy, self)

    # What a kind of law may treat in its own way.

    @property
    def _iterative(self) -> bool:
        return not self._gives("_quantile", Univariate)

    @property
    def _underflows(self) -> bool:
        return not self._discrete

    @property
    def _has_formulas(self) -> bool:
        return self._discrete or (
            self._gives("_log_tails", Univariate) and self._gives("_log_density", Law)
        )

    def _float32_density_anywhere(self, x: Array, drawn: bool) -> Density:
        return density_anywhere(self, x, drawn)

    def _log_prob_at_ends(self, x: Array, log_prob: Array, drawn: bool) -> Array:
        return log_prob_at_ends(self, x, log_prob, drawn)

    def _within_support(self, x: Array) -> Array:
        # Our own formulas stay inside by themselves.
        safe = self._discrete or is_built_in(type(self))
        if safe or self.event_shape or not self._gives("_support", Univariate):
            return x
        return straight_through(x, evaluate_pointwise(onto_the_ends, *lax.stop_gradient((self, x))))

    def _log_density_at(self, u: Probability) -> Array:
        """The log density at the quantile of u, perhaps found without that quantile, which rounds.

        A law that has a float32 density is given float32 here wherever its draw is made in that.
        """
        x = self._quantile(u)
        inside = self._log_prob(x)
        return straight_through(inside, self._log_prob_at_ends(x, inside, True))

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        recipe = None if method.draw or self._discrete else method.recipe_for(self)
        if recipe and recipe.transform is invert and not method.log_density:
            return partial(_inverted_with_density, recipe)
        return super()._with_density(method, dtype)

    def _member_moments(self) -> tuple[Array, Array]:
        """The mean and variance of one member. NaN if a discrete law has too many values."""
        fixed = lax.stop_gradient(self)
        if not self._discrete:
            # A quantile function that overflows so far out is extrapolated from nearer in.
            far = fixed._quantile(Probability.from_logit(jnp.array([-600.0, 600.0])))
            return moments_by_quantiles(self._quantile, jnp.where(jnp.isfinite(far), 600.0, 22.0))
        return moments_of_atoms(*self._listed_atoms())

    def _listed_atoms(self) -> tuple[Array, Array, Array, Array]:
        """A discrete law's `_candidates`, with their log masses after the points."""
        fixed = lax.stop_gradient(self)
        first, last = fixed._quantile(Probability.from_logit(jnp.array([-60.0, 60.0])))
        points, used, complete = fixed._candidates(first, last)
        return points, self._log_prob(points), used, complete

    def _member_entropy(self) -> Array:
        _, logs, used, complete = self._listed_atoms()
        logs = jnp.where(used & (logs > -jnp.inf), logs, 0)
        return jnp.where(complete, -(jnp.exp(logs) * logs).sum(), jnp.nan)

    def _log_likelihood(self, draws: Array) -> Array:
        if self._discrete or self.event_shape or not self._has_formulas:
            return self.log_prob(draws)
        return evaluate_pointwise(log_mass_of_rounding, self, draws)

    def _at_jumps(self) -> list[Any]:
        return super()._at_jumps() + self._ends_by_user()

    def _undeclared_ends(self) -> list[Any]:
        return super()._undeclared_ends() + self._ends_by_user()

    def _ends_by_user(self) -> list[Any]:
        return [] if is_built_in(definer_of(self, "_support")) else list(self._support())

    def _with_score_guards(self) -> Self:
        """Finds the parameters that move an end of the support without saying so."""
        law = self
        if self._nested() or any(x.moves_support for x in self._parameters.values()):
            return law
        for name, x in self._per_element().items():
            if name in self._children and is_traced(x) and x.dtype.kind == "f":
                moves = fetched(_moves_an_end(lax.stop_gradient(self)._working(), name))
                law = refusing_score(law, name, moves, "moves the support; differentiate sample")
        return law

    def _candidates(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        """A discrete law's values: sorted points, flags for those that are its distinct values from
        `first` to `last`, and whether they are all there."""
        points = first + jnp.arange(2**16)
        return jnp.minimum(points, last), points <= last, points[-1] >= last

    def _quantile_anywhere(self, u: Probability) -> Array:
        low, high = self._support()
        x = self._within_support(self._quantile(u))
        x = jnp.where((u.p == 0) | (low == high), low, jnp.where(u.q == 0, high, x))
        return jnp.where((u.p >= 0) & (u.q >= 0), x, jnp.nan)

    def _icdf(self, p: Array) -> Array:
        return self._quantile_anywhere(Probability(p, 1 - p))

    def _isf(self, q: Array) -> Array:
        return self._quantile_anywhere(Probability(1 - q, q))


@always_compiled(1)
def _moves_an_end(law: Law, name: str) -> Array:
    def ends(x: Array) -> Array:
        moved = law._replace(**{name: x})
        return jnp.stack([evaluate(moved, "_lowest"), evaluate(moved, "_highest")])

    x = getattr(law, name)
    values, slopes = jax.jvp(ends, (x,), (jnp.ones_like(x),))
    return (jnp.isfinite(values) & (abs(slopes) > 0)).any()
