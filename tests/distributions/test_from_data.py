"""Weighted data, rank correlations, and entropies by summation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests.fit import ALPHA

RNG = jv.MRG32k3a.from_seed(36)
slow = pytest.mark.slow


def test_weights_act_as_repeats(x32):
    law = jv.Empirical([5, 1, 9, 5, 2], weights=[1, 3, 0, 2, 4])
    same, x = jv.Empirical(np.repeat([5, 1, 2], [3, 3, 4])), np.arange(10)
    for formula in (
        lambda law: law.log_prob(x),
        lambda law: law.cdf(x),
        lambda law: law.variance(),
    ):
        assert_allclose(formula(law), formula(same), 1e-6)
    counts = np.bincount(law.sample(RNG, 10_000)[0])
    assert (
        len(counts) == 6 and stats.chisquare(counts[[1, 2, 5]], [3000, 4000, 3000]).pvalue > ALPHA
    )
    with pytest.raises(ValueError, match=r"weights must have shape \(2,\)"):
        jv.Empirical([1, 2], weights=[1])


@slow
def test_weighted_rows_under_tracing():
    rows = np.array([[1.0, 2], [3, 4]])

    def law(w):
        return jv.Empirical(rows, weights=[w, 1])

    assert_allclose(jax.jit(lambda w: law(w).sample(RNG, 2**16)[0].mean(0))(3.0), [1.5, 2.5], 0.01)
    assert_allclose(law(3).log_prob(rows), np.log([0.75, 0.25]))
    assert law(3).entropy() == pytest.approx(stats.entropy([3, 1]))
    assert np.isnan(jax.jit(lambda w: law(w).sample(RNG)[0])(-1.0)).all()
    slope = jax.grad(lambda w: jv.expectation(lambda rng: law(w).sample(rng)[0][0], RNG, 2**16)[0])
    assert slope(1.0) == pytest.approx(-0.5, 0.02)
    with pytest.raises(TypeError, match="no pathwise derivative in its weights"):
        jax.grad(lambda w: law(w).sample(RNG)[0][0])(1.0)


def pair(r):
    return [[1, r], [r, 1]]


@pytest.mark.parametrize("rho", [-0.999, -0.4, 0.0, 0.9, 0.99, 1.0])
def test_the_rank_correlation_of_two_coins_is_sheppards(rho):
    factor = jv.GaussianCopula.from_spearman(pair(rho), jv.Bernoulli([0.5, 0.5])).factor
    assert 2 / np.pi * np.arcsin(np.clip(factor[0] @ factor[1], -1, 1)) == pytest.approx(
        rho, abs=1e-5
    )


@slow
def test_rank_correlations_are_met_with_any_marginals():
    zeros = jv.Mixture([0.6, 0.4], [jv.Normal(0, 0), jv.Exponential()])
    marginals = [jv.Poisson(0.7), zeros, jv.LogNormal(), jv.Bernoulli(0.3)]
    wanted = np.array(
        [[1, 0.5, -0.3, 0.2], [0.5, 1, 0, 0.4], [-0.3, 0, 1, 0.1], [0.2, 0.4, 0.1, 1]]
    )
    x = jv.GaussianCopula.from_spearman(wanted, marginals).sample(RNG, 2**17)[0]
    assert_allclose(stats.spearmanr(x).statistic, wanted, atol=4.5 / 2**8.5)


def test_continuous_rank_correlations_can_be_traced():
    def normal(rho):
        return jv.GaussianCopula.from_spearman(pair(rho)).factor[1, 0]

    assert jax.jit(normal)(0.5) == pytest.approx(2 * np.sin(np.pi / 12))


def test_rank_correlations_that_cannot_be_met():
    with pytest.raises(ValueError, match=r"marginals 0 and 1 allow .* from -0.333333 to 0.333333"):
        jv.GaussianCopula.from_spearman(pair(0.5), jv.Bernoulli([0.5, 0.1]))
    with pytest.raises(ValueError, match="no Gaussian copula has these"):
        jv.GaussianCopula.from_spearman(1.5 * np.eye(3) - 0.5)


def entropy_of(law, k):
    return stats.entropy(law.pmf(k))


K = np.arange(-200, 4000)
ENTROPIES = {
    "Poisson": (
        lambda: jv.Poisson([0, 4, 1e12]),
        [0, stats.poisson.entropy(4), stats.norm.entropy(0, 1e6)],
    ),
    "Binomial": (lambda: jv.Binomial(40, [0.3, 1]), [stats.binom.entropy(40, 0.3), 0]),
    "NegativeBinomial": (
        lambda: jv.NegativeBinomial([2.5, 1], [0.1, 1e-9]),
        [entropy_of(stats.nbinom(2.5, 0.1), K), stats.geom.entropy(1e-9)],
    ),
    "Hypergeometric": (lambda: jv.Hypergeometric(7, 9, 5), stats.hypergeom.entropy(16, 7, 5)),
    "BetaBinomial": (
        lambda: jv.BetaBinomial([3000, 10**6], 0.4, 0.6),
        [entropy_of(stats.betabinom(n, 0.4, 0.6), np.arange(n + 1)) for n in (3000, 10**6)],
    ),
    "LogSeries": (lambda: jv.LogSeries(0.99), entropy_of(stats.logser(0.99), K)),
    "Skellam": (lambda: jv.Skellam(3, 9), entropy_of(stats.skellam(3, 9), K[:300])),
    "Zipfian": (lambda: jv.Zipfian(1.2, 3000), entropy_of(stats.zipfian(1.2, 3000), K)),
    "Truncated": (
        lambda: jv.Truncated(jv.Poisson(4), 2, 6),
        entropy_of(stats.poisson(4), range(2, 7)),
    ),
    "Mixture": (
        lambda: jv.Mixture([1, 1], jv.Poisson([1, 9])),
        stats.entropy(stats.poisson.pmf(K, 1) + stats.poisson.pmf(K, 9)),
    ),
    "Multinomial": (
        lambda: jv.Multinomial(9, [0.2, 0.3, 0.5]),
        stats.multinomial.entropy(9, [0.2, 0.3, 0.5]),
    ),
    "MultivariateHypergeometric": (
        lambda: jv.MultivariateHypergeometric([3, 4, 5], 6),
        entropy_of(
            stats.multivariate_hypergeom([3, 4, 5], 6),
            [x for x in np.ndindex(4, 5, 6) if sum(x) == 6],
        ),
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x != "Zipfian")) for x in ENTROPIES]
)
def test_entropy_by_summation(name):
    law, wanted = ENTROPIES[name]
    assert_allclose(law().entropy(), wanted, 1e-8, 1e-12)
