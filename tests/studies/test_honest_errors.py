"""An interval holds the truth, or there is none."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from scipy import signal, stats

import jaxvariate as jv
from jaxvariate import Estimate

RNG, BEYOND_4, REPEATS = jv.MRG32k3a.from_seed(43), stats.norm.sf(4), 200
pytestmark = pytest.mark.usefixtures("x32")


def in_ci(test):
    return pytest.mark.slow(pytest.mark.always_in_ci(test))


def normal(rng, scale=1.0):
    return jv.Normal(0, scale).sample(rng)[0]


def beyond(rng):
    return normal(rng) > 4


def holds(estimate, truth):
    low, high = estimate.interval()
    return low <= truth <= high


@in_ci
def test_no_hit_by_any_route():
    none = jv.replicate(beyond, RNG, 1000)[0]
    assert none.mean == 0 < none.stderr
    assert holds(percent := none.apply(lambda p: 100 * p), 100 * BEYOND_4) and percent.stderr < 0.2
    assert holds(Estimate.join([none])[0], BEYOND_4)
    others = [
        jv.replicate(beyond, RNG, 1000, antithetic=True)[0],
        jv.replicate(jv.quasi(beyond, 64), RNG, 16)[0],
        jv.compare(beyond, lambda rng: normal(rng) > 9, RNG, 1000)[0]["difference"],
        jv.replicate(lambda rng: 1.0 * beyond(rng), RNG, 1000)[0].apply(jnp.sin),
        jv.batch_means(np.zeros(1000, bool)),
        Estimate.from_values([0.0] * 9).merge(Estimate.from_values([0.0] * 9)),
        jv.replicate(lambda rng: (x := normal(rng), x + (x > 4)), RNG, 1000, keep=True)[0].apply(
            lambda x: x[1] - x[0]
        ),
    ]
    assert [x.mean for x in others] == [0] * 7 and all(holds(x, BEYOND_4) for x in others)


def test_a_result_that_cannot_vary_has_no_error():
    found = jv.replicate(lambda rng: {"x": normal(rng), "count": 3}, RNG, 100)[0]
    assert found["count"].interval() == (3, 3)
    assert found.apply(lambda mean: mean["x"] * mean["count"]).stderr == pytest.approx(
        3 * found.stderr["x"]
    )


def test_the_best_of_few_trials_and_many():
    few, many = (Estimate.from_values(np.arange(n) < hits) for hits, n in ((0, 100), (100, 10_000)))
    assert Estimate.join([few, many]).best().all()
    assert Estimate.join([Estimate.from_values(np.zeros(10_000, bool)), many]).best().tolist() == [
        False,
        True,
    ]


@in_ci
def test_the_quantiles_of_a_quasi_study_are_refused():
    for options in ({"keep": True}, {"quantiles": True}):
        with pytest.raises(ValueError, match="mean of many runs"):
            jv.replicate(lambda rng: 2 * jv.quasi(normal, 64)(rng), RNG, 16, **options)[0].quantile(
                0.95
            )

    def nested(rng):
        outer, rng = jv.Normal().sample(rng)
        return jv.quasi(lambda rng: outer + normal(rng), 64)(rng)

    assert abs(jv.replicate(nested, RNG, 4000, keep=True)[0].quantile(0.95) - 1.645) < 0.13


def test_studies_that_share_streams_are_not_merged():
    first, later = jv.replicate(normal, RNG, 100)
    second = jv.replicate(normal, later, 100)[0]
    assert first.merge(second).n == 200
    for start in (RNG, RNG.stream(99), RNG.advance(-99 * 2**127), RNG.antithetic()):
        with pytest.raises(ValueError, match="share streams"):
            first.merge(jv.replicate(normal, start, 100)[0])
    with pytest.raises(ValueError, match="share streams"):
        first.merge(second).merge(second)
    assert np.isnan(jax.jit(lambda x: x.merge(x).stderr)(first))


@in_ci
def test_conditions_on_the_same_streams_are_paired_or_refused():
    def joined(**options):
        result = jv.experiment(normal, {"scale": [1.0, 1.01]}, RNG, 10_000, **options)[0]
        return Estimate.join([result[0], result[1]])

    assert_allclose(joined(keep=True).apply(lambda x: x[1] - x[0]).stderr, 1e-4, 0.03)
    assert_allclose(joined(keep=True).apply(sum).stderr, 0.0201, 0.03)
    with pytest.raises(ValueError, match="keep=True"):
        joined().apply(sum)


@pytest.mark.parametrize("scale", [1e-250, 1e200])
def test_the_error_scales_with_the_data(scale):
    x = np.random.default_rng(43).normal(1, 1, 2000)
    for make in (Estimate.from_values, jv.batch_means):
        assert_allclose(make(x * scale).stderr / scale, make(x).stderr, 1e-9)
    assert_allclose(
        Estimate.from_values(x * scale).apply(lambda m: 2 * m).stderr / scale, 2 * stats.sem(x)
    )


def test_the_least_narrow_integer_is_data():
    assert Estimate.from_values(np.int8([-100, 100, 120, -128])).mean == -2


def portfolio(rng, t):
    z = jv.Normal().sample(rng, 2)[0]
    return z[0] + t * z[1]


@in_ci
def test_a_quantiles_slope_converges():
    def quantile(t, rng, n):
        return jv.replicate(portfolio, rng, n, args=(t,), keep=True)[0].quantile(0.995)

    for n, error in ((10_000, 0.15), (1_000_000, 0.024)):
        slopes = lax.map(partial(jax.grad(quantile), 1.0, n=n), RNG.spawn(5)[0])
        assert_allclose(slopes, stats.norm.ppf(0.995) / 2**0.5, atol=3.7 * error)
    with pytest.raises(TypeError, match="only its first derivative"):
        jax.hessian(quantile)(1.0, RNG, 100)


def share_covered(intervals, truth):
    low, high = np.array(list(intervals), float).T
    return np.mean((low <= truth) & (truth <= high))


def counted_costs(rng, rate, scale):
    count, rng = jv.Poisson(rate).sample(rng)
    return count**2 * jv.Exponential(scale=scale).sample(rng)[0]


@in_ci
def test_a_sensitivity_is_expectations_gradient_and_covers():
    def study(rng):
        return jv.sensitivity(counted_costs, rng, 4000, args=(2, 0.5))[0]

    wanted = jax.grad(lambda x: jv.expectation(counted_costs, RNG, 4000, args=x)[0])((2.0, 0.5))
    assert_allclose(study(RNG).mean, wanted, 1e-4)
    lows, highs = jax.jit(jax.vmap(study))(RNG.spawn(REPEATS)[0]).interval()
    for low, high, truth in zip(lows, highs, (2.5, 6), strict=True):
        assert share_covered(zip(low, high, strict=True), truth) >= 0.9


@in_ci
def test_a_sensitivity_of_pytrees_through_an_open_loop():
    def model(rng, given):
        claims = jv.Compound(jv.Poisson(3), jv.Exponential(scale=given["scales"].sum()))
        return given["how"](claims.sample(rng)[0])

    args = ({"scales": np.ones(2), "how": jnp.negative},)
    found = jv.sensitivity(model, jax.random.key(43), 20_000, args=args, pathwise=True)[0]
    assert found.mean[0]["how"] is None
    assert_allclose(found.stderr[0]["scales"], (6 / 20_000) ** 0.5, 0.05)
    assert_allclose(found.mean[0]["scales"], -3, atol=0.06)
    with pytest.raises(TypeError, match="jumps"):
        jv.sensitivity(lambda rng, t: (z := normal(rng)) * (z > t), RNG, 99, args=(1.0,))
    with pytest.raises(ValueError, match="one number"):
        jv.sensitivity(lambda rng, t: rng.random(2)[0] * t, RNG, 99, args=(1.0,))


@pytest.mark.parametrize(
    ("law", "p"),
    [(stats.norm(), 0.99), (stats.expon(), 0.995), (stats.lognorm(1), 0.99), (stats.t(5), 0.95)],
)
def test_a_tail_means_interval_covers(law, p):
    samples = law.rvs((REPEATS, 5000), random_state=43)
    found = [Estimate.from_values(x).tail_mean_interval(p) for x in samples]
    assert 0.9 <= share_covered(found, law.expect(lb=law.ppf(p), conditional=True)) < 0.995
    assert Estimate.from_values(samples[0, :100]).tail_mean_interval(p)[1] == np.inf


@in_ci
def test_quasi_of_an_indicator_covers():
    model = jv.quasi(lambda rng: jv.Exponential().sample(rng)[0] > 4, 4096)
    low, high = jax.jit(partial(lax.map, lambda rng: jv.replicate(model, rng, 16)[0]))(
        RNG.spawn(REPEATS)[0]
    ).interval()
    assert share_covered(zip(low, high, strict=True), np.exp(-4)) >= 0.9


@in_ci
def test_a_slow_state_under_noise_covers():
    def interval(random):
        state = signal.lfilter([0.005], [1, -0.999], random.normal(size=55_000))[5000:]
        return jv.batch_means(state + random.normal(size=50_000)).interval()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = np.array(list(map(interval, np.random.default_rng(43).spawn(2 * REPEATS))))
    assert (
        share_covered(finite := found[np.isfinite(found[:, 0])], 0) >= 0.9
        and len(finite) > 1.8 * REPEATS
    )
