"""Mixtures, transforms and copulas, nested in each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_count, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(171)
N, SLOW = 2**16, pytest.mark.slow


def test_a_list_and_a_batch_of_components_agree(x64):
    listed = jv.Mixture([1, 3], [jv.Normal(-1, 1), jv.Normal(2, 0.5)])
    batched = jv.Mixture([1, 3], jv.Normal([-1, 2], [1, 0.5]))
    assert_allclose(batched.sample(RNG, 99)[0], listed.sample(RNG, 99)[0], 1e-5, 1e-6)
    wanted = np.log(0.25 * stats.norm.pdf(0.3, -1) + 0.75 * stats.norm.pdf(0.3, 2, 0.5))
    assert_allclose([batched.log_prob(0.3), batched.mean()], [wanted, 1.25], 1e-6)


@pytest.mark.slow
def test_the_gradient_in_a_zero_weight_is_unbiased_and_nan_across_a_gap():
    def slopes(*components):
        return jax.jit(
            jax.jacfwd(lambda w: jv.Mixture([w, 1 - w], list(components)).sample(RNG, N)[0])
        )

    assert_mean(slopes(jv.Normal(0.5, 0.7), jv.Normal())(0.0), 0.5)
    assert np.isnan(slopes(jv.Uniform(0, 1), jv.Uniform(2, 3))(0.5)).all()


@SLOW
def test_mixtures_of_counts_and_of_vectors():
    inflated = jv.Mixture([0.25, 0.75], [jv.Poisson(0), jv.Poisson(4)])
    assert_count((inflated.sample(RNG, N)[0] == 0).sum(), N, 0.25 + 0.75 * np.exp(-4))
    assert inflated.icdf([0.1, 0.25 + 0.75 * stats.poisson.cdf(4, 4), 0.99]).tolist() == [0, 4, 9]
    vectors = jv.Mixture(
        [1, 1], [jv.MultivariateNormal([0, 4], np.eye(2)), jv.MultivariateStudentT(5, 0, np.eye(2))]
    )
    x, later = vectors.sample(RNG, N)
    assert_mean(x, [0, 2])
    assert_mean((x - vectors.mean()) ** 2, vectors.variance())
    assert_allclose(vectors.sample(vectors.sample(RNG, 3)[1], N - 3)[0], x[3:], 1e-12)
    assert later.to_state() == RNG.advance(2 * N).to_state()


@SLOW
def test_they_nest():
    squared = jv.Transformed(jv.Truncated(jv.Normal(), 0), jnp.square, jnp.sqrt)
    law = jv.Truncated(jv.Mixture([1, 1], [squared, jv.Mixture([1], [jv.ChiSquare(1)])]), 1, 4)
    truth = stats.truncate(stats.make_distribution(stats.chi2)(df=1), 1, 4)
    x = jv.GaussianCopula([[1, 0.5], [0.5, 1]], [law, jv.Poisson(3)]).sample(RNG, 2000)[0]
    assert_fits(truth.cdf(np.asarray(x[:, 0])), stats.uniform())
    assert_fits(np.asarray(x[:, 1]).astype(int), stats.poisson(3))
    assert_allclose([law.log_prob(2.0), law.cdf(2.0)], [truth.logpdf(2.0), truth.cdf(2.0)], 1e-9)


@SLOW
def test_transforms_of_counts_vectors_and_batches():
    halves = jv.Transformed(jv.Poisson(3), lambda k: -k / 10, lambda y: -10 * y)
    assert_allclose(
        [halves.cdf(-0.3), halves.log_prob(-0.3), halves.mean()],
        [stats.poisson.sf(2, 3), stats.poisson.logpmf(3, 3), -0.3],
    )
    logs = jv.Transformed(jv.MultivariateNormal(0, np.eye(2)), jnp.exp, jnp.log)
    assert_allclose(logs.log_prob([1.0, 2.0]), stats.lognorm.logpdf([1, 2], 1).sum())

    def medians(shift):
        return jv.Transformed(jv.Normal([0.0, 1.0]), lambda x: jnp.exp(x + shift)).icdf(0.5)

    assert_allclose(jax.jacrev(medians)(0.5), np.exp([0.5, 1.5]))


def test_slips_are_named():
    for message, call in {
        "rise or fall": lambda: jv.Transformed(jv.Normal(), jnp.square),
        "undo forward": lambda: jv.Transformed(jv.Normal(), jnp.exp, jnp.sqrt),
        "inverse=": lambda: jv.Transformed(jv.Normal(), jnp.exp).log_prob(1),
        "must list 3 laws": lambda: jv.Mixture([1, 1, 1], [jv.Normal()]),
        "all discrete": lambda: jv.Mixture([1, 1], [jv.Normal(), jv.Poisson(1)]),
        "diagonal of correlation": lambda: jv.GaussianCopula([[2, 0], [0, 1]]),
        "semidefinite": lambda: jv.StudentTCopula(3, [[1, 2], [2, 1]]),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_a_batch_of_mixtures(x32):
    means = np.arange(6.0).reshape(3, 2)
    for components in (jv.Normal(means, 1e-3), [jv.Normal(m, 1e-3) for m in means.T]):
        law = jv.Mixture([[1, 0], [0, 1], [1, 0]], components)
        assert_allclose([law.sample(RNG)[0], law.mean()], [[0, 3, 4]] * 2, atol=0.01)
