"""How often 95% intervals hold the truth, over seeded repeats.

With 2,000 repeats, a true coverage of 95% is seen below 93% with a probability of 4e-5.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jaxvariate as jv
from jaxvariate import Estimate

REPEATS = 2000
slow = pytest.mark.slow


def numbers():
    return np.random.default_rng(33)


def coverage(estimate, truth):
    low, high = estimate.interval()
    return np.mean((low <= truth) & (truth <= high))


def test_a_ratio():
    """Each column is a repeat."""
    visits = numbers().gamma(4, size=(300, REPEATS))
    sales = visits * np.random.default_rng(34).uniform(size=visits.shape)
    ratio = Estimate.from_values({"sales": sales, "visits": visits}).apply(
        lambda m: m["sales"] / m["visits"]
    )
    assert 0.93 <= coverage(ratio, 0.5) < 0.97
    assert coverage(ratio, 0.51) < 0.93


def test_a_root_mean_square():
    squares = Estimate.from_values(numbers().normal(size=(1000, REPEATS)) ** 2)
    assert 0.93 <= coverage(squares.apply(jnp.sqrt), 1) < 0.97


def test_a_proportion_with_two_hits_expected():
    hits = numbers().uniform(size=(1000, REPEATS)) < 0.002
    assert coverage(Estimate.from_values(hits), 0.002) >= 0.94
    assert coverage(Estimate.from_values(hits.astype(float)), 0.002) >= 0.94


@pytest.mark.parametrize("means", [[1, 1], pytest.param([1, 1, 1, 0.9, 0], marks=slow)])
def test_best_holds_all_that_tie(means):
    rng, means = numbers(), np.array(means)
    runs = means + rng.normal(size=(REPEATS, 50, 1)) + rng.normal(size=(REPEATS, 50, len(means)))
    masks = np.array([Estimate.from_values(x).best() for x in runs])
    assert masks[:, means == 1].all(1).mean() >= 0.93
    assert (masks[:, means == 0].sum(1) > 0).mean() < 0.1


def autoregression(rng, length, start=50.0):
    """Its mean is 0, and its standard deviation 3.2."""
    return signal.lfilter([1], [1, -0.95], rng.normal(size=length), zi=[start])[0]


def queue(rng, length):
    """Waits in an M/M/1 queue at load 0.8, from empty, by Lindley's recursion. Their mean is 4."""
    walk = np.concatenate(
        [[0], np.cumsum(rng.exponential(1, length) - rng.exponential(1.25, length))]
    )
    return walk - np.minimum.accumulate(walk)


@slow
@pytest.mark.always_in_ci
@pytest.mark.filterwarnings("ignore:the series is too short")
@pytest.mark.parametrize(
    ("series", "length", "truth"), [(autoregression, 5000, 0), (queue, 20_000, 4)]
)
def test_batch_means(series, length, truth):
    rng = numbers()
    assert (
        np.mean([coverage(jv.batch_means(series(rng, length)), truth) for _ in range(1000)]) >= 0.9
    )


def test_batch_means_of_several_runs_and_outputs():
    rng = numbers()
    runs = np.stack([autoregression(rng, 20_000, start) for start in (1e4, -50, 0)], 1)
    estimate = jv.batch_means({"x": runs, "squares": runs**2})
    assert 150 < estimate.warm_up < 2000
    assert estimate.mean["x"] == pytest.approx(runs[estimate.warm_up :].mean(0))
    # The variance of a long mean is 1 / (1 - 0.95)^2 over the length.
    assert estimate.apply(lambda m: m["x"].mean()).stderr == pytest.approx(
        20 / 60_000**0.5, rel=0.5
    )
    assert jv.batch_means(runs[:, 2], warm_up=7).mean == pytest.approx(runs[7:, 2].mean())


def test_a_drift_that_noise_hides_is_cut():
    series = numbers().normal(size=20_000) + 0.7 * np.exp(-np.arange(20_000) / 1000)
    assert 500 < jv.batch_means(series).warm_up < 5000
    assert jv.batch_means(np.full(500, 0.1)).warm_up == 0


def test_a_short_run_gives_a_warning():
    with pytest.warns(RuntimeWarning, match="too short for its correlation"):
        jv.batch_means(autoregression(numbers(), 300, 0), warm_up=0)
    with pytest.warns(RuntimeWarning) as seen:
        jv.batch_means(np.arange(5000.0))
    assert "not settled" in str(seen[0].message)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([], {}, "series is empty"),
        ([1.0], {}, "at least two"),
        ([1.0, np.nan, 2.0], {}, r"finite.*index \[1\]"),
        ([1.0, 2.0, 3.0], {"warm_up": 2}, "warm_up"),
        ([1.0, 2.0, 3.0], {"warm_up": -1}, "warm_up"),
    ],
)
def test_a_bad_series_is_refused(series, options, message):
    with pytest.raises(ValueError, match=message):
        jv.batch_means(series, **options)
