import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc

import jaxvariate as jv
from jaxvariate.generators.sobol import directions
from tests.fit import assert_count, assert_fits

RNG = jv.MRG32k3a.from_seed(11)
# For U uniform: the mean and variance of exp(U), and its covariance with U.
MEAN, VARIANCE, COVARIANCE = np.e - 1, (np.e - 1) * (3 - np.e) / 2, (3 - np.e) / 2


def uniform(rng):
    return jv.Uniform().sample(rng)[0]


def exp_uniform(rng):
    return jnp.exp(uniform(rng))


def assert_estimates(estimate, mean, variance):
    assert abs(estimate.mean - mean) < 4.5 * estimate.stderr
    assert estimate.stderr**2 * estimate.n == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("batch_size", [None, 1, 7])
def test_replication_i_runs_on_stream_i_whatever_the_batch(batch_size, x64):
    def model(rng):
        return {"x": jv.Normal().sample(rng, 2)[0], "hit": uniform(rng.substream(1)) < 0.3}

    estimate, rng = jv.replicate(model, RNG, 50, batch_size=batch_size, keep=True)
    assert rng.to_state() == RNG.stream(50).to_state()
    x = np.array([model(RNG.stream(i))["x"] for i in range(50)], float)
    assert_allclose(estimate.values["x"], x, 1e-6)
    x = np.asarray(estimate.values["x"], float)
    assert_allclose([estimate.mean["x"], estimate.stderr["x"]], [x.mean(0), stats.sem(x)], 1e-13)
    assert_allclose(estimate["x"].interval(0.9), stats.t.interval(0.9, 49, x.mean(0), stats.sem(x)))
    assert estimate["hit"].mean == pytest.approx(np.mean(estimate.values["hit"]))
    assert repr(estimate).startswith("Estimate(hit: 0.")


def test_a_large_offset_costs_no_precision_with_x64_off(x32):
    estimate, _ = jv.replicate(
        lambda rng: 1e6 + uniform(rng), RNG, 100_000, batch_size=64, keep=True
    )
    x = np.asarray(estimate.values, float)
    assert_allclose([estimate.mean - 1e6, estimate.stderr], [x.mean() - 1e6, stats.sem(x)], 1e-7)


def test_memory_does_not_grow_with_n():
    def memory(n):
        study = jax.jit(lambda rng: jv.replicate(exp_uniform, rng, n, batch_size=1000)[0].mean)
        return study.lower(RNG).compile().memory_analysis().temp_size_in_bytes

    assert memory(10**11) < 1.1 * memory(10**4)


def test_intervals_cover_at_their_level(x32):
    def covers(rng):
        low, high = jv.replicate(lambda rng: jv.Normal(3).sample(rng)[0], rng, 5)[0].interval()
        return (low < 3) & (high > 3)

    assert_count(jax.vmap(covers)(RNG.stream(5 * np.arange(20_000))).sum(), 20_000, 0.95)


def test_gradient_inside_jit(x64):
    def mean(scale):
        def model(rng):
            return jv.Exponential(scale=scale).sample(rng)[0] ** 2

        return jv.replicate(model, jax.random.key(1), 1000, batch_size=300)[0].mean

    value, slope = jax.jit(jax.value_and_grad(mean))(3.0)
    assert slope == pytest.approx(2 * float(value) / 3, rel=1e-5)


@pytest.mark.slow
def test_nonfinite_results_are_counted_and_never_dropped():
    def model(rng):
        return jv.Poisson(uniform(rng) - 0.1).sample(rng)[0]

    bad = np.flatnonzero(jax.vmap(uniform)(RNG.stream(np.arange(100))) < 0.1)
    with pytest.warns(RuntimeWarning, match=rf"{len(bad)} of 100 .*stream\({bad[0]}\)"):
        estimate, _ = jv.replicate(model, RNG, 100, batch_size=8)
    assert (estimate.nonfinite, estimate.first_nonfinite) == (len(bad), bad[0])
    assert np.isnan(estimate.mean)


