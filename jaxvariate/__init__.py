"""Fast, exact random variates in pure functional JAX.

A law draws from a generator or a JAX key, and returns the values with the next state:

    >>> import jaxvariate as jv
    >>> x, rng = jv.Gamma(2.5, scale=2).sample(jv.MRG32k3a.from_seed(1), 1000)
    >>> x.shape
    (1000,)

`Distribution` says what all laws share. `random` is a drop-in for `jax.random`, `replicate` and
`expectation` run studies, `diagnostics` tests samples, and `extend` is for writing a law.
"""

import importlib
from typing import Any

from . import extend as extend
from . import random as random
from .distributions.bases.distribution import Attempts, Distribution
from .distributions.bases.kl_divergence import kl_divergence
from .distributions.bases.univariate import Univariate
from .distributions.continuous.beta import Beta
from .distributions.continuous.cauchy import Cauchy
from .distributions.continuous.chi_square import ChiSquare
from .distributions.continuous.erlang import Erlang
from .distributions.continuous.exponential import Exponential
from .distributions.continuous.f import F
from .distributions.continuous.gamma import Gamma
from .distributions.continuous.generalized_extreme_value import GeneralizedExtremeValue
from .distributions.continuous.generalized_normal import GeneralizedNormal
from .distributions.continuous.generalized_pareto import GeneralizedPareto
from .distributions.continuous.gumbel import Gumbel
from .distributions.continuous.half_normal import HalfNormal
from .distributions.continuous.inverse_gamma import InverseGamma
from .distributions.continuous.inverse_gaussian import InverseGaussian
from .distributions.continuous.kumaraswamy import Kumaraswamy
from .distributions.continuous.laplace import Laplace
from .distributions.continuous.log_logistic import LogLogistic
from .distributions.continuous.log_normal import LogNormal
from .distributions.continuous.logistic import Logistic
from .distributions.continuous.maxwell import Maxwell
from .distributions.continuous.noncentral_chi_square import NoncentralChiSquare
from .distributions.continuous.noncentral_f import NoncentralF
from .distributions.continuous.normal import Normal
from .distributions.continuous.pareto import Pareto
from .distributions.continuous.rayleigh import Rayleigh
from .distributions.continuous.relaxed_bernoulli import RelaxedBernoulli
from .distributions.continuous.skew_normal import SkewNormal
from .distributions.continuous.stable import Stable
from .distributions.continuous.student_t import StudentT
from .distributions.continuous.triangular import Triangular
from .distributions.continuous.uniform import Uniform
from .distributions.continuous.von_mises import VonMises
from .distributions.continuous.weibull import Weibull
from .distributions.custom.accept_reject import AcceptReject
from .distributions.custom.inverse_transform import InverseTransform
from .distributions.custom.numerical_inverse import NumericalInverse
from .distributions.derived.censored import Censored
from .distributions.derived.compound import Compound
from .distributions.derived.gaussian_copula import GaussianCopula
from .distributions.derived.mixture import Mixture
from .distributions.derived.student_t_copula import StudentTCopula
from .distributions.derived.transformed import Transformed
from .distributions.derived.truncated import Truncated
from .distributions.discrete.bernoulli import Bernoulli
from .distributions.discrete.beta_binomial import BetaBinomial
from .distributions.discrete.binomial import Binomial
from .distributions.discrete.categorical import Categorical
from .distributions.discrete.discrete_uniform import DiscreteUniform
from .distributions.discrete.geometric import Geometric
from .distributions.discrete.hypergeometric import Hypergeometric
from .distributions.discrete.log_series import LogSeries
from .distributions.discrete.negative_binomial import NegativeBinomial
from .distributions.discrete.poisson import Poisson
from .distributions.discrete.skellam import Skellam
from .distributions.discrete.zipf import Zipf
from .distributions.discrete.zipfian import Zipfian
from .distributions.empirical.empirical import Empirical
from .distributions.empirical.histogram import Histogram
from .distributions.empirical.interpolated_empirical import InterpolatedEmpirical
from .distributions.multivariate.dirichlet import Dirichlet
from .distributions.multivariate.lkj_cholesky import LKJCholesky
from .distributions.multivariate.multinomial import Multinomial
from .distributions.multivariate.multivariate_hypergeometric import MultivariateHypergeometric
from .distributions.multivariate.multivariate_normal import MultivariateNormal
from .distributions.multivariate.multivariate_student_t import MultivariateStudentT
from .distributions.multivariate.orthogonal import Orthogonal
from .distributions.multivariate.relaxed_categorical import RelaxedCategorical
from .distributions.multivariate.uniform_ball import UniformBall
from .distributions.multivariate.uniform_sphere import UniformSphere
from .distributions.multivariate.von_mises_fisher import VonMisesFisher
from .distributions.multivariate.wishart import Wishart
from .generators.base import Generator
from .generators.combined_lcg import CombinedLCG
from .generators.lcg import LCG
from .generators.mrg import MRG
from .generators.mrg32k3a import MRG32k3a
from .generators.replay import Replay
from .generators.sobol import Sobol
from .integrations.from_scipy import from_scipy
from .integrations.patch import patch_jax_random
from .integrations.to_numpyro import to_numpyro
from .processes.arrivals import Arrivals
from .processes.brownian_motion import BrownianMotion
from .processes.poisson import NonhomogeneousPoissonProcess, PoissonProcess
from .processes.rates import PiecewiseRate
from .processes.run_until import Run, run_until
from .selection.choice import choice
from .selection.permutation import permutation
from .selection.resample import resample
from .studies.devices import sample_sharded
from .studies.estimates.batch_means import batch_means
from .studies.estimates.estimate import Estimate
from .studies.expectation import expectation
from .studies.experiment import Experiment, experiment
from .studies.map_streams import map_streams
from .studies.quasi import quasi
from .studies.rare_event import rare_event
from .studies.replicate import replicate, replicate_until
from .studies.score import score_function
from .studies.sensitivity import sensitivity
from .studies.variance_reduction import compare, control_variates

