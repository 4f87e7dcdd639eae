"""The same data in every spelling gives the clean result, or a refusal that names the cause."""

import datetime
from decimal import Decimal
from fractions import Fraction

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(160)
NUMBERS = [3, 1, 4, 1, 5, 9, 2, 6] * 10
SPELLINGS = {
    "Series": pd.Series,
    "nullable": lambda x: pd.Series(x, dtype="Int64"),
    "nullable floats": lambda x: pd.Series(x, dtype="Float64"),
    "objects": lambda x: pd.Series(x, dtype=object),
    "one column": lambda x: pd.DataFrame({"x": x}),
    "big-endian": lambda x: np.array(x, ">f8"),
    "big-endian integers": lambda x: np.array(x, ">i4"),
    "nothing masked": np.ma.array,
    "Decimal": lambda x: list(map(Decimal, x)),
    "Fraction": lambda x: list(map(Fraction, x)),
}
REFUSED = {
    "20 masked": np.ma.masked_greater(NUMBERS, 5),
    "missing|NaN": pd.Series([*NUMBERS, None], dtype="Int64"),
    "dates and durations": np.array(NUMBERS, "datetime64[D]"),
    "subtract an origin": [datetime.timedelta(x) for x in NUMBERS],
    "text": list(map(str, NUMBERS)),
    "dict": dict(enumerate(NUMBERS)),
    "groupby": pd.Series(NUMBERS).groupby(NUMBERS),
}
USES = [
    lambda x: jv.Empirical(x).mean(),
    lambda x: jv.Categorical(x).mean(),
    lambda x: jv.InterpolatedEmpirical(x).mean(),
    lambda x: jv.Histogram(x, np.arange(np.size(NUMBERS) + 1)).mean(),
    lambda x: jv.Histogram.from_data(x, 3).mean(),
    lambda x: jv.PiecewiseRate.from_arrivals([0, 5, 10], x).rates,
    lambda x: jv.diagnostics.chi_square_test(x, jv.Poisson(4)).pvalue,
    lambda x: jv.Poisson(x).mean(),
    lambda x: jv.permutation(x, RNG)[0],
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_changes_nothing(spelling, x64):
    for use in USES:
        got, wanted = use(SPELLINGS[spelling](NUMBERS)), use(NUMBERS)
        assert np.shape(got) == np.shape(wanted)
        assert_allclose(got, wanted, 1e-6)


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_plain_numbers_is_refused_by_name(cause, x64):
    for use in [*USES[:3], *USES[4:7], jv.diagnostics.plot_qq]:
        with pytest.raises((TypeError, ValueError), match=cause + "|nan" * ("NaN" in cause)):
            use(REFUSED[cause])


@pytest.mark.smoke
def test_identifiers_stay_whole(x32):
    ids = [20_000_001, 20_000_003]
    for column in (pd.Series(ids, dtype=object), pd.Series(ids, dtype="Int64")):
        assert set(jv.Empirical(column).sample(RNG, 30)[0].tolist()) == set(ids)
    with pytest.raises(ValueError, match="Subtract an origin"):
        jv.Empirical(pd.DataFrame({"id": [20_000_001, 5], "size": [0.5, 1.5]}))
    assert_allclose(jv.DiscreteUniform(ids[0], ids[0] + 1).cdf(20_000_001.0), 0.5)


def test_large_integers_are_exact_or_refused():
    assert set(jv.Empirical([5, 2**63 + 11]).sample(RNG, 30, dtype=np.uint64)[0].tolist()) == {
        5,
        2**63 + 11,
    }
    law = jv.DiscreteUniform(2**60 + 1, 2**60 + 6)
    assert_allclose([law.variance(), jv.Empirical([2**60, 2**60 + 2]).variance()], [35 / 12, 1])
    with pytest.raises(ValueError, match=r"past 2\*\*53"):
        law.log_prob(2**60)
    assert np.isnan(jax.jit(law.log_prob)(2**60))
    with pytest.raises(ValueError, match="64 bits"):
        jv.Empirical([5, 2**70])


def test_timestamps_are_right_or_refused(x64):
    t = 1.7e9 + np.linspace(0, 60, 50)
    for build in (
        jv.Empirical,
        jv.InterpolatedEmpirical,
        jv.Histogram.from_data,
        lambda t: jv.Histogram(np.ones(49), t),
    ):
        if x64:
            assert_allclose(build(t).icdf(np.array([0.0, 1.0])) - 1.7e9, [0, 60])
        else:
            with pytest.raises(ValueError, match=r"Subtract an origin.*64-bit"):
                build(t)
    with pytest.raises(ValueError, match=r"(?i)subtract an origin"):
        jv.PiecewiseRate.from_arrivals(t[[0, -1]], t)


def test_fit_tests_and_bins_do_not_depend_on_the_mode():
    x, found = np.random.default_rng(1).integers(20240101, 20240107, 6000), []
    for x64 in (False, True):
        with jax.enable_x64(x64):
            found.append(
                jv.diagnostics.chi_square_test(x, jv.DiscreteUniform(20240101, 20240106)).pvalue
            )
            assert_allclose(
                jv.PiecewiseRate.from_arrivals([0, 0.1, 0.2], [0.1]).rates, [0, 10], 1e-6
            )
            paths = jv.Arrivals(np.array([0.1, 0.1 + 1e-12]), np.array(2), np.array(False))
            assert paths.bin_counts([0, 0.1, 0.2]).tolist() == [1, 1]
    assert_allclose(found, stats.chisquare(np.bincount(x - x.min())).pvalue, 1e-9)


def test_whole_floats_are_state_words():
    assert jv.MRG32k3a.from_state([12345.0] * 6).to_state() == (12345,) * 6
    assert repr(jv.LCG(17.0, Decimal(43), Fraction(100), 27)) == repr(jv.LCG(17, 43, 100, 27))


@pytest.mark.parametrize("slip", [lambda: jv.Exponential(2.0), lambda: jv.Gamma(1, 2.0)])
def test_a_positional_rate_or_scale_is_explained(slip):
    with pytest.raises(TypeError, match="write rate= or scale="):
        slip()
