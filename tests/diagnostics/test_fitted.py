"""The test of fit for fitted parameters."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxvariate as jv
from jaxvariate import diagnostics
from tests.fit import ALPHA

RNG = jv.MRG32k3a.from_seed(36)


def normal(x):
    return jv.Normal(x.mean(), x.std(ddof=1))


def hurdle(x):
    zeros = jnp.mean(x == 0)
    rest = jv.Exponential(scale=x.mean() / (1 - zeros))
    return jv.Mixture([zeros, 1 - zeros], [jv.Normal(0, 0), rest])


def test_it_agrees_with_scipy():
    x = np.random.default_rng(0).standard_t(8, 80)
    truth = stats.goodness_of_fit(stats.norm, x, n_mc_samples=3999, rng=np.random.default_rng(0))
    found = diagnostics.fitted_test(x, normal, RNG, resamples=3999)
    assert found.statistic == pytest.approx(truth.statistic, 1e-9)
    assert found.pvalue == pytest.approx(truth.pvalue, abs=4.5 * (0.5 / 3999) ** 0.5)


NULLS = {
    "normal": (normal, "ks", lambda g: g.normal(3, 2, 100)),
    "hurdle": (hurdle, "ad", lambda g: g.exponential(2, 100) * (g.random(100) < 0.6)),
    "counts": (lambda x: jv.Poisson(x.mean()), "ad", lambda g: g.poisson(3, 100)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NULLS)
def test_it_rejects_a_true_family_at_its_level(name, x32):
    """600 samples, at a level of 0.1."""
    (fit, statistic, draw), generator = NULLS[name], np.random.default_rng(36)
    samples = [draw(generator) for _ in range(600)]
    found = [
        diagnostics.fitted_test(x, fit, RNG.fold_in(i), statistic=statistic, resamples=99).pvalue
        for i, x in enumerate(samples)
    ]
    assert stats.binomtest(sum(p <= 0.1 for p in found), 600, 0.1).pvalue > ALPHA
    if name == "normal":
        assert sum(diagnostics.ks_test(x, fit(x)).pvalue <= 0.1 for x in samples) < 6


@pytest.mark.slow
def test_a_fit_by_scipy(x32):
    def fit(x):
        return jv.from_scipy(stats.gamma(*stats.gamma.fit(x, floc=0)))

    generator = np.random.default_rng(0)
    assert (
        diagnostics.fitted_test(generator.gamma(2, size=300), fit, RNG, resamples=99).pvalue > 0.01
    )
    assert (
        diagnostics.fitted_test(generator.lognormal(size=300), fit, RNG, resamples=99).pvalue
        == 0.01
    )


def test_bad_arguments():
    x = np.arange(9.0)
    with pytest.raises(TypeError, match="what fit returns must be one univariate"):
        diagnostics.fitted_test(x, lambda x: x.mean(), RNG)
    with pytest.raises(ValueError, match="statistic must be"):
        diagnostics.fitted_test(x, normal, RNG, statistic="cvm")
