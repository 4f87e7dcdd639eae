"""`quasi` keeps a model's mean and lowers its variance. A mean may be 4.5 errors out: α = 1e-5."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxvariate as jv
from jaxvariate.generators import point_sets
from jaxvariate.generators.point_sets import LatinPoints, SobolPoints
from jaxvariate.generators.steered import steered
from jaxvariate.tracing.platforms import GPU, forced
from tests.meshes import cpu_mesh
from tests.studies import models
from tests.studies.test_slips import warnings_of

RNG = jv.MRG32k3a.from_seed(34)
slow = pytest.mark.slow


def project(rng, scale=1.0):
    tasks, _ = jv.Exponential(scale=scale).sample(rng, 3)
    return tasks[:2].max() + tasks[2]


def is_near(estimate, truth):
    return abs(estimate.mean - truth) < 4.5 * estimate.stderr


def runs(steering, read, rng=RNG):
    numbers = jnp.arange(steering.size, dtype=np.uint32)
    return np.asarray(jax.jit(jax.vmap(lambda run: read(steered(rng, steering, run))))(numbers))


@pytest.mark.parametrize("method", ["sobol", pytest.param("latin", marks=slow)])
@pytest.mark.parametrize("model", models.cases(quick=[models.open_loop]))
def test_it_is_unbiased_and_no_worse(model, method, x32):
    spread, _ = jv.replicate(jv.quasi(model, 250, method=method), RNG, 400)
    assert is_near(spread, models.MEANS[model])
    assert spread.stderr**2 < 2 * jv.replicate(model, RNG, 100_000)[0].stderr ** 2


@slow
def test_the_harness_rejects_sources_that_share_coordinates(monkeypatch):
    def shared(self, run, address, fixed=SobolPoints.fixed):
        keys = (point_sets.mixed(address.position + np.uint32(k)) for k in (1, 2))
        return fixed(self, run, address._replace(origin=0 * address.origin, keys=tuple(keys)))

    monkeypatch.setattr(SobolPoints, "fixed", shared)
    assert not is_near(jv.replicate(jv.quasi(models.sources, 249), RNG, 400)[0], 12)


def test_sobol_points_are_a_net_with_the_first_substreams():
    def read(rng):
        return jnp.append(rng.random(2)[0], rng.substream(1).random()[0])

    u = runs(SobolPoints(256), read)
    for bits in range(9):
        cells = (u[:, 0] * 2**bits).astype(int) * 256 + (u[:, 1] * 2 ** (8 - bits)).astype(int)
        assert len(set(cells)) == 256
    assert (np.histogram2d(u[:, 0], u[:, 2], 4, [[0, 1]] * 2)[0] == 16).all()


@pytest.mark.parametrize("size", [1, 100])
def test_a_latin_hypercube_has_one_run_in_each_stratum(size):
    def read(rng):
        return jnp.append(rng.random(40)[0], jv.Uniform().sample(rng.fold_in(3))[0])

    assert (
        np.arange(size) == np.sort((runs(LatinPoints(size), read) * size).astype(int), 0).T
    ).all()


@given(st.sampled_from([1, 2, 3, 64, 127, 129, 3000]), st.integers(0, 2**32 - 1))
def test_a_shuffle_is_a_permutation(count, key):
    with np.errstate(over="ignore"), jax.disable_jit():
        order = point_sets._shuffled(
            np.arange(count, dtype=np.uint32), np.array([key], np.uint32), count
        )
    assert sorted(order.tolist()) == list(range(count))


@pytest.mark.parametrize("count", [16, 250, 256, 1500])
def test_two_shuffles_are_as_unrelated_as_random_ones(count):
    """The mean square of a correlation is 1 / (count - 1). Over 2,000 pairs, its error is 3%."""
    keys = np.random.default_rng(34).integers(2**32, size=(2, 2000, 1), dtype=np.uint32)
    orders = np.asarray(point_sets._shuffled(np.arange(count, dtype=np.uint32), keys, count))
    for x in (orders, orders % 2, orders < count / 2, abs(orders - count / 2)):
        first, second = stats.zscore(x.astype(float), -1)
        assert np.mean(np.mean(first * second, -1) ** 2) * (count - 1) < 1.5


@slow
@pytest.mark.parametrize("steering", [SobolPoints(64), LatinPoints(50)], ids=str)
def test_one_runs_uniforms_are_uniform_and_independent(steering):
    """Over 50,000 scramblings, at α = 1e-4 for each of two tests."""
    u = jax.vmap(lambda rng: steered(rng, steering, np.uint32(7)).random(9)[0])(
        RNG.stream(np.arange(50_000))
    )
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-4
    assert stats.chisquare(np.histogramdd(np.asarray(u)[:, [0, 1, 8]], 8)[0].ravel()).pvalue > 1e-4


@pytest.mark.slow
def test_position_still_decides_the_value():
    def read(rng):
        whole, later = jv.Gamma(0.5).sample(rng, 300)
        by_substreams = [
            x.random()[0] for x in (later.substream(2), rng.substream(1).substream(1).advance(300))
        ]
        return jnp.array(
            [[whole[299], jv.Gamma(0.5).sample(rng.advance(400).advance(-101))[0]], by_substreams]
        )

    found = runs(SobolPoints(16), read)
    np.testing.assert_allclose(found[..., 0], found[..., 1], 1e-12)


def test_the_variance_falls_a_thousandfold(x64):
    estimate, _ = jv.replicate(jv.quasi(project, 2**12), RNG, 64)
    assert is_near(estimate, 2.5) and estimate.stderr**2 * 64 * 2**12 < 2.25 / 1000


@slow
@pytest.mark.always_in_ci
def test_intervals_cover():
    """400 repeats of 16. A true coverage of 95% is seen below 90% with a probability of 2e-5."""
    values = jv.replicate(jv.quasi(project, 256), RNG, 6400, keep=True)[0].values
    low, high = jv.Estimate.from_values(values.reshape(16, 400)).interval()
    assert np.mean((low < 2.5) & (high > 2.5)) >= 0.9


@slow
def test_it_goes_wherever_a_model_goes(tmp_path):
    spread = jv.quasi(project, 1000)
    plain, _ = jv.replicate(spread, RNG, 9, args=(2.0,))
    mesh = cpu_mesh((4,), ("devices",))
    for options in ({"mesh": mesh}, {"checkpoint": tmp_path / "run"}, {"batch_size": 1}):
        assert jv.replicate(spread, RNG, 9, args=(2.0,), **options)[0].mean == pytest.approx(
            plain.mean, rel=1e-12
        )
    with forced(GPU):
        assert jv.replicate(spread, RNG, 9, args=(2.0,))[0].mean == pytest.approx(
            plain.mean, rel=1e-12
        )
    smooth = jv.quasi(lambda rng, scale: jv.Exponential(scale=scale).sample(rng)[0] ** 2, 1000)
    mean, slope = jax.value_and_grad(lambda x: jv.replicate(smooth, RNG, 9, args=(x,))[0].mean)(2.0)
    assert slope == pytest.approx(float(mean), rel=1e-12) and mean == pytest.approx(8, rel=0.02)
    assert jv.experiment(spread, {"scale": [1.0, 2.0]}, RNG, 9)[0][1].mean == pytest.approx(
        plain.mean
    )
    paired = jv.compare(spread, lambda rng: spread(rng) - 1, RNG, 9)[0]
    assert paired["difference"].mean == pytest.approx(1, abs=1e-12)
    assert spread(jax.random.key(1)) == pytest.approx(2.5, abs=0.02)
    assert is_near(
        jv.replicate(jv.quasi(jv.quasi(project, 16), 16), RNG, 50, antithetic=True)[0], 2.5
    )
    with pytest.raises(TypeError, match="'speed'"):
        jv.experiment(spread, {"speed": [1.0]}, RNG, 9)


@slow
def test_expectation_has_its_gradient_through_discrete_draws():
    spread = jv.quasi(lambda rng, p: jv.Bernoulli(p).sample(rng)[0], 4)
    slope = jax.grad(lambda p: jv.expectation(spread, RNG, 20_000, args=(p,))[0])(0.5)
    assert slope == pytest.approx(1, abs=4.5 * (2 / 20_000) ** 0.5)


@slow
def test_memory_does_not_grow_with_the_points(on_a_cpu):
    def scratch(points):
        return (
            jax.jit(jv.quasi(project, points))
            .lower(RNG)
            .compile()
            .memory_analysis()
            .temp_size_in_bytes
        )

    assert scratch(2**26) < 1.5 * scratch(2**16)


def test_batches_of_points_are_no_slip_but_a_stuck_loop_is():
    def stuck(rng):
        return jax.lax.map(lambda _: models.z(rng), jnp.arange(3)).sum()

    assert warnings_of(jv.quasi(project, 2**17)) == []
    assert len(warnings_of(jv.quasi(stuck, 2**17))) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.quasi(project, 0), ValueError, "points"),
        (lambda: jv.quasi(project, 8, method="halton"), ValueError, "'sobol', 'latin'"),
        (lambda: jv.quasi(3, 8), TypeError, "model must be"),
        (lambda: jv.quasi(jv.Normal().sample, 8)(RNG), TypeError, r"take \[0\]"),
        (lambda: jv.quasi(project, 8)(jv.Replay([0.5])), TypeError, "MRG32k3a"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
