"""What the elliptical copulas share: a joint law whose components are carried to the marginals."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.evaluation.formulas import formula_of
from ...engine.evaluation.pointwise import evaluate_pointwise
from ...engine.laws.law import DRAWING, NoFormula
from ...engine.sampling.method import Method, WithDensity
from ...engine.sampling.requests import default_draw, default_draw_and_log_prob, default_positions
from ...extend import Array, Probability, Univariate, finite, parameter
from ...generators.base import Generator
from ...inputs.arguments import require
from ...inputs.intake import as_numbers
from ...inputs.parameters import as_real
from ...tracing.concrete import namespace, on_host
from ...tracing.derivatives import straight_through, undifferentiable
from ...tracing.extension.x64 import in_x64
from ...tracing.types import FLOAT64, ArrayLike, DType, Shape, in_float64
from ..bases.pair import members
from ..bases.rounded_draws import off_the_ends
from ..bases.univariate import FUSED_INVERSION
from ..continuous.uniform import Uniform
from ..multivariate.factors import factor_of
from ..multivariate.vectors import marks
from .components import Composite, as_components


def quantile_at(read: Callable[[Array], Probability], law: Univariate, t: Array) -> Array:
    def quantile(law: Univariate, t: Array) -> Array:
        work = t.dtype if law._methods.get("inversion") is FUSED_INVERSION else FLOAT64
        x = law._cast(work)._quantile(read(t.astype(work)))
        return (x * jnp.where(law._valid() & (t == t), 1, jnp.nan)).astype(t.dtype)

    return law._within_support(evaluate_pointwise(quantile, law, t))


def _through_marginals(
    law: "Copula", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    z, rng = default_draw(law._joint(), rng, shape, dtype)
    signed = evaluate_pointwise(type(law)._signed_tail, law._margin(), z)
    return law._each(partial(quantile_at, Probability.from_signed), signed), rng


def _log_density_of_marginal(law: Univariate, signed: Array) -> Array:
    def at(law: Univariate, signed: Array) -> Array:
        u = Probability.from_signed(signed.astype(FLOAT64))
        return (law._cast(FLOAT64)._log_density_at(u) * marks(law)).astype(signed.dtype)

    return evaluate_pointwise(at, law, signed)


def _unrounded(
    law: "Copula", _: Any, rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Any]:
    z, joint, rng = default_draw_and_log_prob(law._joint(), rng, shape, dtype)
    signed = evaluate_pointwise(type(law)._signed_tail, law._margin(), z)
    own, margins = (
        law._each(_log_density_of_marginal, signed),
        formula_of(law._margin(), "_log_prob", z, dtype=dtype),
    )
    return joint + (own - margins).sum(-1), rng


def _spread_over_atom(law: Univariate, signed: Array) -> Array:
    """A marginal's log density and the log odds of its level, stacked, with its value held.

    A discrete value stands for a range of levels, and the draw's own is a share of the way along
    it. Holding that share too makes the level move smoothly with the marginal's parameters.
    """
    law, u = law._cast(FLOAT64), Probability.from_signed(signed.astype(FLOAT64))
    x = lax.stop_gradient(law._quantile(u))
    start, end = (
        jnp.exp(jnp.where(u.lower, *tails))
        for tails in (law._log_tails_before(x), law._log_tails_anywhere(x))
    )
    share = lax.stop_gradient((u.tail - start) / (end - start)) if law._discrete else 1
    tail = straight_through(start + share * (end - start), u.tail)
    odds = (jnp.log(tail) - jnp.log1p(-tail)) * jnp.where(u.lower, 1, -1)
    return jnp.stack([law._log_prob(x), odds])


def _with_atoms(law: "Copula", drawing: Any, rng: Generator, shape: Shape, dtype: DType) -> Any:
    """The joint log density of a copula's values and their levels, for a likelihood ratio."""
    z, rng = default_draw(drawing._joint(), rng, shape, dtype)
    signed = evaluate_pointwise(type(law)._signed_tail, drawing._margin(), z)

    def part(index: int, marginal: Univariate, signed: Array) -> Array:
        def one(marginal: Univariate, signed: Array) -> Array:
            return _spread_over_atom(marginal, signed)[index].astype(signed.dtype)

        return evaluate_pointwise(one, marginal, signed)

    def coupling(law: "Copula", odds: Array) -> Array:
        return in_float64(law)._coupling(odds.astype(FLOAT64)).astype(dtype)

    own, odds = (law._each(partial(part, index), signed) for index in range(2))
    return own.sum(-1) + in_x64(coupling, law, odds), rng


