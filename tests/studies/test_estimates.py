"""Estimates that compose, against NumPy and SciPy on the same numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvariate as jv
from jaxvariate import Estimate

RNG = jv.MRG32k3a.from_seed(33)
slow = pytest.mark.slow


def pair(rng):
    z = jv.Normal().sample(rng, 2)[0]
    return {"x": 5 + z[0], "y": 3 + z[0] + z, "z": {"log": jnp.log(z[1] + 1), "up": z[1] > 0}}


def matrix(values):
    return np.column_stack(jax.tree.leaves(values)).astype(float)


def assert_same(first, second, rtol=1e-10):
    for name, column in first.to_dict().items():
        other = second.to_dict()[name]
        assert column == (other if name == "name" else pytest.approx(other, rel=rtol, nan_ok=True))
    assert (first.nonfinite, first.first_nonfinite) == (second.nonfinite, second.first_nonfinite)


def test_from_values_is_a_t_interval():
    x = np.random.default_rng(1).normal(3, 2, 20)
    for values in (x, list(x), tuple(x), pd.Series(x), jnp.asarray(x)):
        estimate = Estimate.from_values(values)
        assert estimate.interval() == pytest.approx(
            stats.t.interval(0.95, 19, x.mean(), stats.sem(x))
        )
    assert estimate.quantile(0.5) == np.sort(x)[9]
    assert Estimate.from_values(pd.DataFrame({"a": x, "b": -x}))["b"].mean == pytest.approx(
        -x.mean()
    )
    assert jax.jit(Estimate.from_values)(x).stderr == pytest.approx(stats.sem(x))


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=2, max_size=20), st.data())
def test_merging_is_joining_the_values(x, data):
    cut, omit = data.draw(st.integers(1, len(x) - 1)), data.draw(st.booleans())
    first, second, whole = (
        Estimate.from_values(y, omit_nonfinite=omit) for y in (x[:cut], x[cut:], x)
    )
    merged = first.merge(second)
    assert_allclose([merged.mean, merged.stderr], [whole.mean, whole.stderr], 1e-9, 1e-9)
    assert (merged.n, merged.first_nonfinite) == (whole.n, whole.first_nonfinite)
    assert_array_equal(merged.quantile(0.7), whole.quantile(0.7))


@pytest.mark.slow
def test_studies_merge_with_their_histograms_covariances_and_failures(x64):
    def study(rng, n, **options):
        return jv.replicate(pair, rng, n, omit_nonfinite=True, batch_size=64, **options)

    summarised = {"quantiles": True, "covariance": True}
    (first, rest), (whole, _) = study(RNG, 300, **summarised), study(RNG, 500, **summarised)
    kept, _ = study(rest, 200, keep=True)
    for second in (study(rest, 200, **summarised)[0], kept):
        assert_same(merged := first.merge(second), whole, 1e-6)
        assert merged.quantile(0.9)["z"] == whole.quantile(0.9)["z"]
        assert_allclose(merged.covariance, whole.covariance, 1e-6)
    # With omissions, each pair of numbers counts the replications in which both are finite.
    x = matrix(study(RNG, 500, keep=True)[0].values)
    counts = np.isfinite(x).sum(0)
    scaled = np.nan_to_num(x - np.nanmean(x, 0)) / np.sqrt(counts * (counts - 1))
    assert_allclose(whole.covariance, scaled.T @ scaled, 1e-6)
    assert whole.to_dict()["n"] == counts.tolist() and counts.min() < 450
    logs = x[np.isfinite(x[:, 3]), 3]
    assert whole["z"]["log"].interval() == pytest.approx(
        stats.ttest_1samp(logs, 0).confidence_interval()
    )
    assert_allclose(whole["y"].covariance, np.cov(x[:, 1:3].T) / 500, 1e-6)


def test_failures_are_counted_for_each_output():
    with pytest.warns(RuntimeWarning, match="not finite"):
        estimate, _ = jv.replicate(pair, RNG, 1000, keep=True, covariance=True)
    failed = np.isnan(estimate.values["z"]["log"])
    parts = estimate, estimate["z"], estimate["z"]["log"], estimate["x"], estimate["z"]["up"]
    assert [x.nonfinite for x in parts] == [failed.sum()] * 3 + [0, 0]
    assert [x.first_nonfinite for x in parts] == [failed.argmax()] * 3 + [-1, -1]
    for own in (estimate, estimate._replace(values=None)):
        assert own.apply(lambda m: m["x"] / m["y"][0]).stderr == pytest.approx(0.02, rel=0.2)


def test_a_number_that_always_fails_has_no_mean():
    estimate = Estimate.from_values([[1, np.nan], [3, np.inf]], omit_nonfinite=True)
    assert_array_equal(
        [estimate.mean, estimate.stderr, estimate.quantile(1)],
        [[2, np.nan], [1, np.nan], [3, np.nan]],
    )


def test_a_proportion_with_no_hit_or_no_miss(x64):
    never, _ = jv.replicate(lambda rng: rng.random()[0] > 2, RNG, 50)
    assert never.interval() == pytest.approx((0, 1 - 0.025 ** (1 / 50)))
    for n in (10, 49, 1003):
        always, _ = jv.replicate(lambda rng: rng.random()[0] < 2, RNG, n, batch_size=7)
        assert always.mean == 1 and always.interval() == pytest.approx((0.025 ** (1 / n), 1))


@pytest.mark.parametrize("traced", [False, pytest.param(True, marks=slow)])
def test_a_proportion_has_scipys_exact_interval(traced):
    def interval(hits):
        return Estimate.from_values({"hit": hits})["hit"].interval(0.9)

    found = (jax.jit(interval) if traced else interval)(np.arange(40) < 3)
    assert_allclose(found, stats.binomtest(3, 40).proportion_ci(0.9), 1e-9)


@pytest.mark.parametrize("kept", ["keep", "covariance"])
def test_the_delta_method_for_a_ratio(kept, x64):
    def model(rng):
        return pair(rng)["x"], pair(rng)["y"]

    x = matrix(jv.replicate(model, RNG, 400, keep=True)[0].values)
    ratio = x[:, 0].mean() / x[:, 1].mean()
    error = stats.sem(x[:, 0] - ratio * x[:, 1]) / x[:, 1].mean()
    both = jv.replicate(model, RNG, 400, **{kept: True})[0].apply(lambda m: m[0] / m[1])
    assert [both.mean[0], both.stderr[0]] == pytest.approx([ratio, error], rel=1e-6)
    assert both.apply(lambda m: m[0] - m[0] + 2 * m[0]).stderr == pytest.approx(2 * error, rel=1e-6)
    assert both.apply(jnp.sum).stderr == pytest.approx(both.covariance.sum() ** 0.5)


def test_a_function_of_single_numbers_needs_no_covariances():
    squares, _ = jv.replicate(lambda rng: jv.Normal().sample(rng, 5)[0] ** 2, RNG, 1000)
    roots = squares.apply(lambda m: jnp.sqrt(m[::-1]))
    assert_allclose(roots.stderr, (squares.stderr / 2 / squares.mean**0.5)[::-1])
    # The truth is 1 ± sqrt(1 / 2000). The error's own relative error is 5%.
    assert_allclose(roots.mean, 1, atol=4 * 2000**-0.5)
    assert_allclose(roots.stderr, 2000**-0.5, rtol=4 * 0.05)
    for joining in (jnp.sum, lambda m: m[0] - m[4], lambda m: m[1:] / m[:-1]):
        with pytest.raises(ValueError, match="covariance=True"):
            squares.apply(joining)


@slow
def test_apply_and_merge_in_sweeps_and_under_jit(x64):
    def model(rng, scale):
        x = jv.Exponential(scale=scale).sample(rng)[0]
        return x, x * x

    def study(scale, rng=RNG, n=200):
        return jv.replicate(model, rng, n, args=(scale,), covariance=True)[0]

    def variance(m):
        return m[1] - m[0] ** 2

    def whole(scale):
        return study(scale, n=120).merge(study(scale, RNG.stream(120), 80)).apply(variance)

    scales = jnp.array([1.0, 2.0])
    expected = [study(scale).apply(variance).stderr for scale in scales]
    sweeps = (
        jax.vmap(lambda s: study(s, n=120))(scales),
        jax.vmap(lambda s: study(s, RNG.stream(120), 80))(scales),
    )
    assert_allclose(Estimate.merge(*sweeps).apply(variance).stderr, expected, 1e-5)
    assert_allclose(jax.jit(jax.vmap(whole))(scales).stderr, expected, 1e-3)
    assert jax.grad(lambda s: whole(s).mean)(1.0) == pytest.approx(2 * whole(1.0).mean, rel=1e-4)


def test_independent_estimates_join():
    x, y = np.random.default_rng(2).normal(size=30), np.random.default_rng(3).normal(size=(50, 2))
    joined = Estimate.join({"x": Estimate.from_values(x), "y": Estimate.from_values(y)})
    total = joined.apply(lambda m: m["x"] + m["y"].sum())
    assert total.stderr == pytest.approx(np.hypot(stats.sem(x), stats.sem(y.sum(1))))
    assert total.n == 30 and joined["y"].stderr == pytest.approx(stats.sem(y))


@pytest.mark.slow
def test_best_is_sharper_in_pairs():
    def profits(rng):
        return (
            10 * rng.random()[0] + jv.Normal([0.0, 0.1, 0.1, -5], 0.1).sample(rng.substream(1))[0]
        )

    def best(**options):
        return jv.replicate(profits, RNG, 200, **options)[0]

    assert best().best().tolist() == [True, True, True, False]
    assert (
        best(keep=True).best().tolist()
        == best(covariance=True).best().tolist()
        == [False, True, True, False]
    )
    assert best().best(minimize=True).tolist() == [False, False, False, True]
    noise = np.array([-0.01, 0, 0.01])
    assert Estimate.from_values((noise, 1 + noise)).best().tolist() == [False, True]
    with_nan = np.array([1, 2, np.nan]) + noise[:, None]
    assert Estimate.from_values(with_nan).best().tolist() == [False, True, True]
    # With no spread, nothing is known of the errors.
    assert Estimate.from_values((np.zeros(3), np.ones(3))).best().all()


def test_a_relative_half_width():
    def model(rng):
        return jv.Exponential(scale=jnp.array([1e-3, 1e3])).sample(rng)[0]

    estimate, _ = jv.replicate_until(model, RNG, 0.05, relative=True, max_n=10**5)
    assert (estimate.half_width() <= 0.05 * estimate.mean).all() and 1300 < estimate.n < 2200


ONE, TWO = Estimate.from_values([1.0, 2.0]), Estimate.from_values([[1.0, 2.0], [2.0, 5.0]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ONE.merge(TWO), ValueError, r"shapes.*\(\) and \(2,\)"),
        (lambda: ONE.merge(Estimate.from_values({"a": [1.0]})), ValueError, "structure"),
        (lambda: ONE.merge(3.0), TypeError, "must be an Estimate"),
        (lambda: ONE.merge(ONE.apply(jnp.exp)), ValueError, "merge the studies first"),
        (lambda: ONE.merge(Estimate.from_values([1.0], omit_nonfinite=True)), ValueError, "omit_"),
        (lambda: ONE.apply(np.sqrt), TypeError, "jax.numpy"),
        (lambda: ONE.apply(lambda m: m > 0), TypeError, "floats"),
        (lambda: ONE.apply(jnp.exp).quantile(0.5), ValueError, "no quantiles"),
        (lambda: ONE.best(), ValueError, "one number"),
        (lambda: TWO.best(95), ValueError, "level"),
        (
            lambda: Estimate.from_values({"a": [1, 2], "b": [3, 4]}).best(),
            ValueError,
            "pick it out",
        ),
        (lambda: Estimate.from_values([]), ValueError, "empty"),
        (lambda: Estimate.from_values(3.0), ValueError, "first axis"),
        (lambda: Estimate.from_values({"a": [1, 2], "b": [3]}), ValueError, "same length"),
        (lambda: Estimate.from_values(["a"]), TypeError, "values"),
        (lambda: Estimate.join([ONE, 2.0]), TypeError, "estimates"),
        (
            lambda: jv.replicate(lambda rng: rng.random(2049)[0], RNG, 9, covariance=True),
            ValueError,
            "2048",
        ),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
