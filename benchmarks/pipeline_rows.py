"""The laws that `pipelines.py` times, each with NumPyro's and with the range of each parameter."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd

import jaxvariate as jv

# A range of floats is covered evenly, in the log if it is positive. One of integers is held fixed.
LOC, SCALE, SHAPE, CHANCE = (-2.0, 2.0), (0.5, 2.0), (0.5, 20.0), (0.05, 0.95)
MIX, MATRIX = np.float32([0.3, 0.7]), np.float32(0.5 + 0.5 * np.eye(4))


class Row(NamedTuple):
    ours: Callable
    peer: Callable | None
    # (low, high), or (low, high, the length of a last axis).
    ranges: tuple

    def parameters(self, count):
        """For about `count` numbers in all: those to differentiate, then the whole ones."""
        numpy, real, whole = np.random.default_rng(1), [], []
        members = count // max(x[2] if x[2:] else 1 for x in self.ranges)
        for low, high, *axis in self.ranges:
            u = numpy.random((members, *axis))
            x = low * (high / low) ** u if low > 0 else low + (high - low) * u
            whole += [np.int32(x)] if isinstance(low, int) else []
            real += [] if isinstance(low, int) else [np.float32(x)]
        return real, whole


def density_step(build):
    return jax.value_and_grad(lambda real, whole, x: build(*real, *whole).log_prob(x).sum())


def same(name, *ranges, peer=None):
    return Row(getattr(jv, name), getattr(nd, peer or name, None), ranges)


def scaled(name, peer, *ranges):
    return Row(lambda a, s: getattr(jv, name)(a, scale=s), peer, ranges or (SHAPE, SCALE))


ELEMENTARY = {
    "Normal": same("Normal", LOC, SCALE),
    "LogNormal": same("LogNormal", LOC, SCALE),
    "HalfNormal": same("HalfNormal", SCALE),
    "Exponential": Row(lambda r: jv.Exponential(rate=r), nd.Exponential, (SCALE,)),
    "Uniform": same("Uniform", (-2.0, -1.0), (1.0, 2.0)),
    "Cauchy": same("Cauchy", LOC, SCALE),
    "Laplace": same("Laplace", LOC, SCALE),
    "Logistic": same("Logistic", LOC, SCALE),
    "Gumbel": same("Gumbel", LOC, SCALE),
    "Weibull": scaled("Weibull", lambda k, s: nd.Weibull(s, k), (0.7, 5.0), SCALE),
    "Pareto": scaled("Pareto", lambda a, s: nd.Pareto(s, a)),
    "Kumaraswamy": same("Kumaraswamy", (1.0, 5.0), (1.0, 5.0)),
    "Bernoulli": Row(jv.Bernoulli, nd.BernoulliProbs, (CHANCE,)),
    "Bernoulli, logits": Row(lambda t: jv.Bernoulli(logits=t), nd.BernoulliLogits, (LOC,)),
    "Geometric": Row(jv.Geometric, nd.GeometricProbs, (CHANCE,)),
    "Categorical, logits": Row(
        lambda t: jv.Categorical(logits=t), nd.CategoricalLogits, ((*LOC, 8),)
    ),
    "Categorical": Row(
        jv.Categorical, lambda w: nd.CategoricalProbs(w / w.sum(-1)[:, None]), ((*SCALE, 8),)
    ),
    "RelaxedBernoulli": Row(
        lambda t, x: jv.RelaxedBernoulli(t, logits=x), nd.RelaxedBernoulliLogits, ((1.5, 3.0), LOC)
    ),
    "Mixture of normals": Row(
        lambda m, s: jv.Mixture(MIX, jv.Normal(m, s)),
        lambda m, s: nd.MixtureSameFamily(nd.CategoricalProbs(MIX), nd.Normal(m, s)),
        ((*LOC, 2), (*SCALE, 2)),
    ),
    "Transformed normal": Row(
        lambda m, s: jv.Transformed(jv.Normal(m, s), jnp.exp, jnp.log),
        lambda m, s: nd.TransformedDistribution(nd.Normal(m, s), nd.transforms.ExpTransform()),
        (LOC, SCALE),
    ),
    "MultivariateNormal": Row(
        lambda m: jv.MultivariateNormal(m, MATRIX),
        lambda m: nd.MultivariateNormal(m, MATRIX),
        ((*LOC, 4),),
    ),
}
SPECIAL = {
    "Gamma": Row(lambda a, r: jv.Gamma(a, rate=r), nd.Gamma, (SHAPE, SCALE)),
    "ChiSquare": same("ChiSquare", SHAPE, peer="Chi2"),
    "InverseGamma": scaled("InverseGamma", nd.InverseGamma),
    "Beta": same("Beta", SHAPE, SHAPE),
    "Dirichlet": same("Dirichlet", (*SHAPE, 8)),
    "StudentT": same("StudentT", SHAPE, LOC, SCALE),
    "VonMises": same("VonMises", LOC, SHAPE),
    "Poisson": same("Poisson", (0.5, 100.0)),
    "Binomial": Row(
        lambda p, n: jv.Binomial(n, p), lambda p, n: nd.BinomialProbs(p, n), (CHANCE, (5, 100))
    ),
    "Binomial, logits": Row(
        lambda t, n: jv.Binomial(n, logits=t), nd.BinomialLogits, (LOC, (5, 100))
    ),
    "NegativeBinomial": Row(
        jv.NegativeBinomial, lambda n, p: nd.NegativeBinomialProbs(n, 1 - p), (SHAPE, CHANCE)
    ),
    "BetaBinomial": Row(
        lambda a, b, n: jv.BetaBinomial(n, a, b), nd.BetaBinomial, (SHAPE, SHAPE, (5, 100))
    ),
    "Multinomial": Row(
        lambda t: jv.Multinomial(30, logits=t), lambda t: nd.MultinomialLogits(t, 30), ((*LOC, 8),)
    ),
    "Truncated normal": Row(
        lambda m, s, a, b: jv.Truncated(jv.Normal(m, s), a, b),
        lambda m, s, a, b: nd.TruncatedNormal(m, s, low=a, high=b),
        (LOC, SCALE, (-1.0, 0.0), (0.5, 3.0)),
    ),
    "Truncated Cauchy": Row(
        lambda m, s, a, b: jv.Truncated(jv.Cauchy(m, s), a, b),
        lambda m, s, a, b: nd.TruncatedCauchy(m, s, low=a, high=b),
        (LOC, SCALE, (-1.0, 0.0), (0.5, 3.0)),
    ),
    "MultivariateStudentT": Row(
        lambda df, m: jv.MultivariateStudentT(df, m, MATRIX),
        lambda df, m: nd.MultivariateStudentT(df, m, np.linalg.cholesky(MATRIX)),
        (SHAPE, (*LOC, 4)),
    ),
}
WITHOUT_PEER = {
    "Triangular": same("Triangular", (-2.0, -1.0), (-1.0, 1.0), (1.0, 2.0)),
    "Rayleigh": same("Rayleigh", SCALE),
    "Maxwell": same("Maxwell", SCALE),
    "LogLogistic": scaled("LogLogistic", None),
    "F": same("F", SHAPE, (2.0, 20.0)),
    "InverseGaussian": same("InverseGaussian", SCALE, SHAPE),
    "GeneralizedNormal": same("GeneralizedNormal", (0.7, 5.0), LOC, SCALE),
    "GeneralizedExtremeValue": same("GeneralizedExtremeValue", (-0.4, 0.4), LOC, SCALE),
    "GeneralizedPareto": same("GeneralizedPareto", (-0.4, 0.4), LOC, SCALE),
    "SkewNormal": same("SkewNormal", LOC, LOC, SCALE),
    "NoncentralChiSquare": same("NoncentralChiSquare", SHAPE, SHAPE),
    "NoncentralF": same("NoncentralF", SHAPE, (2.0, 20.0), SHAPE),
    "Stable": same("Stable", (1.1, 1.9), (-0.5, 0.5), LOC, SCALE),
    "LogSeries": same("LogSeries", CHANCE),
    "Zipf": same("Zipf", (3.0, 6.0)),
    "Skellam": same("Skellam", SHAPE, SHAPE),
    "Truncated gamma": Row(
        lambda a, low: jv.Truncated(jv.Gamma(a), low), None, (SHAPE, (0.1, 1.0))
    ),
    "Truncated exponential": Row(
        lambda s, a, b: jv.Truncated(jv.Exponential(scale=s), a, b),
        None,
        (SCALE, (0.1, 1.0), (2.0, 5.0)),
    ),
    "Truncated lognormal": Row(
        lambda m, s, a, b: jv.Truncated(jv.LogNormal(m, s), a, b),
        None,
        (LOC, SCALE, (0.1, 1.0), (2.0, 5.0)),
    ),
    "Mixture, weights too": Row(
        lambda w, m, s: jv.Mixture(w, jv.Normal(m, s)), None, ((*SCALE, 2), (*LOC, 2), (*SCALE, 2))
    ),
    "Mixture of two kinds": Row(
        lambda a, k: jv.Mixture(MIX, [jv.Gamma(a), jv.Weibull(k)]), None, (SHAPE, SCALE)
    ),
    "StudentTCopula": Row(lambda df: jv.StudentTCopula(df, MATRIX), None, ((2.0, 20.0),)),
    "VonMisesFisher": same("VonMisesFisher", (*LOC, 3), SHAPE),
    "UniformBall": Row(lambda p: jv.UniformBall(3, p=p), None, ((1.0, 4.0),)),
    "LKJCholesky": Row(lambda eta: jv.LKJCholesky(3, eta), None, (SHAPE,)),
    "Wishart": Row(lambda df: jv.Wishart(df, MATRIX), None, ((5.0, 20.0),)),
    "RelaxedCategorical": Row(lambda t: jv.RelaxedCategorical(1.0, logits=t), None, ((*LOC, 8),)),
    "GaussianCopula": Row(lambda m: jv.GaussianCopula(MATRIX, jv.Gumbel(m)), None, ((*LOC, 4),)),
}
ROWS = ELEMENTARY | SPECIAL | WITHOUT_PEER
