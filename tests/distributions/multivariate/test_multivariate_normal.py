import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(4)
INDEFINITE = [[1, -1, 1], [-1, 1, 0.5], [1, 0.5, 1]]


def test_diagonal_covariances_scale_the_same_normals(x64):
    z, _ = jv.Normal().sample(RNG, (5, 2))
    for variances in ([1, 1], [1, 4], [1, 0], [1e-20, 1e20]):
        x, _ = jv.MultivariateNormal([0, 0], np.diag(variances)).sample(RNG, 5)
        assert_allclose(x, z * np.sqrt(variances), 1e-6)


def test_a_numerically_singular_covariance(x64):
    i = np.arange(100)
    cov = np.exp(-100 * ((i[:, None] - i) / 100) ** 2 - 10).astype(np.float32)
    law = jv.MultivariateNormal(np.zeros(100), cov)
    factor = np.asarray(law.factor)
    assert_allclose(factor @ factor.T, cov, atol=1e-6 * cov.max())
    x = np.asarray(law.sample(RNG, 20_000)[0], float)
    assert_mean(x * x[:, [40]], cov[40])
    assert np.isfinite(jax.jit(lambda cov: jv.MultivariateNormal(0, cov).factor)(cov)).all()


@pytest.mark.slow
def test_a_singular_law_stays_in_its_subspace():
    a = np.array([[1.0, 0], [2, 1], [3, 1]])
    for law in (jv.MultivariateNormal(0, a @ a.T), jv.MultivariateNormal(0, factor=a)):
        x, _ = law.sample(RNG, 20_000)
        assert abs(x[:, 0] + x[:, 1] - x[:, 2]).max() < 1e-13
        assert_fits(x[:, 2], stats.norm(0, np.sqrt(10)))
        assert np.isnan(law.log_prob(x[0]))


def test_batches_and_formulas():
    covs, means = np.array([[[2, 0.5], [0.5, 1]], [[1, -0.9], [-0.9, 1]]]), np.array([[1, 2.0]])
    law = jv.MultivariateNormal(means, covs)
    x = np.asarray(law.sample(RNG, 50_000)[0])
    assert x.shape == (50_000, 2, 2)
    assert_mean((x - means)[..., None] * (x - means)[..., None, :], covs)
    wanted = [stats.multivariate_normal(means[0], cov).logpdf([0.3, 1]) for cov in covs]
    assert_allclose(law.log_prob([0.3, 1]), wanted, 1e-12)
    assert_allclose([law.mean(), law.variance()], [[[1, 2], [1, 2]], [[2, 1], [1, 1]]])


def test_a_bad_traced_covariance_marks_only_its_own_draws():
    covs = np.array([np.eye(3), INDEFINITE, np.triu(np.ones((3, 3)))])
    x = jax.jit(lambda cov: jv.MultivariateNormal(0, cov).sample(RNG)[0])(covs)
    assert np.isnan(x).tolist() == [[False] * 3, [True] * 3, [True] * 3]


@pytest.mark.parametrize(
    ("mean", "cov", "message"),
    [
        (0, INDEFINITE, "positive semidefinite, but its least eigenvalue is -0.686"),
        (0, [np.eye(2), [[1, 0.5], [0.4, 1]]], r"cov at index \[1\] must be symmetric"),
        (0, [[-1, 0], [0, 1]], "positive semidefinite"),
        (0, [[0, 1], [1, 1]], "positive semidefinite"),
        (0, [1, 2], "square matrix"),
        ([0, 0, 0], np.eye(2), "does not match"),
    ],
)
def test_bad_covariances_are_refused(mean, cov, message, x64):
    with pytest.raises(ValueError, match=message):
        jv.MultivariateNormal(mean, cov)
    with pytest.raises(ValueError, match=message):
        jax.jit(lambda: jv.MultivariateNormal(mean, cov))()
