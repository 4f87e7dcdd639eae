"""Fast, exact random variates in pure functional JAX."""

import importlib
from typing import Any

from .distributions.base import Attempts, Distribution
from .distributions.continuous.beta import Beta
from .distributions.continuous.cauchy import Cauchy
from .distributions.continuous.chi_square import ChiSquare
from .distributions.continuous.erlang import Erlang
from .distributions.continuous.exponential import Exponential
from .distributions.continuous.gamma import Gamma
from .distributions.continuous.gumbel import Gumbel
from .distributions.continuous.half_normal import HalfNormal
from .distributions.continuous.laplace import Laplace
from .distributions.continuous.log_normal import LogNormal
from .distributions.continuous.logistic import Logistic
from .distributions.continuous.normal import Normal
from .distributions.continuous.pareto import Pareto
from .distributions.continuous.student_t import StudentT
from .distributions.continuous.triangular import Triangular
from .distributions.continuous.uniform import Uniform
from .distributions.continuous.weibull import Weibull
from .distributions.custom.accept_reject import AcceptReject
from .distributions.custom.inverse_transform import InverseTransform
from .distributions.custom.numerical_inverse import NumericalInverse
from .distributions.derived.truncated import Truncated
from .distributions.discrete.bernoulli import Bernoulli
from .distributions.discrete.binomial import Binomial
from .distributions.discrete.categorical import Categorical
from .distributions.discrete.discrete_uniform import DiscreteUniform
from .distributions.discrete.geometric import Geometric
from .distributions.discrete.negative_binomial import NegativeBinomial
from .distributions.discrete.poisson import Poisson
from .distributions.empirical.empirical import Empirical
from .distributions.empirical.histogram import Histogram
from .distributions.empirical.interpolated_empirical import InterpolatedEmpirical
from .distributions.multivariate.dirichlet import Dirichlet
from .distributions.multivariate.multinomial import Multinomial
from .distributions.multivariate.multivariate_normal import MultivariateNormal
from .distributions.univariate import Univariate
from .generators.base import Generator
from .generators.combined_lcg import CombinedLCG
from .generators.lcg import LCG
from .generators.mrg import MRG
from .generators.mrg32k3a import MRG32k3a
from .generators.replay import Replay
from .generators.sobol import Sobol
from .processes.arrivals import Arrivals
from .processes.poisson import NonhomogeneousPoissonProcess, PoissonProcess
from .processes.rates import PiecewiseRate
from .studies.devices import sample_sharded
from .studies.estimate import Estimate
from .studies.replicate import replicate, replicate_until
from .studies.score import score_function
from .studies.variance_reduction import compare, control_variates

__all__ = [
    "LCG",
    "MRG",
    "AcceptReject",
    "Arrivals",
    "Attempts",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Cauchy",
    "ChiSquare",
    "CombinedLCG",
    "Dirichlet",
    "DiscreteUniform",
    "Distribution",
    "Empirical",
    "Erlang",
    "Estimate",
    "Exponential",
    "Gamma",
    "Generator",
    "Geometric",
    "Gumbel",
    "HalfNormal",
    "Histogram",
    "InterpolatedEmpirical",
    "InverseTransform",
    "Laplace",
    "LogNormal",
    "Logistic",
    "MRG32k3a",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "NonhomogeneousPoissonProcess",
    "Normal",
    "NumericalInverse",
    "Pareto",
    "PiecewiseRate",
    "Poisson",
    "PoissonProcess",
    "Replay",
    "Sobol",
    "StudentT",
    "Triangular",
    "Truncated",
    "Uniform",
    "Univariate",
    "Weibull",
    "compare",
    "control_variates",
    "replicate",
    "replicate_until",
    "sample_sharded",
    "score_function",
]


def __getattr__(name: str) -> Any:
    # On first use, since scipy.stats takes as long to import as JAX does.
    if name == "diagnostics":
        return importlib.import_module(".diagnostics", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
