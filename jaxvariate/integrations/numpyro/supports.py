"""A law's support as a NumPyro constraint."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpyro.distributions import constraints

from ...distributions.bases.distribution import Distribution
from ...distributions.bases.univariate import Univariate
from ...distributions.continuous.noncentral_chi_square import NoncentralChiSquare
from ...distributions.custom.accept_reject import AcceptReject
from ...distributions.derived.censored import Censored
from ...distributions.derived.copula import Copula
from ...distributions.derived.mixture import Mixture
from ...distributions.multivariate.dirichlet import Dirichlet
from ...distributions.multivariate.multinomial import Multinomial
from ...distributions.multivariate.multivariate_hypergeometric import MultivariateHypergeometric
from ...distributions.multivariate.relaxed_categorical import RelaxedCategorical
from ...engine.evaluation.float32 import is_built_in
from ...tracing.concrete import is_traced
from ...tracing.derivatives import held
from ...tracing.extension.scope import eagerly
from ...tracing.types import Array, Numeric
from .interval import Atoms, Between, WithAtoms

# Supports that no parameter moves. NumPyro's Gibbs kernels and reparameterisers need to know that.
_FIXED = {
    name: constraint
    for constraint, names in [
        (constraints.real, "Cauchy GeneralizedNormal Gumbel Laplace Logistic Normal"),
        (constraints.real, "SkewNormal StudentT"),
        (constraints.nonnegative, "ChiSquare Erlang Exponential F Gamma HalfNormal InverseGamma"),
        (constraints.nonnegative, "InverseGaussian LogLogistic LogNormal Maxwell"),
        (constraints.nonnegative, "NoncentralChiSquare NoncentralF Rayleigh"),
        (constraints.unit_interval, "Beta Kumaraswamy RelaxedBernoulli"),
        (constraints.circular, "VonMises"),
        (constraints.simplex, "Dirichlet RelaxedCategorical"),
        (constraints.real_vector, "MultivariateNormal MultivariateStudentT"),
        (constraints.positive_definite, "Wishart"),
        (constraints.corr_cholesky, "LKJCholesky"),
        (constraints.sphere, "UniformSphere VonMisesFisher"),
        (constraints.independent(constraints.interval(-1.0, 1.0), 1), "UniformBall"),
    ]
    for name in names.split()
}


def fixed_support(law: Distribution) -> Any:
    """The constraint, if no parameter moves it, and otherwise None."""
    if isinstance(law, Mixture):
        first, *others = map(fixed_support, law._members)
        return first if all(other is first for other in others) else None
    family = next(kind for kind in type(law).__mro__ if is_built_in(kind))
    if isinstance(law, Univariate) and law._gives("_support", family):
        return None
    return constraints.real if family is Univariate else _FIXED.get(family.__name__)


def _is_known_to_have_atoms(law: Distribution) -> bool:
    """Parameters that are traced are taken to make none."""
    if not law._may_have_atoms:
        return False
    if isinstance(law, Censored):
        return is_traced((law.low, law.high)) or np.isfinite(np.append(law.low, law.high)).any()
    if isinstance(law, NoncentralChiSquare):
        return not is_traced(law.df) and bool(np.any(law.df == 0))
    if not isinstance(law, Mixture):
        return any(map(_is_known_to_have_atoms, law._nested().values()))
    with eagerly():
        ends = [part.support() for part in law._members if not is_traced(part)]
    points = any(np.any(np.equal(*x)) for x in ends)
    return points or any(map(_is_known_to_have_atoms, law._members))


def support_of(law: Any) -> Any:
    """A constraint that holds every value. The density may be zero in parts of it."""
    if _is_known_to_have_atoms(law):
        return WithAtoms(*law.support())
    if (fixed := fixed_support(law)) is not None and not law._discrete:
        return fixed
    if isinstance(law, Univariate) and not law.event_shape:
        if not law._discrete:
            return Between(*law.support())
        whole = law._working()._dtype(None).kind != "f"
        return (constraints.integer_interval if whole else Atoms)(*law.support())
    if isinstance(law, Multinomial | MultivariateHypergeometric):
        return constraints.multinomial(law.n if isinstance(law, Multinomial) else law.draws)
    if isinstance(law, AcceptReject):
        inner = support_of(law.proposal)
        if inner is constraints.circular:  # Its values are not wrapped.
            inner = Between(*law.proposal.support())
        return constraints.independent(inner, len(law.event_shape) - inner.event_dim)
    if isinstance(law, Copula) and law._fills_space:
        ends = [marginal.support() for marginal in law._members]
        low, high = (jnp.stack(x, -1) for x in zip(*ends, strict=True)) if law._listed else ends[0]
        return constraints.independent(Between(low, high), 1)
    if isinstance(law, RelaxedCategorical):  # Its draws are straight through, so one-hot.
        return constraints.multinomial(1)
    if law._fills_space:
        return constraints.independent(constraints.real, len(law.event_shape))
    # NumPyro has no map onto these, so they can be observed or drawn, and not inferred.
    return constraints.dependent(is_discrete=law._discrete, event_dim=len(law.event_shape))


def off_the_ends(law: Distribution, x: Array) -> Array:
    """Draws, with any that rounded onto an end of the support moved just inside, as NumPyro's are.

    Another site's density may be infinite there, which would make an ELBO infinite.
    """
    support, limits = support_of(law), jnp.finfo(x.dtype)
    inner = getattr(support, "base_constraint", support)
    low: Numeric
    high: Numeric
    if support is constraints.simplex:
        low, high = 0.0, 1.0
    elif isinstance(inner, Between):
        low, high = inner.lower_bound, inner.upper_bound
    elif isinstance(law, Univariate) and not law.event_shape:
        low, high = law.support()
    else:
        return x
    low, high = (lax.stop_gradient(jnp.asarray(end, x.dtype)) for end in (low, high))
    # A CPU takes the subnormal numbers next to 0 for 0 itself.
    least = jnp.where(low == 0, limits.tiny, jnp.nextafter(low, high))
    most = jnp.where(high == 0, -limits.tiny, jnp.nextafter(high, low))
    movable = (least < most) & _not_sure_to_be_zero(law)
    if law._may_have_atoms:
        movable &= held(law)._evaluate("_is_atom", x=held(x)) == 0
    return jnp.where(movable & (x < least), least, jnp.where(movable & (x > most), most, x))


def _not_sure_to_be_zero(law: Distribution) -> Numeric:
    """A share that has no weight is 0 by right, and not by rounding."""
    if isinstance(law, Dirichlet):
        weighted = law.concentration > 0
    elif isinstance(law, RelaxedCategorical):
        weighted = law._logits()[1]
    else:
        return True
    return weighted & (weighted.sum(-1, keepdims=True) > 1)