__all__ = [
    "LCG",
    "MRG",
    "AcceptReject",
    "Arrivals",
    "Attempts",
    "Bernoulli",
    "Beta",
    "BetaBinomial",
    "Binomial",
    "BrownianMotion",
    "Categorical",
    "Cauchy",
    "Censored",
    "ChiSquare",
    "CombinedLCG",
    "Compound",
    "Dirichlet",
    "DiscreteUniform",
    "Distribution",
    "Empirical",
    "Erlang",
    "Estimate",
    "Experiment",
    "Exponential",
    "F",
    "Gamma",
    "GaussianCopula",
    "GeneralizedExtremeValue",
    "GeneralizedNormal",
    "GeneralizedPareto",
    "Generator",
    "Geometric",
    "Gumbel",
    "HalfNormal",
    "Histogram",
    "Hypergeometric",
    "InterpolatedEmpirical",
    "InverseGamma",
    "InverseGaussian",
    "InverseTransform",
    "Kumaraswamy",
    "LKJCholesky",
    "Laplace",
    "LogLogistic",
    "LogNormal",
    "LogSeries",
    "Logistic",
    "MRG32k3a",
    "Maxwell",
    "Mixture",
    "Multinomial",
    "MultivariateHypergeometric",
    "MultivariateNormal",
    "MultivariateStudentT",
    "NegativeBinomial",
    "NoncentralChiSquare",
    "NoncentralF",
    "NonhomogeneousPoissonProcess",
    "Normal",
    "NumericalInverse",
    "Orthogonal",
    "Pareto",
    "PiecewiseRate",
    "Poisson",
    "PoissonProcess",
    "Rayleigh",
    "RelaxedBernoulli",
    "RelaxedCategorical",
    "Replay",
    "Run",
    "Skellam",
    "SkewNormal",
    "Sobol",
    "Stable",
    "StudentT",
    "StudentTCopula",
    "Transformed",
    "Triangular",
    "Truncated",
    "Uniform",
    "UniformBall",
    "UniformSphere",
    "Univariate",
    "VonMises",
    "VonMisesFisher",
    "Weibull",
    "Wishart",
    "Zipf",
    "Zipfian",
    "batch_means",
    "choice",
    "compare",
    "control_variates",
    "expectation",
    "experiment",
    "from_scipy",
    "kl_divergence",
    "map_streams",
    "patch_jax_random",
    "permutation",
    "quasi",
    "rare_event",
    "replicate",
    "replicate_until",
    "resample",
    "run_until",
    "sample_sharded",
    "score_function",
    "sensitivity",
    "to_numpyro",
]


def __getattr__(name: str) -> Any:
    # On first use, since scipy.stats takes as long to import as JAX does.
    if name == "diagnostics":
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
