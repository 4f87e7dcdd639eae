"""Categorical, Empirical, InterpolatedEmpirical and Histogram."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvariate as jv
from jaxvariate.arrays.words import from_words
from jaxvariate.tables.alias import alias_table
from tests.fit import N, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(7)


def replayed(law, uniforms):
    return law.sample(jv.Replay(uniforms), len(uniforms))[0]


def test_worked_values(x64):
    # Textbook examples, each small enough to check by hand.
    assert replayed(jv.Categorical([0.5, 0.3, 0.2]), [0.5, 0.73, 0.8, 0.81]).tolist() == [
        0,
        1,
        1,
        2,
    ]
    law = jv.InterpolatedEmpirical([2.76, 1.83, 0.80, 1.45, 1.24], low=0)
    assert_allclose(replayed(law, [0.71]), 1.659, 1e-6)
    slopes = np.exp(-law.log_prob([0.5, 1, 1.3, 1.5, 2]))
    assert_allclose(slopes, [4.00, 2.20, 1.05, 1.90, 4.65], 1e-5)
    law = jv.Histogram([31, 10, 25, 34], [0.25, 0.5, 1, 1.5, 2])
    assert_allclose(replayed(law, [0.83, 0.33]), [1.75, 0.6], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["inversion", "alias"])
def test_five_million_equal_weights_and_two_million_zeros(method, x32):
    law = jv.Categorical(np.repeat(np.float32([1, 0]), [5_000_000, 2_000_000]))
    x = np.asarray(law.sample(RNG, N, method=method)[0])
    assert x.max() < 5_000_000
    assert_fits(x, stats.randint(0, 5_000_000))
    assert_fits(x % 64, stats.randint(0, 64))


@pytest.mark.parametrize("method", ["inversion", "alias"])
@pytest.mark.parametrize(
    "weights", [np.ones(1533), [7], 0.97 ** np.arange(1533) * (np.arange(1533) % 3)], ids=len
)
def test_tables_fit(weights, method, x32):
    truth = stats.rv_discrete(values=(range(len(weights)), weights / np.sum(weights)))
    x = np.asarray(jv.Categorical(weights).sample(RNG, 2**16, method=method)[0])
    assert_fits(x, truth)
    assert (np.asarray(weights)[x] > 0).all()


@given(
    st.lists(st.sampled_from([0, 0, 1, 1, 2, 1e-9]) | st.floats(1e-6, 1e6), min_size=1).filter(any)
)
@pytest.mark.smoke
def test_the_alias_table_holds_exactly_the_weights(weights):
    weights = np.array(weights, float)
    entries, bits = from_words(alias_table(weights), np.int64), len(weights).bit_length()
    own = (entries >> bits) / 2.0 ** (62 - bits)
    held = own + np.bincount(entries % 2**bits, 1 - own, len(weights))
    assert ((own >= 0) & (own <= 1)).all()
    assert (held[weights == 0] == 0).all()
    assert_allclose(held / len(weights), weights / weights.sum(), 1e-12, 1e-15)


@pytest.mark.parametrize("method", ["inversion", "alias"])
@pytest.mark.slow
def test_batched_weights(method):
    weights = np.random.default_rng(1).random((2, 3, 5))
    law = jv.Categorical(weights, values=[4.0, 3, 2, 1, 0])
    x, _ = law.sample(RNG, 20_000, method=method)
    probs = weights / weights.sum(-1, keepdims=True)
    assert_mean(x[..., None] == np.arange(5)[::-1], probs)
    assert_allclose(law.log_prob(4), np.log(probs[..., 0]))
    assert_allclose(law.mean(), probs @ [4, 3, 2, 1, 0])


def test_repeated_values_pool_their_weights():
    law = jv.Categorical([1, 2, 1, 0], values=[5, 3, 5, 9])
    assert_allclose(np.exp(law.log_prob([3, 4, 5, 9])), [0.5, 0, 0.5, 0])
    assert law.icdf([0, 0.5, 0.51, 1]).tolist() == [3, 3, 5, 5]


def test_empirical_resamples_whole_rows(x64):
    table = pd.DataFrame({"a": [1, 2, 3], "b": [10, 20, 30]})
    law = jv.Empirical(table)
    x = np.asarray(law.sample(RNG, 9000)[0])
    assert x.dtype.kind == "i"
    assert_array_equal(x[:, 1], 10 * x[:, 0])
    assert_fits(x[:, 0], stats.randint(1, 4))
    assert_allclose(law.log_prob([[2, 20], [2, 30]]), [-np.log(3), -np.inf], 1e-6)
    with pytest.raises(TypeError, match="on rows"):
        law.cdf(1)


def test_interpolating_tied_data():
    law = jv.InterpolatedEmpirical(pd.Series([2, 1, 2, 4, 1]))
    assert replayed(law, [0.1, 0.375, 0.6, 0.875]).tolist() == [1, 1.5, 2, 3]
    assert law.cdf([0.9, 1, 2, 3, 4]).tolist() == pytest.approx([0, 0.25, 0.75, 0.875, 1])


def test_histogram_counts_are_not_densities_and_empty_bins_stay_empty(x64):
    assert jv.Histogram([1, 1], [0, 1, 1001]).icdf(0.5) == 1
    x, _ = jv.Histogram([0, 1, 0, 1, 0], np.arange(6)).sample(RNG, 2**16)
    assert (((x >= 1) & (x <= 2)) | ((x >= 3) & (x <= 4))).all()


def test_histogram_from_data():
    data = np.random.default_rng(2).gamma(2, size=500)
    x, _ = jv.Histogram.from_data(data, 12).sample(RNG, 2**16)
    assert_fits(x, stats.rv_histogram(np.histogram(data, 12), density=False))


def test_bad_traced_edges_are_marked():
    draw = jax.jit(lambda edges: jv.Histogram([1, 1], edges).sample(RNG)[0])
    assert np.isnan(draw(np.array([0.0, 2, 1])))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: jv.Categorical([1, -1]),
            ValueError,
            r"not be negative, but 1 of 2 .* index \[1\]",
        ),
        (lambda: jv.Categorical([1, np.nan]), ValueError, "must not be NaN"),
        (lambda: jv.Categorical([[1, 1], [0, 0]]), ValueError, r"all zero at index \[1\]"),
        (lambda: jv.Categorical([]), ValueError, "vector of 1 to"),
        (lambda: jv.Categorical([1, 1], values=[1]), ValueError, "values must have shape"),
        (lambda: jv.Categorical([1, 1], values=["a", "b"]), TypeError, "values must be a real"),
        (lambda: jv.Categorical(np.ones(300)).sample(RNG, dtype="uint8"), ValueError, "uint8"),
        (lambda: jv.Empirical([]), ValueError, "must not be empty"),
        (lambda: jv.Empirical([1, np.nan, np.nan]), ValueError, "2 of 3 values are NaN"),
        (lambda: jv.InterpolatedEmpirical([1]), ValueError, "two or more"),
        (lambda: jv.InterpolatedEmpirical([1, 2], low=1.5), ValueError, "low must be"),
        (lambda: jv.Histogram([1, 1], [0, 2, 1]), ValueError, r"increasing.*edges\[2\] = 1"),
        (lambda: jv.Histogram([1, 1], [0, 1]), ValueError, "vector of 3 numbers"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
