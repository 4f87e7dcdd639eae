"""A law's support as a NumPyro constraint, and the map onto it from the real line."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints, transforms

from ..core.types import Array
from ..distributions.custom.accept_reject import AcceptReject
from ..distributions.derived.copula import Copula
from ..distributions.derived.mixture import Mixture
from ..distributions.multivariate.dirichlet import Dirichlet
from ..distributions.multivariate.lkj_cholesky import LKJCholesky
from ..distributions.multivariate.multinomial import Multinomial
from ..distributions.multivariate.multivariate_hypergeometric import MultivariateHypergeometric
from ..distributions.multivariate.multivariate_normal import MultivariateNormal
from ..distributions.multivariate.multivariate_student_t import MultivariateStudentT
from ..distributions.multivariate.uniform_ball import UniformBall
from ..distributions.multivariate.uniform_sphere import UniformSphere
from ..distributions.multivariate.von_mises_fisher import VonMisesFisher
from ..distributions.multivariate.wishart import Wishart
from ..distributions.univariate import Univariate


class Between(constraints.interval):
    """An interval whose ends may be infinite, which under tracing cannot be known in advance.

    As an `interval`, it tells NumPyro's samplers that its ends may depend on other sites.
    """

    def feasible_like(self, prototype: Array) -> Array:
        return Onto(self)(jnp.zeros_like(prototype))


class Atoms(Between):
    """Separate points that need not be whole numbers."""

    is_discrete = True


class Onto(transforms.Transform):
    """For each element, NumPyro's own map for its kind of interval: a sigmoid, an exp or none."""

    def __init__(self, codomain: Between) -> None:
        self._codomain = codomain

    codomain = property(lambda self: self._codomain)

    def _ends(self) -> tuple[Array, Array, Array, Array]:
        """Which ends are finite, and then those ends, with 0 for the others."""
        low, high = self.codomain.lower_bound, self.codomain.upper_bound
        below, above = jnp.isfinite(low), jnp.isfinite(high)
        return below, above, jnp.where(below, low, 0), jnp.where(above, high, 0)

    def __call__(self, x: Array) -> Array:
        below, above, low, high = self._ends()
        gap = jnp.exp(jnp.where(below ^ above, x, 0))
        # From the nearer end, which keeps the precision there and never passes it.
        share = (high - low) * jax.nn.sigmoid(jnp.where(x < 0, x, -x))
        inside = jnp.where(x < 0, low + share, high - share)
        return jnp.select([below & above, below, above], [inside, low + gap, high - gap], x)

    def _inverse(self, y: Array) -> Array:
        below, above, low, high = self._ends()
        first, second = (
            jnp.log(jnp.where(below, y - low, 1)),
            jnp.log(jnp.where(above, high - y, 1)),
        )
        return jnp.select([below, above], [first - second, second], y)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        below, above, low, high = self._ends()
        width = jnp.where(below & above, high - low, 1)
        inside = jnp.log(width) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)
        return jnp.select([below & above, below | above], [inside, x], 0)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return jnp.broadcast_shapes(shape, *map(jnp.shape, self._ends()))

    inverse_shape = forward_shape

    def tree_flatten(self) -> Any:
        return (self._codomain,), (("_codomain",), {})

    def eq(self, other: object, static: bool = False) -> Any:
        return isinstance(other, Onto) and self.codomain.eq(other.codomain, static=static)


transforms.biject_to.register(Between, Onto)

_FIXED = {
    Dirichlet: constraints.simplex,
    MultivariateNormal: constraints.real_vector,
    MultivariateStudentT: constraints.real_vector,
    Wishart: constraints.positive_definite,
    LKJCholesky: constraints.corr_cholesky,
    UniformSphere: constraints.sphere,
    VonMisesFisher: constraints.sphere,
    UniformBall: constraints.independent(constraints.interval(-1.0, 1.0), 1),
}


def support_of(law: Any) -> Any:
    """A constraint that holds every value. The density may be zero in parts of it."""
    if isinstance(law, Univariate) and not law.event_shape:
        if not law._discrete:
            return Between(*law.support())
        whole = law._working()._dtype(None).kind != "f"
        return (constraints.integer_interval if whole else Atoms)(*law.support())
    if type(law) in _FIXED:
        return _FIXED[type(law)]
    if isinstance(law, Multinomial | MultivariateHypergeometric):
        return constraints.multinomial(law.n if isinstance(law, Multinomial) else law.draws)
    if isinstance(law, AcceptReject):
        inner = support_of(law.proposal)
        return constraints.independent(inner, len(law.event_shape) - inner.event_dim)
    if isinstance(law, Copula) and law._fills_space:
        ends = [marginal.support() for marginal in law._members]
        low, high = (jnp.stack(x, -1) for x in zip(*ends, strict=True)) if law._listed else ends[0]
        return constraints.independent(Between(low, high), 1)
    if isinstance(law, Mixture):
        first, *others = (_FIXED.get(type(member)) for member in law._members)
        if first is not None and all(other is first for other in others):
            return first
    if law._fills_space:
        return constraints.independent(constraints.real, len(law.event_shape))
    # NumPyro has no map onto these, so they can be observed or drawn, and not inferred.
    return constraints.dependent(is_discrete=law._discrete, event_dim=len(law.event_shape))
