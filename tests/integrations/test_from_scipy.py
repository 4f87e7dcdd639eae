"""`from_scipy`, on every univariate law that SciPy lists."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import jaxvariate as jv
from tests.fit import ALPHA

RNG, LEVELS = jv.MRG32k3a.from_seed(36), np.array([0.001, 0.1, 0.37, 0.62, 0.9, 0.999])
slow = pytest.mark.slow
# With the shapes that SciPy's own tests use.
LISTED = {name: shapes for name, shapes in (*distcont, *distdiscrete) if isinstance(name, str)}
REFUSED = {"studentized_range", "kstwo", "ksone"}


def frozen(name):
    family = getattr(stats, name)
    moves = {"loc": 3} if isinstance(family, stats.rv_discrete) else {"loc": 1.5, "scale": 2.5}
    return family(*LISTED[name], **moves)


def assert_same(law, truth):
    """By the tails and the density; or if ours has none, by the share of draws in each tail."""
    x = truth.ppf(LEVELS)
    if isinstance(law, jv.Stable):
        counts = np.bincount(np.searchsorted(x, law.sample(RNG, 2**17)[0]))
        assert stats.chisquare(counts, 2**17 * np.diff(LEVELS, prepend=0, append=1)).pvalue > ALPHA
        return
    assert_allclose(law.cdf(x), truth.cdf(x), 0, 1e-6)
    assert_allclose(law.log_prob(x), (truth.logpmf if law._discrete else truth.logpdf)(x), 0, 1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x not in ("lognorm", "binom"))) for x in LISTED]
)
def test_each_law_converts_or_is_refused_by_name(name):
    # An angle with a scale is not wrapped by whole periods.
    if name in REFUSED or name == "vonmises":
        with pytest.raises(ValueError, match=f"cannot convert {name}"):
            jv.from_scipy(frozen(name))
    else:
        assert_same(jv.from_scipy(frozen(name)), frozen(name))


def test_nine_in_ten_convert():
    kinds = stats.rv_continuous, stats.rv_discrete
    names = {name for name in stats.__all__ if isinstance(getattr(stats, name), kinds)}
    assert len(names & LISTED.keys() - REFUSED) > 0.9 * len(names)


@pytest.mark.smoke
def test_a_family_of_ours_is_that_law():
    assert repr(jv.from_scipy(stats.gamma(a=2, scale=3))) == "Gamma(concentration=2.0, scale=3.0)"
    assert repr(jv.from_scipy(stats.norm)) == "Normal(loc=0.0, scale=1.0)"
    assert repr(jv.from_scipy(stats.Normal(mu=1, sigma=2) * -2)) == "Normal(loc=-2.0, scale=4.0)"
    assert (
        repr(jv.from_scipy(stats.make_distribution(stats.beta)(a=2, b=3))) == "Beta(a=2.0, b=3.0)"
    )
    assert jv.from_scipy(stats.multivariate_normal([1, 2])).event_shape == (2,)


@slow
def test_a_moved_law_has_draws_moments_and_gradients(x32):
    truth = stats.weibull_max(2, [1, 5], 3)
    law = jv.from_scipy(truth)
    x = np.asarray(law.sample(RNG, 2**16)[0])
    assert stats.kstest(truth.cdf(x).ravel(), "uniform").pvalue > ALPHA
    assert_allclose(
        [law.mean(), law.variance(), law.entropy()], [*truth.stats(), truth.entropy()], 1e-5
    )
    slope = jax.grad(lambda law: law.sample(RNG, 2**16)[0].mean(0).sum())(law)
    assert_allclose([slope.loc, slope.scale], [[1, 1], [np.pi**0.5 / 2] * 2], 0.01)
    counts = jv.from_scipy(stats.poisson(2, loc=-9)).sample(RNG, 2**12)[0]
    assert counts.dtype == np.int32 and counts.min() == -9


@slow
def test_a_table_draws_and_states_its_error(x32):
    truth = stats.johnsonsu(1, 2, 5, 3)
    law = jax.jit(lambda law: law)(jv.from_scipy(truth))
    assert 0 < law.u_error < 1e-9 and "johnsonsu" in repr(law)
    x = np.asarray(law.sample(RNG, 2**16)[0])
    assert stats.kstest(x, truth.cdf).pvalue > ALPHA and np.isfinite(law.log_prob(x)).all()
    assert_allclose([law.mean(), law.variance()], truth.stats(), 1e-5)
    assert np.isnan(law.log_prob(1e9))


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


GAMMA = stats.make_distribution(stats.gamma)


@slow
@pytest.mark.parametrize(
    "law",
    [
        lambda: stats.Uniform(a=1, b=3),
        lambda: 2 - 3 * GAMMA(a=2),
        lambda: stats.truncate(GAMMA(a=2), 1, 3),
        lambda: stats.Mixture([GAMMA(a=2), stats.Normal()], weights=[0.3, 0.7]),
        lambda: stats.exp(stats.Normal()),
        lambda: stats.order_statistic(stats.Normal(), r=2, n=5),
        lambda: stats.make_distribution(stats.poisson)(mu=3),
    ],
)
def test_laws_of_the_newer_kind(law):
    x = (truth := law()).icdf(LEVELS)
    assert_allclose(jv.from_scipy(truth).cdf(x), truth.cdf(x), 0, 1e-8)


@slow
@pytest.mark.parametrize(
    "law",
    [
        lambda: Ramp(a=0, b=1, name="norm")(1, 2),
        lambda: stats.rv_histogram(([1, 0, 2], [0, 1, 2, 5]), density=False)(1, 2),
        lambda: stats.rv_discrete(values=([1, 4], [0.3, 0.7]))(loc=2),
        lambda: stats.poisson(2, loc=0.5),
    ],
)
def test_laws_that_a_user_has_made(law):
    x = np.linspace(0, 9, 19)
    assert_allclose(jv.from_scipy(law()).cdf(x), law().cdf(x), 0, 1e-8)


@pytest.mark.parametrize(
    ("law", "error", "words"),
    [
        (lambda: stats.gamma, TypeError, "give gamma its parameters"),
        (lambda: stats.invwishart(3, 1), TypeError, "invwishart"),
        (lambda: stats.gamma(-1), ValueError, "gamma: .*invalid"),
        (lambda: stats.rice([1, 2]), ValueError, "rice: .*batch"),
        (lambda: stats.yulesimon(0.5), ValueError, "yulesimon: .*tail"),
    ],
)
def test_what_cannot_be_converted_is_named(law, error, words):
    with pytest.raises(error, match=words):
        jv.from_scipy(law())
