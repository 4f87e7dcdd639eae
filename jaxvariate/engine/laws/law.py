"""What the engine asks of a law. `jaxvariate.extend` documents the hooks that are stable."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypeVar

import jax.numpy as jnp
from jax import lax

from ...inputs.arguments import as_dtype, as_method
from ...inputs.functions import TracedFunction
from ...numerics.float32.density import Density
from ...tracing.derivatives import undifferentiable
from ...tracing.types import FLOAT64, Array, DType, DTypeLike, Numeric, Shape
from ..evaluation.float32 import evaluate_in_float32, is_built_in
from ..sampling.method import REFUSING_OVERFLOW, Method, Methods, WithDensity, refusing_marks
from .forms import TwoForms
from .parameters import Parameters

# The jobs whose results are values of the law.
DRAWING = ("sample", "_icdf", "_isf")

FAILED_SUMS = (
    "the masses could not be added up so far out. They must add up to 1, and past 65,536 terms be "
    "smooth. A law of your own can give the formula as a hook"
)
_REFUSING_FAILED_SUMS = refusing_marks(
    f"they are too large for it, which a float dtype would cure; or {FAILED_SUMS}", unbounded=True
)


class NoFormula(TypeError):
    """A law was asked for a formula that it lacks."""


class Law(TwoForms):
    """The hooks of a law. Its formulas see float64 parameters and points, in 64-bit mode."""

    # By name; the first is the default.
    _methods: ClassVar[Methods] = {}
    # The parameters in which two laws must agree for `_divergence` to hold.
    _divergence_needs_equal: ClassVar[tuple[str, ...]] = ()

    @property
    def event_shape(self) -> Shape:
        """The shape of one value."""
        return ()

    def _log_density(self, x: Array) -> Array:
        """The log of the density or mass, inside the support."""
        raise self._lacks("_log_density")

    def _mean(self) -> Array:
        raise self._lacks("_mean")

    def _variance(self) -> Array:
        raise self._lacks("_variance")

    def _entropy(self) -> Array:
        raise NoFormula(
            f"{type(self).__name__} has no entropy in closed form; average -log_prob over draws"
        )

    def _divergence(self, other: Any) -> Array:
        """The Kullback-Leibler divergence from another law of the class that defines this."""
        raise self._lacks("_divergence")

    def _reach(self) -> tuple[Numeric, Numeric]:
        """Bounds on all of a discrete law's draws, which a dtype must hold. By operators alone."""
        return 0, 0

    def _openings(self) -> Iterator[tuple[Array, Array, Any]]:
        """The outcomes that open as a parameter leaves an edge. For each: whether it is on
        that edge, the outcome's probability to first order, and the outcome."""
        yield from ()

    # What a kind of law gives.

    @property
    def _discrete(self) -> bool:
        return False

    @property
    def _has_formulas(self) -> bool:
        """Whether it has the density and the distribution function that its kind would have."""
        return True

    @property
    def _may_have_atoms(self) -> bool:
        """Whether it is continuous but for single values that may have mass. Its `_log_prob` is
        then the log of the mass at those, which `_atom_at` finds."""
        return False

    def _atom_at(self, x: Array) -> Array:
        """x where it is an atom of a continuous law, with the slope of its place; otherwise NaN."""
        return jnp.nan * x

    def _is_atom(self, x: Array) -> Array:
        return ~jnp.isnan(lax.stop_gradient(self)._atom_at(lax.stop_gradient(x)))

    @property
    def _adds_masses(self) -> bool:
        """Whether its tails, or those of a law inside it, are sums of masses, which may fail."""
        return any(getattr(law, "_adds_masses", False) for law in self._nested().values())

    @property
    def _fills_space(self) -> bool:
        """Whether a value on vectors has a density by volume, and not on a surface."""
        return False

    def _dtype(self, dtype: DTypeLike) -> DType:
        return as_dtype(dtype, integers=self._discrete)

    def _log_prob(self, x: Array) -> Array:
        return self._log_density(x)

    def _float32_density(self, x: Array) -> Density:
        """`_log_density` and its slopes from float32 arithmetic, to 1e-5 for any parameters."""
        raise NotImplementedError

    @property
    def _has_float32_density(self) -> bool:
        return self._gives("_float32_density", Law)

    def _float32_density_anywhere(self, x: Array, drawn: bool) -> Density:
        return self._float32_density(x)

    def _float32_log_prob(self, x: Array, drawn: bool, general: Callable[..., Array]) -> Array:
        """`log_prob` in a float32 program. `general(law, x)` gives it by way of float64."""
        if not self._has_float32_density:
            return general(self, x)
        return evaluate_in_float32(type(self)._float32_density_anywhere, general, self, x, drawn)

    def _component_ends(self) -> tuple[Numeric, Numeric]:
        """Bounds on every number in a value."""
        return -jnp.inf, jnp.inf

    def _in_float64(self, x: Array) -> Array:
        """A vector as float64, with any rounding undone that made it impossible."""
        return x.astype(FLOAT64)

    def _within_support(self, x: Array) -> Array:
        """Draws, with any that rounding has taken past an end of the support put back on it."""
        return x

    def _log_prob_at_ends(self, x: Array, log_prob: Array, drawn: bool) -> Array:
        """`log_prob`, corrected where x, still in its own dtype, may have been rounded onto an
        end."""
        return log_prob

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        """How to draw the method's values with their log densities before rounding.

        None means that the density at the rounded value will do.
        """
        return method.with_density or (method.log_density and method.beside(method.log_density))

    def _with_derivative_guards(self, job: str) -> Self:
        """The law, refusing any derivative of "sample" or of a formula that would be wrong."""
        if self._discrete and job in DRAWING:
            reason = f"a draw from {type(self).__name__} has no pathwise derivative"
            return undifferentiable(self, reason)
        return self

    def _at_jumps(self) -> list[Any]:
        """What moves a jump in its density."""
        held = self._stored().items()
        found = [
            x
            for name, x in held
            if name in self._parameters and self._parameters[name].moves_support
        ]
        for _, x in held:
            found += x._at_jumps() if isinstance(x, Law | TracedFunction) else []
        return found

    # What the score function and `expectation` ask.

    @property
    def _has_paths(self) -> bool:
        """Whether a draw moves smoothly with every parameter."""
        return not self._discrete

    @property
    def _may_hide_jumps(self) -> bool:
        """Whether its density is a user's code, which may jump as a parameter moves."""
        return not (self._discrete or is_built_in(type(self)))

    def _has_gap(self) -> Numeric:
        """Whether its parts leave a gap, which no small move of a draw can cross."""
        return False

    def _before_maps(self) -> "Law":
        """The law whose draws it passes through a user's map, if it does; otherwise itself."""
        return self

    def _has_collapsed(self, flags: Array) -> Array:
        """Where the law has no likelihood, given where a `degenerate` parameter is 0."""
        return flags

    def _undeclared_ends(self) -> list[Any]:
        """The ends of its support, if it may not have said which parameters move them."""
        return [
            x
            for law in self._nested().values()
            if isinstance(law, Law)
            for x in law._undeclared_ends()
        ]

    @property
    def _normalised(self) -> bool:
        """Whether `_log_likelihood` has every constant that moves with the parameters."""
        return True

    @abstractmethod
    def _log_likelihood(self, draws: Array) -> Array:
        """The log likelihood of its own rounded draws, up to a constant. Not in 64-bit mode."""

    def _with_score_guards(self) -> Self:
        """The law, refusing any further slopes in which a likelihood ratio is biased."""
        return self

    # Not for overriding.

    def _method(self, name: str | None) -> Method:
        if not self._methods:
            raise self._lacks("_methods")
        method = Method.of(
            self._methods[as_method(type(self).__name__, name, tuple(self._methods))]
        )
        if self._discrete and self._adds_masses and not method.verify:
            return dataclasses.replace(method, verify=_REFUSING_FAILED_SUMS)
        if self._discrete and not knows_reach(self):
            return method.also_verifying(REFUSING_OVERFLOW)
        return method

    def _gives(self, hook: str, base: type) -> bool:
        return getattr(type(self), hook) is not getattr(base, hook)

    def _lacks(self, hook: str) -> NoFormula:
        return NoFormula(f"this needs {hook}, which {type(self).__name__} does not define")


def knows_reach(law: Parameters) -> bool:
    """Whether `_reach` bounds its draws. A law that holds others has its bounds from theirs."""
    lacks = isinstance(law, Law) and law._discrete and not law._gives("_reach", Law)
    return not lacks and all(map(knows_reach, law._nested().values()))


def definer_of(law: Law, hook: str) -> type:
    """The class from which a law has a hook, or `Law` if it lacks it."""
    return next((kind for kind in type(law).__mro__ if hook in vars(kind)), Law)


AnyLaw = TypeVar("AnyLaw", bound=Law)
