"""The way in from SciPy's laws."""

import contextlib
from typing import Any

import numpy as np

from ..distributions.bases.distribution import Distribution
from ..distributions.continuous.normal import Normal
from ..distributions.continuous.uniform import Uniform
from ..distributions.derived.mixture import Mixture
from ..distributions.derived.truncated import Truncated
from ..distributions.discrete.categorical import Categorical
from ..distributions.empirical.histogram import Histogram
from ..engine.laws.law import NoFormula
from ..inputs.intake import as_numbers, whole_numbers
from ..inputs.labels import check_aligned
from ..tracing.types import Numeric
from .scipy.checks import check_faithful, check_resolution
from .scipy.families import MULTIVARIATE, UNIVARIATE, moved, stable
from .scipy.tables import Formulas, continuous_table, discrete_table

# SciPy finds each of their densities by a slow integral or sum, and a table needs a million.
_TOO_SLOW = ("studentized_range", "kstwo", "ksone")


def from_scipy(law: Any) -> Distribution:
    """Our law for one of SciPy's, with its `loc` and `scale`.

    A family that we have becomes that law, at its full speed and with its gradients. If ours lacks
    a location or a scale, it is held by an `Affine` law, as its `dist`. Any other continuous law
    becomes a `NumericalInverse`, whose `u_error` is the largest error in probability that was
    measured, at most 1e-6. Any other discrete law becomes a `Categorical`, which leaves out about
    1e-12 of the mass at most.

    Each conversion is checked against SciPy's distribution function. A family whose parameters
    would cancel in float32 gets a table instead.

    Args:
        law: A frozen law such as `scipy.stats.gamma(2, scale=3)`, or one of the newer kind such as
            `scipy.stats.Normal(mu=1, sigma=2)`. Only a family that we have may be a batch, or on
            vectors.

    Returns:
        A `Distribution`.

    Raises:
        TypeError: If it is not a SciPy law with its parameters given.
        ValueError: Naming a law that cannot be converted, and why.

    Example:
        >>> import jaxvariate as jv
        >>> from scipy import stats
        >>> jv.from_scipy(stats.genextreme(-0.25, 1, 2))
        GeneralizedExtremeValue(xi=0.25, loc=1.0, scale=2.0)
    """
    from scipy import stats  # It takes longer to import than this whole package.

    classic = stats.rv_continuous, stats.rv_discrete
    if isinstance(law, classic):
        if law.numargs:
            raise TypeError(f"give {law.name} its parameters first, as in {law.name}({law.shapes})")
        law = law()
    if build := MULTIVARIATE.get(type(law).__name__):
        found: Distribution = build(law)
        return found
    is_classic = isinstance(getattr(law, "dist", None), classic)
    if not (is_classic or (hasattr(law, "iccdf") and not isinstance(law, type))):
        raise TypeError(f"from_scipy cannot convert {law!r:.80}: give it a univariate SciPy law")
    try:
        if np.isnan(law.support()).any():
            raise ValueError("SciPy takes its parameters to be invalid")
        found = _of_classic(law) if is_classic else _of_newer(law)
        if not is_classic and found._has_formulas:
            check_faithful(found, law.cdf, law.icdf)
    except ValueError as error:
        name = law.dist.name if is_classic else repr(law)
        raise ValueError(f"from_scipy cannot convert {name}: {error}") from None
    return found


def _parameters(law: Any) -> list[Numeric]:
    """A frozen law's shapes, then its loc and its scale."""
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    check_aligned(given)
    return [as_numbers(name, given[name]).astype(np.float64) for name in names]


