"""Entropy and divergence against the mean of log_prob, and multivariate formulas against SciPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_mean

RNG = jv.MRG32k3a.from_seed(170)
A, B = np.array([[2, 0.5], [0.5, 1]]), np.array([[1, -0.3], [-0.3, 1]])
SCALED = jv.HalfNormal, jv.Rayleigh, jv.Maxwell, jv.ChiSquare, jv.Poisson
TWO = jv.Normal, jv.LogNormal, jv.Laplace, jv.Cauchy, jv.Gumbel, jv.Beta, jv.InverseGaussian
PAIRS = [
    *((law(1.5), law(2.5)) for law in SCALED),
    *((law(0.5, 1.5), law(1.5, 2.5)) for law in TWO),
    *(
        (law(2.5, scale=1.5), law(1.5, scale=1.25))
        for law in (jv.Gamma, jv.InverseGamma, jv.Weibull, jv.Pareto)
    ),
    *((law(0.3), law(0.6)) for law in (jv.Bernoulli, jv.Geometric, jv.LogSeries)),
    *((law(7, 0.3), law(7, 0.6)) for law in (jv.Binomial, jv.NegativeBinomial)),
    *((law(1, 4), law(0, 9)) for law in (jv.Uniform, jv.DiscreteUniform)),
    *((law([1, 2, 3]), law([4, 1, 2])) for law in (jv.Categorical, jv.Dirichlet)),
    (jv.Exponential(rate=2), jv.Exponential(rate=3)),
    (jv.GeneralizedNormal(3, 0, 2), jv.GeneralizedNormal(1.5)),
    (jv.VonMises(0, 2), jv.VonMises(0, 0.5)),
    (jv.Zipf(5), jv.Zipf(3)),
    (
        jv.Categorical([1, 2, 3], values=[5, 2, 5]),
        jv.Categorical(logits=[0, 1, 2], values=[2, 5, 9]),
    ),
    (jv.Multinomial(5, [1, 2, 3]), jv.Multinomial(5, logits=[1, 0, 1])),
    (jv.MultivariateNormal([0, 1], A), jv.MultivariateNormal(0, B)),
    (jv.Wishart(4, A), jv.Wishart(2.5, B)),
    (jv.LKJCholesky(3, 2.5), jv.LKJCholesky(3, 0.7)),
    (jv.VonMisesFisher([1, 2, 3], 4), jv.VonMisesFisher([1, 0, 1], 2)),
    (jv.UniformBall(3, p=1), jv.UniformBall(3)),
    (jv.GaussianCopula(B), jv.GaussianCopula(np.eye(2))),
]
ALONE = [
    *(
        jv.Logistic(1, 2),
        jv.StudentT(3, 1, 2),
        jv.Triangular(0, 1, 4),
        jv.F(3, 5),
        jv.LogLogistic(3),
    ),
    *(jv.Kumaraswamy(2, 3), jv.GeneralizedPareto(0.3), jv.GeneralizedExtremeValue(-0.3)),
    *(
        jv.Histogram([1, 0, 3], [0, 1, 2, 5]),
        jv.Empirical([1, 1, 2]),
        jv.MultivariateStudentT(4, 0, A),
    ),
    jv.StudentTCopula(4, B, [jv.Normal(), jv.Exponential()]),
]


def cases(items):
    laws = [item[0] if isinstance(item, tuple) else item for item in items]
    quick = [
        isinstance(law, jv.Normal | jv.Categorical | jv.MultivariateNormal | jv.Logistic)
        for law in laws
    ]
    return [
        pytest.param(item, id=type(law).__name__, marks=[] if fast else [pytest.mark.slow])
        for item, law, fast in zip(items, laws, quick, strict=True)
    ]


@pytest.mark.parametrize("pair", cases(PAIRS))
def test_divergence_and_entropy(pair):
    p, q = pair
    x = p.sample(RNG, 2**17)[0]
    assert_mean(p.log_prob(x) - q.log_prob(x), jv.kl_divergence(p, q), 1e-9)
    assert abs(jv.kl_divergence(p, p)) < 1e-12
    assert_mean(-p.log_prob(x), p.entropy(), 1e-9)


@pytest.mark.parametrize("law", cases(ALONE))
def test_entropy(law):
    assert_mean(-law.log_prob(law.sample(RNG, 2**17)[0]), law.entropy(), 1e-9)


def test_divergence_broadcasts_differentiates_and_refuses(x64):
    slope = jax.grad(lambda m: jv.kl_divergence(jv.Normal(m, 1), jv.Normal([0, 1], 2)).sum())(3.0)
    assert_allclose(slope, (3 + 2) / 4, 1e-6)
    assert jv.kl_divergence(jv.Uniform(0, 2), jv.Uniform(0, 1)) == np.inf
    with pytest.raises(TypeError, match="no closed form for Normal and Laplace"):
        jv.kl_divergence(jv.Normal(), jv.Laplace())
    with pytest.raises(ValueError, match="same n"):
        jv.kl_divergence(jv.Binomial(3, 0.5), jv.Binomial(4, 0.5))


def lkj(x):
    """In two dimensions, (r + 1) / 2 is Beta(eta, eta)."""
    return stats.beta(2.5, 2.5, -1, 2).logpdf(x[1, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "log_prob"),
    [
        (jv.MultivariateStudentT(9, [1, 2], A), stats.multivariate_t([1, 2], A, 9).logpdf),
        (jv.Wishart(3.5, A), stats.wishart(3.5, A).logpdf),
        (
            jv.MultivariateHypergeometric([5, 9, 4], 7),
            stats.multivariate_hypergeom([5, 9, 4], 7).logpmf,
        ),
        (jv.VonMisesFisher([0.6, 0, 0.8], 5), stats.vonmises_fisher([0.6, 0, 0.8], 5).logpdf),
        (jv.LKJCholesky(2, 2.5), lkj),
        (jv.UniformSphere(3), lambda x: -np.log(4 * np.pi)),
        (jv.UniformBall(3), lambda x: -np.log(4 * np.pi / 3)),
        (jv.Orthogonal(2), lambda x: -np.log(2 * 2 * np.pi * 2**0.5)),
        (jv.GaussianCopula(B, jv.Normal([0, 0])), stats.multivariate_normal(cov=B).logpdf),
        (
            jv.BrownianMotion([1, 3], drift=2),
            stats.multivariate_normal([2, 6], [[1, 1], [1, 3]]).logpdf,
        ),
    ],
)
def test_multivariate_formulas(law, log_prob):
    x = np.asarray(law.sample(RNG, 2**16)[0])
    assert_allclose(law.log_prob(x[:5]), [log_prob(point) for point in x[:5]], 1e-10)
    assert_mean(x, law.mean(), 1e-12)
    assert_mean((x - law.mean()) ** 2, law.variance(), 1e-12)
