"""SciPy's families that we have, or that are special cases of ours, by SciPy's names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...distributions.bases.univariate import Univariate
from ...distributions.continuous.beta import Beta
from ...distributions.continuous.cauchy import Cauchy
from ...distributions.continuous.chi_square import ChiSquare
from ...distributions.continuous.erlang import Erlang
from ...distributions.continuous.exponential import Exponential
from ...distributions.continuous.f import F
from ...distributions.continuous.gamma import Gamma
from ...distributions.continuous.generalized_extreme_value import GeneralizedExtremeValue
from ...distributions.continuous.generalized_normal import GeneralizedNormal
from ...distributions.continuous.generalized_pareto import GeneralizedPareto
from ...distributions.continuous.gumbel import Gumbel
from ...distributions.continuous.half_normal import HalfNormal
from ...distributions.continuous.inverse_gamma import InverseGamma
from ...distributions.continuous.inverse_gaussian import InverseGaussian
from ...distributions.continuous.laplace import Laplace
from ...distributions.continuous.log_logistic import LogLogistic
from ...distributions.continuous.log_normal import LogNormal
from ...distributions.continuous.logistic import Logistic
from ...distributions.continuous.maxwell import Maxwell
from ...distributions.continuous.noncentral_chi_square import NoncentralChiSquare
from ...distributions.continuous.noncentral_f import NoncentralF
from ...distributions.continuous.normal import Normal
from ...distributions.continuous.pareto import Pareto
from ...distributions.continuous.rayleigh import Rayleigh
from ...distributions.continuous.skew_normal import SkewNormal
from ...distributions.continuous.stable import Stable
from ...distributions.continuous.student_t import StudentT
from ...distributions.continuous.triangular import Triangular
from ...distributions.continuous.uniform import Uniform
from ...distributions.continuous.von_mises import VonMises
from ...distributions.continuous.weibull import Weibull
from ...distributions.derived.affine import Affine
from ...distributions.derived.truncated import Truncated
from ...distributions.discrete.bernoulli import Bernoulli
from ...distributions.discrete.beta_binomial import BetaBinomial
from ...distributions.discrete.binomial import Binomial
from ...distributions.discrete.discrete_uniform import DiscreteUniform
from ...distributions.discrete.geometric import Geometric
from ...distributions.discrete.hypergeometric import Hypergeometric
from ...distributions.discrete.log_series import LogSeries
from ...distributions.discrete.negative_binomial import NegativeBinomial
from ...distributions.discrete.poisson import Poisson
from ...distributions.discrete.skellam import Skellam
from ...distributions.discrete.zipf import Zipf
from ...distributions.discrete.zipfian import Zipfian
from ...distributions.multivariate.dirichlet import Dirichlet
from ...distributions.multivariate.multinomial import Multinomial
from ...distributions.multivariate.multivariate_hypergeometric import MultivariateHypergeometric
from ...distributions.multivariate.multivariate_normal import MultivariateNormal
from ...distributions.multivariate.multivariate_student_t import MultivariateStudentT
from ...distributions.multivariate.von_mises_fisher import VonMisesFisher
from ...distributions.multivariate.wishart import Wishart
from ...tracing.types import Array, Numeric

Builder = Callable[..., Any]


def moved(law: Univariate, loc: Array, scale: Numeric = 1.0) -> Any:
    """The law of loc + scale X."""
    if np.ndim(loc) == np.ndim(scale) == 0 and loc == 0 and scale == 1:
        return law
    return Affine(law, loc, scale)


def _standard(build: Builder) -> Builder:
    """The builder for a family of ours that has neither a location nor a scale."""
    return lambda *given: moved(build(*given[:-2]), *given[-2:])


def _scaled(build: Builder) -> Builder:
    """The builder for a family of ours that has a scale, which comes last, but no location."""
    return lambda *given: moved(build(*given[:-2], given[-1]), given[-2])


def _von_mises(kappa: Array, loc: Array, scale: Array) -> Any:
    return VonMises(loc, kappa) if np.all(scale == 1) else moved(VonMises(0, kappa), loc, scale)


def _pareto(b: Array, loc: Array, scale: Array) -> Any:
    """With a location, which may all but cancel the scale, it is measured from its least value."""
    return (
        GeneralizedPareto(1 / b, loc + scale, scale / b)
        if np.any(loc < 0)
        else moved(Pareto(b, scale=scale), loc)
    )


def _geometric(p: Array, loc: Array, _: Numeric) -> Any:
    if np.ndim(loc) == 0 and loc in (-1, 0):
        return Geometric(p, start=int(loc) + 1)
    return moved(Geometric(p), loc + 1)


def stable(parameterization: str) -> Builder:
    return lambda *given: Stable(*given, parameterization=parameterization)


# Each takes SciPy's shapes, then its loc and its scale.
UNIVARIATE: dict[str, Builder] = {
    "arcsine": _standard(lambda: Beta(0.5, 0.5)),
    "beta": _standard(Beta),
    "betaprime": lambda a, b, loc, scale: moved(F(2 * a, 2 * b), loc, scale * a / b),
    "cauchy": Cauchy,
    "chi2": _standard(ChiSquare),
    "erlang": _scaled(lambda k, s: (Gamma if np.any(k % 1) else Erlang)(k, scale=s)),
    "expon": _scaled(lambda s: Exponential(scale=s)),
    "f": _standard(F),
    "fisk": _scaled(lambda c, s: LogLogistic(c, scale=s)),
    "gamma": _scaled(lambda a, s: Gamma(a, scale=s)),
    "genextreme": lambda c, loc, scale: GeneralizedExtremeValue(-c, loc, scale),
    "gennorm": GeneralizedNormal,
    "genpareto": GeneralizedPareto,
    "gibrat": _scaled(lambda s: LogNormal(np.log(s), 1)),
    "gumbel_l": lambda loc, scale: moved(Gumbel(), loc, -scale),
    "gumbel_r": Gumbel,
    "halfcauchy": lambda loc, scale: Truncated(Cauchy(loc, scale), loc),
    "halfnorm": _scaled(HalfNormal),
    "invgamma": _scaled(lambda a, s: InverseGamma(a, scale=s)),
    "invgauss": _scaled(lambda mu, s: InverseGaussian(mu * s, s)),
    "invweibull": lambda c, loc, scale: GeneralizedExtremeValue(1 / c, loc + scale, scale / c),
    "laplace": Laplace,
    "levy": _scaled(lambda s: InverseGamma(0.5, scale=s / 2)),
    "levy_l": lambda loc, scale: moved(InverseGamma(0.5, scale=0.5), loc, -scale),
    "logistic": Logistic,
    "lognorm": _scaled(lambda sigma, s: LogNormal(np.log(s), sigma)),
    "lomax": lambda c, loc, scale: GeneralizedPareto(1 / c, loc, scale / c),
    "maxwell": _scaled(Maxwell),
    "ncf": _standard(NoncentralF),
    "ncx2": _standard(NoncentralChiSquare),
    "norm": Normal,
    "pareto": _pareto,
    "powerlaw": _standard(lambda a: Beta(a, 1)),
    "rayleigh": _scaled(Rayleigh),
    "rdist": lambda c, loc, scale: moved(Beta(c / 2, c / 2), loc - scale, 2 * scale),
    "semicircular": lambda loc, scale: moved(Beta(1.5, 1.5), loc - scale, 2 * scale),
    "skewnorm": SkewNormal,
    "t": StudentT,
    "triang": lambda c, loc, scale: Triangular(loc, loc + c * scale, loc + scale),
    "truncexpon": _scaled(lambda b, s: Truncated(Exponential(scale=s), high=b * s)),
    "truncnorm": lambda a, b, loc, s: Truncated(Normal(loc, s), loc + a * s, loc + b * s),
    "truncpareto": _scaled(lambda b, c, s: Truncated(Pareto(b, scale=s), high=c * s)),
    "truncweibull_min": lambda c, a, b, loc, s: Truncated(
        Weibull(c, scale=s, loc=loc), loc + a * s, loc + b * s
    ),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "vonmises": _von_mises,
    "vonmises_line": _von_mises,
    "wald": _scaled(lambda s: InverseGaussian(s, s)),
    "weibull_max": lambda c, loc, scale: moved(Weibull(c), loc, -scale),
    "weibull_min": lambda c, loc, scale: Weibull(c, scale=scale, loc=loc),
    # On the integers, where the scale is 1.
    "bernoulli": _standard(Bernoulli),
    "betabinom": _standard(BetaBinomial),
    "binom": _standard(Binomial),
    "geom": _geometric,
    "hypergeom": _standard(lambda total, good, draws: Hypergeometric(good, total - good, draws)),
    "logser": _standard(LogSeries),
    "nbinom": _standard(NegativeBinomial),
    "planck": lambda rate, loc, _: _geometric(-np.expm1(-rate), loc - 1, 1),
    "poisson": _standard(Poisson),
    "randint": lambda low, high, loc, _: DiscreteUniform(low + loc, high - 1 + loc),
    "skellam": _standard(Skellam),
    "zipf": _standard(Zipf),
    "zipfian": _standard(Zipfian),
}

# By the name of the frozen law's class.
MULTIVARIATE: dict[str, Builder] = {
    "dirichlet_frozen": lambda x: Dirichlet(x.alpha),
    "multinomial_frozen": lambda x: Multinomial(x.n, x.p),
    "multivariate_hypergeom_frozen": lambda x: MultivariateHypergeometric(x.m, x.n),
    "multivariate_normal_frozen": lambda x: MultivariateNormal(x.mean, x.cov),
    "multivariate_t_frozen": lambda x: MultivariateStudentT(x.df, x.loc, x.shape),
    "vonmises_fisher_frozen": lambda x: VonMisesFisher(x.mu, x.kappa),
    "wishart_frozen": lambda x: Wishart(x.df, x.scale),
}