def _positions(law: "Copula") -> int:
    return default_positions(law._joint())


class Copula(Composite):
    factor: Array = parameter(lambda _, x: finite("correlation", x), ndim=2)
    marginals: Any = parameter(ndim=None)
    _methods = {"inversion": Method(draw=_through_marginals, positions=_positions, chunked=True)}

    def _build(self, correlation: ArrayLike, marginals: Any, **others: ArrayLike) -> None:
        factor, others = (
            factor_of("correlation", correlation),
            {name: as_real(name, x) for name, x in others.items()},
        )
        diagonal = on_host(
            as_real("correlation", as_numbers("correlation", correlation, matrix=True))
        ).diagonal(0, -2, -1)
        ones = abs(diagonal - 1) < 1e-5
        require("the diagonal of correlation", diagonal, ones, "1")
        factor = factor * namespace(ones).where(ones, 1, np.nan).astype(factor.dtype)[..., None]
        size, shapes = factor.shape[-1], (factor.shape[:-2], *(x.shape for x in others.values()))
        marginals = Uniform(np.zeros(size), 1) if marginals is None else marginals
        held, listed, batch = as_components("marginals", marginals, size, *shapes)
        if any(not isinstance(law, Univariate) or law.event_shape for law in members(held)):
            raise TypeError(f"marginals must be univariate laws, got {marginals!r:.80}")
        self._set(marginals=held, _listed=listed)
        self._init(factor=namespace(factor).broadcast_to(factor, (*batch, size, size)), **others)

    @abstractmethod
    def _joint(self) -> Any:
        """The elliptical law, in its working form."""

    @abstractmethod
    def _margin(self) -> Any:
        """The law of each of its components."""

    @staticmethod
    @abstractmethod
    def _signed_tail(margin: Any, z: Array) -> Array:
        """The margin's smaller tail at z, negative if that is the upper one."""

    _parts = property(lambda self: self.marginals)
    event_shape = property(lambda self: self.factor.shape[-1:])
    _fills_space = property(lambda self: not any(law._discrete for law in self._members))

    _has_paths = property(lambda self: self._fills_space)

    def _canonical(self) -> Self:
        factor = on_host(self.factor)
        return self._replace(factor=factor / (factor**2).sum(-1, keepdims=True) ** 0.5)

    def _valid(self) -> Array:
        return self._joint()._valid() & self._parts_valid()

    def _with_derivative_guards(self, job: str) -> Any:
        if job in DRAWING and not self._fills_space:
            return undifferentiable(
                self, "a copula with a discrete marginal has no pathwise derivative"
            )
        return self._replace(marginals=self.marginals._with_derivative_guards(job))

    def _method(self, name: str | None) -> Method:
        method = super()._method(name)
        return method if self._fills_space else replace(method, log_density=_with_atoms)

    def _with_density(self, method: Method, dtype: DType) -> WithDensity | None:
        return method.beside(_unrounded) if self._fills_space else None

    def _component_ends(self) -> tuple[Array, Array]:
        return self._formula("_lowest").min(), self._formula("_highest").max()

    def _coupling(self, odds: Array) -> Array:
        """The copula's own log density, at the marginals' log odds."""
        z = quantile_at(Probability.from_logit, self._margin(), odds)
        return self._joint()._log_prob(z) - formula_of(self._margin(), "_log_prob", z).sum(-1)

    def _log_prob(self, x: Array) -> Array:
        if not self._fills_space:
            raise NoFormula("a copula with a discrete marginal has no density")
        x = off_the_ends(x, self._formula("_lowest"), self._formula("_highest"))
        own, odds = self._formula("_log_prob", x).sum(-1), self._formula("_log_odds", x)
        coupling = self._coupling(jnp.where(jnp.isinf(odds), jnp.sign(odds) * 40, odds))
        return jnp.where(jnp.isinf(own), own, own + coupling)

    def _mean(self) -> Array:
        return self._formula("_mean")

    def _variance(self) -> Array:
        return self._formula("_variance")

    def _entropy(self) -> Array:
        coupling = self._joint()._entropy() - self.event_shape[0] * self._margin()._entropy()
        return coupling + jnp.broadcast_to(self._formula("_entropy"), self.event_shape).sum()
