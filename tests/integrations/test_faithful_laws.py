"""A law from data, from labels or from SciPy means what it did, or is refused."""

import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv

RNG, N = jv.MRG32k3a.from_seed(43), 40_000
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]
pytestmark = pytest.mark.usefixtures("x32")
FAMILIES = "gamma lognorm weibull_min weibull_max fisk pareto invgamma t beta genextreme".split()  # noqa: SIM905
SAMPLES = {
    "symmetric": stats.norm(10, 2).rvs(300, random_state=43),
    "left": 1 - stats.gamma(3, scale=0.1).rvs(300, random_state=43),
    "right": stats.gamma(3).rvs(300, random_state=43),
}


def distance(theirs):
    """Kolmogorov's, from N draws. At α = 1e-4 sampling gives 0.011, and rounding may add 0.005."""
    x = np.asarray(jv.from_scipy(theirs).sample(RNG, N)[0], float)
    return stats.kstest(x, theirs.cdf).statistic


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=in_ci if x in ("fisk", "pareto", "lognorm") else pytest.mark.slow)
        for x in FAMILIES
    ],
)
def test_default_fits(name, sample):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = getattr(stats, name)(*getattr(stats, name).fit(SAMPLES[sample]))
    # Some fits pile their mass onto the least value, which no float32 law can follow.
    x = theirs.ppf([0.01, 0.1, 0.9, 0.99])
    if (theirs.cdf(x + 6e-8 * abs(x)) - theirs.cdf(x - 6e-8 * abs(x))).max() > 0.01:
        with pytest.raises(ValueError, match="jax_enable_x64"):
            jv.from_scipy(theirs)
    else:
        assert distance(theirs) < 0.016


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_location_and_a_scale_that_cancel():
    c, loc, scale = 219739290.2, -22334557.974, 22334558.693
    assert distance(stats.weibull_min(c, loc, scale)) < 0.016
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jv.from_scipy(stats.norm(1.7e9, 10))


@pytest.mark.parametrize(
    "build",
    [
        lambda: jv.Weibull(219739290.2, scale=22334558.693, loc=-22334557.974),
        lambda: jv.Normal(1.7e9, 10),
        lambda: jv.StudentT(3, [0, 1.7e9], 10),
        lambda: jv.Uniform(1.7e9, 1.7e9 + 10),
        lambda: jv.LogNormal(20, 1e-7),
        lambda: jv.LogNormal(45.1, 1e-6),
        lambda: jv.Pareto(1e8, scale=1e8),
    ],
)
def test_a_law_that_float32_would_ruin(build):
    with pytest.raises(ValueError, match="jax_enable_x64"):
        build()
    with jax.enable_x64(True):
        assert np.ptp(np.asarray(build().icdf(np.array([[0.25], [0.75]]))), 0).min() > 0.1


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_wrapped_angle_and_a_stable_law():
    angle = jv.from_scipy(theirs := stats.vonmises(2, loc=3))
    assert stats.ks_2samp(angle.sample(RNG, N)[0], theirs.rvs(N, random_state=43)).pvalue > 1e-4
    assert_allclose(angle.log_prob(-3), theirs.logpdf(-3), 1e-4)
    assert_allclose(jv.from_scipy(stats.landau()).cdf(1.0), stats.landau.cdf(1.0), 1e-5)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_atoms_in_two_widths():
    with jax.enable_x64(True):
        cases = [
            (jv.Censored(jv.Exponential(scale=2), high=0.7), -0.35),
            (jv.Mixture([1, 3], [jv.Normal(0.7, 0), jv.Uniform(0, 0.5)]), np.log(0.25)),
            (jv.Categorical([1, 3], values=[0.1, 0.7]), np.log(0.75)),
        ]
        for law, log_mass in cases:
            top = law.sample(RNG, 100, dtype=np.float32)[0].max()
            assert_allclose([law.log_prob(top), law.cdf(top)], [log_mass, 1], 1e-6)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_long_sums():
    k = np.arange(100_000)
    masses = stats.geom.pmf(k + 1, 1e-5)
    for law, values, weights in (
        (
            jv.Censored(jv.Geometric(1e-5), high=100_000),
            np.append(k, 1e5),
            np.append(masses, 1 - masses.sum()),
        ),
        (jv.Truncated(jv.Geometric(1e-5), high=99_999), k, masses / masses.sum()),
    ):
        mean = weights @ values
        assert_allclose([law.mean(), law.variance()], [mean, weights @ (values - mean) ** 2], 1e-5)


def test_labels_that_are_the_values():
    shares = pd.Series([2] * 7 + [0] * 2 + [1]).value_counts(normalize=True)
    for build in (
        jv.Categorical,
        lambda w: jv.choice(3, RNG, weights=w),
        lambda w: jv.Categorical(w.rename(lambda x: 10 * x)),
    ):
        with pytest.raises(ValueError, match=r"values=w\.index"):
            build(shares)
    assert_allclose(jv.Categorical(shares, values=shares.index).mean(), 1.5, 1e-6)
    assert_allclose(jv.Categorical(shares.sort_index()).mean(), 1.5, 1e-6)


def test_labels_out_of_step():
    sales = pd.Series([3.0, 1, 2], list("abc"))
    with pytest.raises(ValueError, match="different orders"):
        jv.Estimate.from_values({"s": sales.sort_values(), "v": sales})
    with pytest.raises(ValueError, match="not in the same places"):
        jv.Normal(sales, sales.set_axis(list("bcd")))
    with pytest.raises(ValueError, match="do not line up"):
        jv.Normal(xr.Variable("x", [1.0, 2]), xr.Variable("y", [1.0, 2]))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames(frame):
    def table(number):
        return frame({"id": [number, 7], "size": [0.5, 1.5]})

    for take in (jv.Empirical, lambda x: jv.choice(x, RNG)):
        with pytest.raises(ValueError, match="'id'"):
            take(table(20_000_001))
        with jax.enable_x64(True), pytest.raises(ValueError, match="'id'"):
            take(table(2**60 + 1))
    assert_allclose(jv.Empirical(table(9)).mean(), [8, 1])
    assert jv.Estimate.from_values(table(9)).mean == {"id": 8, "size": 1}
    result = jv.experiment(lambda rng, id, size: id * size, table(9), RNG, 2)[0]
    assert [x.mean for x in result] == [4.5, 10.5]
