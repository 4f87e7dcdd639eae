"""log_prob, cdf, sf, icdf, isf, mean and variance of every univariate law, against SciPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests.samplers import QUICK_ROWS, ROWS, Row

QUICK = QUICK_ROWS - {"Truncated", "AcceptReject", "StudentT"}

LAWS = [
    pytest.param(row, marks=[] if row.name in QUICK else [pytest.mark.slow])
    for row in ROWS
    if row.formulas and row.project is Row.project
]
P = np.array([1e-6, 1e-3, 0.11, 0.31, 0.503, 0.72, 0.97, 1 - 1e-6])


@pytest.mark.parametrize("row", LAWS, ids=str)
def test_formulas(row):
    truth = row.truth
    low, high = truth.support()
    x = np.concatenate([truth.ppf(P), [low - 1, high + 1, np.nan]])

    @jax.jit
    def ours(law):
        return (
            law.log_prob(x), law.cdf(x), law.sf(x), law.icdf(P), law.isf(P),
            law.mean(), law.variance(),
        )  # fmt: skip

    log_prob = truth.logpmf if hasattr(truth, "logpmf") else truth.logpdf
    inside = np.isfinite(x)
    with np.errstate(all="ignore"):
        density = np.where(np.isinf(x), -np.inf, log_prob(np.where(inside, x, np.nan)))
        theirs = density, truth.cdf(x), truth.sf(x), truth.ppf(P), truth.isf(P)
    for got, wanted in zip(ours(row.law), (*theirs, truth.mean(), truth.var()), strict=True):
        assert_allclose(got, wanted, rtol=row.tolerance, atol=row.tolerance * 1e-3)


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (jv.Normal(), stats.norm()),
        (jv.Logistic(), stats.logistic()),
        (jv.Laplace(), stats.laplace()),
        (jv.Cauchy(), stats.cauchy()),
        (jv.Gumbel(), stats.gumbel_r()),
        (jv.Exponential(), stats.expon()),
        (jv.Weibull(3), stats.weibull_min(3)),
        (jv.LogNormal(), stats.lognorm(1)),
    ],
)
@pytest.mark.slow
def test_far_tails(law, truth):
    p = 10.0 ** -np.array([10, 19, 20, 21, 50, 150, 300])
    assert_allclose(law.icdf(p), truth.ppf(p), rtol=1e-12)
    assert_allclose(law.isf(p), truth.isf(p), rtol=1e-12)
    assert_allclose(law.cdf(truth.ppf(p)), p, rtol=1e-11)
    assert_allclose(law.sf(truth.isf(p)), p, rtol=1e-11)
    assert law.icdf(np.array([0.0] * 6 + [1.0]))[-2:].tolist() == list(truth.support())