def _of_classic(law: Any) -> Any:
    from scipy import stats

    family, name, (*shapes, loc, scale) = law.dist, law.dist.name, _parameters(law)
    discrete = isinstance(family, stats.rv_discrete)
    # A user's subclass may have kept a name and changed the law.
    own = type(family) is type(getattr(stats, name, None))
    if own and name == "levy_stable":
        return stable(law.parameterization)(*shapes, loc, scale)
    if own and name == "vonmises" and (np.any(loc != 0) or np.any(scale != 1)):
        return _wrapped_angle(law, scale)
    if own and name in UNIVARIATE and not (discrete and np.any(loc % 1)):
        with contextlib.suppress(ValueError, NoFormula):  # A table may serve where ours does not.
            found = UNIVARIATE[name](*shapes, loc, scale)
            check_faithful(found, law.cdf, law.ppf, loc)
            return found
    if np.ndim(law.support()[0]) and not (own and name == "poisson_binom"):
        raise ValueError("it needs a table, which holds one law and not a batch")
    if hasattr(family, "xk"):
        return Categorical(family.pk, values=whole_numbers(family.xk + loc))
    if hasattr(family, "_hbins"):
        return Histogram(np.diff(family.cdf(family._hbins)), loc + scale * family._hbins)
    if own and name in _TOO_SLOW:
        raise ValueError("SciPy's density is too slow to make a table from")
    standard = family(*(whole_numbers(x) if discrete else x for x in shapes))
    log_density = standard.logpmf if discrete else standard.logpdf
    formulas = Formulas(log_density, standard.cdf, standard.ppf, *map(float, standard.support()))
    if discrete:
        return discrete_table(formulas, float(loc))
    table = continuous_table(formulas, f"scipy.stats.{name}", float(loc), float(scale))
    check_resolution(law.cdf, law.ppf, loc, cancels=False)
    return table


def _wrapped_angle(law: Any, scale: Numeric) -> Any:
    """SciPy moves its draws by whole turns, onto [-π, π]."""
    from scipy import optimize

    if np.ndim(law.support()[0]) or scale != 1:
        raise ValueError("SciPy wraps its draws to [-π, π]; use VonMises, and wrap them yourself")

    def cdf(x: Numeric) -> Numeric:
        return law.cdf(x) - law.cdf(-np.pi)

    icdf = np.vectorize(lambda p: optimize.brentq(lambda x: cdf(x) - p, -np.pi, np.pi))
    return continuous_table(Formulas(law.logpdf, cdf, icdf, -np.pi, np.pi), "scipy.stats.vonmises")


def _of_newer(law: Any) -> Any:
    """SciPy has no public way to see inside these. What is not recognised gets a table."""
    from scipy import stats

    kind, inner = type(law).__name__, getattr(law, "_dist", None)
    if isinstance(law, stats.Normal):
        return Normal(law.mu, law.sigma)
    if isinstance(law, stats.Uniform):
        return Uniform(law.a, law.b)
    if isinstance(law, stats.Mixture):
        return Mixture(law.weights, list(map(from_scipy, law.components)))
    if type(law) is getattr(stats, "Binomial", None):
        return from_scipy(stats.binom(law.n, law.p))
    if type(law) is getattr(stats, "Logistic", None):
        return from_scipy(stats.logistic())
    if kind == "ShiftedScaledDistribution" and inner is not None:
        return _moved(from_scipy(inner), law.loc, law.scale)
    if kind == "TruncatedDistribution" and inner is not None:
        return Truncated(_of_newer(inner), law.lb, law.ub)
    # What `make_distribution` returns keeps the methods of the classic family.
    family = getattr(getattr(law, "_pdf_formula", None), "__self__", None)
    family = (
        getattr(getattr(law, "_pmf_formula", None), "__self__", None) if family is law else family
    )
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        shapes = (family.shapes or "").replace(",", " ").split()
        return _of_classic(family(*(getattr(law, name) for name in shapes)))
    if np.ndim(law.support()[0]):
        raise ValueError("it needs a table, which holds one law and not a batch")
    discrete = any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__)
    log_density = law.logpmf if discrete else law.logpdf
    formulas = Formulas(log_density, law.cdf, law.icdf, *map(float, law.support()))
    return discrete_table(formulas) if discrete else continuous_table(formulas, repr(law))


def _moved(law: Any, loc: Numeric, scale: Numeric) -> Any:
    if isinstance(law, Normal):
        return Normal(loc + scale * law.loc, abs(scale) * law.scale)
    return moved(law, loc, scale)