@pytest.mark.slow
def test_each_variance_reduction_reaches_its_known_variance(x32):
    assert_estimates(jv.replicate(exp_uniform, RNG, 40_000)[0], MEAN, VARIANCE)
    pairs, _ = jv.replicate(exp_uniform, RNG, 40_000, antithetic=True)
    assert_estimates(pairs, MEAN, (VARIANCE + np.e - MEAN**2) / 2)
    common, _ = jv.compare(exp_uniform, uniform, RNG, 40_000)
    assert_estimates(common["difference"], MEAN - 0.5, VARIANCE + 1 / 12 - 2 * COVARIANCE)
    model, rng = jv.control_variates(lambda rng: (exp_uniform(rng), uniform(rng)), 0.5, RNG)
    assert rng.to_state() == RNG.stream(1000).to_state()
    assert_estimates(jv.replicate(model, rng, 40_000)[0], MEAN, VARIANCE - 12 * COVARIANCE**2)


@pytest.mark.smoke
def test_running_until_a_half_width():
    estimate, rng = jv.replicate_until(exp_uniform, RNG, 0.005, max_n=10**6, keep=True)
    assert estimate.half_width() <= 0.005
    assert 0.9 < estimate.n / (VARIANCE * (1.96 / 0.005) ** 2) < 1.25
    plain, same = jv.replicate(exp_uniform, RNG, estimate.n, keep=True)
    assert_allclose(estimate.values, plain.values, 1e-14)
    assert rng.to_state() == same.to_state()
    with pytest.warns(RuntimeWarning, match="at max_n = 500"):
        assert jv.replicate_until(exp_uniform, RNG, 0.005, max_n=500)[0].n == 500


def test_the_progress_bar(capsys):
    watched, _ = jv.replicate(exp_uniform, RNG, 100, batch_size=30, progress=True)
    assert "100%" in capsys.readouterr().err
    assert watched.mean == pytest.approx(jv.replicate(exp_uniform, RNG, 100)[0].mean, rel=1e-14)


def test_a_changed_variable_is_seen():
    def model(rng):
        return shift + 0 * uniform(rng)

    for shift in (1.0, 2.0):
        assert jv.replicate(model, RNG, 2)[0].mean == shift


def test_sobol_points_are_a_net_of_uniform_points(x64):
    u = np.asarray(jv.Sobol(40).sample(RNG, 1024)[0], float)
    assert_array_equal(np.sort((u * 1024).astype(int), 0).T, [np.arange(1024)] * 40)
    for bits in range(11):
        cells = (u[:, 0] * 2**bits).astype(int) * 2 ** (10 - bits) + (
            u[:, 1] * 2 ** (10 - bits)
        ).astype(int)
        assert len(set(cells)) == 1024
    assert_array_equal(jv.Sobol(3).sample(RNG, 8)[0], u[:8, :3])
    fifth = jax.vmap(lambda rng: jv.Sobol(3).sample(rng, 8)[0][5])(RNG.stream(np.arange(20_000)))
    assert_fits(fifth, stats.uniform())


def test_sobol_directions_are_those_that_scipy_uses():
    points = qmc.Sobol(40, scramble=False).random_base2(10)
    assert_array_equal(directions(40)[:10] / 2**32, points[2 ** np.arange(1, 11) - 1])


def test_sobol_through_an_icdf_with_errors_from_scramblings():
    def model(rng):
        z = jv.Normal().icdf(jv.Sobol(4).sample(rng, 4096)[0])
        return jnp.cos(z.sum(1) / 2).mean()

    estimate, _ = jv.replicate(model, RNG, 64)
    assert abs(estimate.mean - np.exp(-0.5)) < 4.5 * estimate.stderr
    plain_variance = (1 + np.exp(-2)) / 2 - np.exp(-1)
    assert estimate.stderr**2 * 64 * 4096 < plain_variance / 10
    with pytest.warns(RuntimeWarning, match="power of two"):
        assert jv.Sobol(2).sample(RNG, 11)[0].shape == (11, 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.replicate(jv.Normal().sample, RNG, 5), TypeError, r"take \[0\]"),
        (lambda: jv.replicate(uniform, jv.LCG.lewis(1), 5), TypeError, "needs MRG32k3a"),
        (lambda: jv.replicate(uniform, RNG, 0), ValueError, "n must be from 1"),
        (lambda: jv.replicate(uniform, RNG, 5, batch_size=0), ValueError, "batch_size must"),
        (lambda: jv.replicate(uniform, RNG, 5, mesh=2), TypeError, "mesh must be"),
        (lambda: jv.replicate(uniform, RNG, 2)[0].interval(95), ValueError, "level must be"),
        (
            lambda: jax.jit(lambda r: jv.replicate(uniform, r, 5, progress=True))(RNG),
            TypeError,
            "inside jit",
        ),
        (lambda: jv.control_variates(uniform, 0.5, RNG), ValueError, r"\(result, controls\)"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
