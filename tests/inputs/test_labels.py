"""Labels keep their meaning, and columns that are not numbers are refused by name."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxvariate as jv

RNG, KEY = jv.MRG32k3a.from_seed(36), jax.random.key(36)
AB, BA = pd.Series({"a": 1.0, "b": 100.0}), pd.Series({"b": 3.0, "a": 1.0})
COV = pd.DataFrame([[1.0, 0.5], [0.5, 1.0]], list("ab"), list("ab"))
X, Y = (xr.DataArray([1.0, 2.0], dims=name) for name in "xy")
GRID = xr.DataArray(np.ones((2, 2)), dims=("x", "y"))

MISALIGNED = {
    "two Series": lambda: jv.Normal(AB, BA),
    "by keyword": lambda: jv.Gamma(AB, rate=BA),
    "a sorted Series": lambda: jv.Normal(pd.Series([2, 1]), pd.Series([2, 1]).sort_values()),
    "a frame and a Series": lambda: jv.Normal(COV, BA),
    "a transposed frame": lambda: jv.Normal(frame := pd.DataFrame(np.eye(2), list("ab")), frame.T),
    "rows and columns": lambda: jv.MultivariateNormal(0, COV[["b", "a"]]),
    "a mean and a covariance": lambda: jv.MultivariateNormal(BA, COV),
    "a copula": lambda: jv.GaussianCopula(COV, jv.Normal(BA)),
    "rank correlations": lambda: jv.GaussianCopula.from_spearman(COV, jv.Normal(BA)),
    "values": lambda: jv.Categorical(AB, values=BA),
    "weights": lambda: jv.Empirical(AB, weights=BA),
    "a law inside another": lambda: jv.Truncated(jv.Normal(AB), BA),
    "a mixture": lambda: jv.Mixture(AB, jv.Normal(BA)),
    "points": lambda: jv.Normal(AB).log_prob(BA),
    "levels": lambda: jv.Normal(AB).icdf(BA / 4),
    "a divergence": lambda: jv.kl_divergence(jv.Normal(AB), jv.Normal(BA)),
    "a process": lambda: jv.PoissonProcess(AB, BA),
    "a start": lambda: jv.PoissonProcess(AB, 9).next_arrival(RNG, BA),
    "a choice": lambda: jv.choice(AB, RNG, weights=BA),
    "args": lambda: jv.replicate(lambda rng, x, y: x @ y, RNG, 2, args=(AB, BA)),
    "the drop-in module": lambda: jv.random.beta(KEY, AB, BA),
    "coordinates": lambda: jv.Normal(AB.to_xarray(), BA.to_xarray()),
    "named axes": lambda: jv.Normal(X, Y),
    "transposed axes": lambda: jv.Normal(GRID, GRID.T),
    "a leading axis": lambda: jv.Normal(GRID, X),
    "an event axis": lambda: jv.Multinomial(Y, GRID),
    "named points": lambda: jv.Normal(X).cdf(Y),
    "a named choice": lambda: jv.choice(GRID, RNG, weights=Y),
}


@pytest.mark.parametrize("name", MISALIGNED)
def test_labels_that_disagree_are_refused_with_advice(name):
    with pytest.raises(ValueError, match=r"Align them first|use \.T|pass axis=1"):
        MISALIGNED[name]()


def test_the_advice_works_and_unrelated_labels_stay_positional():
    assert jv.Normal(AB, BA.reindex_like(AB)).scale.tolist() == [1, 3]
    assert jv.Normal(AB, BA.to_numpy()).scale.tolist() == [3, 1]
    assert jv.Normal(AB, pd.Series({"c": 3, "d": 1})).scale.tolist() == [3, 1]
    assert jv.Normal(*xr.broadcast(X, Y)).batch_shape == jv.Normal(GRID, Y).batch_shape == (2, 2)
    assert jv.Multinomial(X, GRID).batch_shape == jv.Mixture(GRID, jv.Normal(Y)).batch_shape == (2,)
    assert jv.MultivariateNormal(AB, COV).loc.tolist() == [1, 100]
    assert jv.MultivariateNormal(X, GRID).event_shape == (2,)


DAYS = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]
SPANS = [datetime.timedelta(1), datetime.timedelta(2)]
NOT_NUMBERS = {
    "polars dates in a frame": (
        lambda: pl.DataFrame({"day": DAYS, "x": [1.0, 2.0]}),
        "'day'.*dates",
    ),
    "polars durations": (lambda: pl.DataFrame({"x": [1, 2], "wait": SPANS}), "'wait'.*durations"),
    "polars nulls": (lambda: pl.Series([1, None, 3]), "1 missing"),
    "polars categories": (lambda: pl.Series(["1", "2"], dtype=pl.Categorical), "categories"),
    "pandas dates in a frame": (
        lambda: pd.DataFrame({"day": pd.to_datetime(DAYS), "x": 1}),
        "dates",
    ),
    "pandas nulls": (lambda: pd.Series([1, None], dtype="Int64"), "1 missing"),
    "pandas categories": (lambda: pd.Series([1, 2], dtype="category"), "categories"),
    "pandas periods": (lambda: pd.period_range("2024", periods=2, freq="Y"), "dates"),
    "a list of columns": (lambda: [pl.Series([1, None])], "1 missing"),
    "Arrow nulls": (lambda: pa.array([1, None]), "1 missing"),
    "Arrow dates in a table": (lambda: pa.table({"day": DAYS, "x": [1, 2]}), "'day'.*dates"),
    "xarray durations": (lambda: xr.DataArray(np.array([1, 2], "m8[ns]")), "durations"),
    "NumPy durations as objects": (
        lambda: np.array([np.timedelta64(1, "ns"), 2.5], object),
        "real",
    ),
}


@pytest.mark.parametrize("name", NOT_NUMBERS)
def test_what_is_not_numbers_is_refused_by_name(name):
    data, words = NOT_NUMBERS[name]
    for use in (jv.Empirical, jv.Normal, lambda x: jv.choice(x, RNG)):
        with pytest.raises((TypeError, ValueError), match=words):
            use(data())


def test_plain_columns_of_each_library_are_read():
    for data in (pl.Series([1, 3]), pl.DataFrame({"x": [1, 3]}), pa.array([1, 3]), X * 2 - 1):
        assert jv.Empirical(data).data.tolist() == [1, 3]


def test_a_log_of_several_periods_is_folded():
    times = [1, 13, 14, 25, 37, 38]

    def rates(arrivals, **options):
        return jv.PiecewiseRate.from_arrivals([0, 12, 24], arrivals, periodic=True, **options).rates

    assert_allclose(rates(times, duration=48), [1 / 12, 1 / 6])
    assert_allclose(rates(times, duration=38), [2 / 24, 4 / 14])
    assert_allclose(rates([[*times, 48], [24]], duration=[48, 30]), [3 / 42, 5 / 36])
    with pytest.raises(ValueError, match="duration="):
        rates(times)
    with pytest.raises(ValueError, match="reach every piece"):
        rates([1], duration=5)


def test_a_surplus_that_cannot_be_marked_is_never_an_item_of_no_weight():
    def three(weights):
        return jv.choice(
            jnp.array([True, False, False, False]), RNG, 3, replace=False, weights=weights
        )

    assert not jax.jit(three)(jnp.array([0, 0.5, 0.5, 0]))[0].any()
