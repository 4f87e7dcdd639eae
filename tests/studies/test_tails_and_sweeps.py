"""Quantiles, arguments, tables and plots."""

import functools

import jax
import jax.numpy as jnp
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxvariate as jv
from jaxvariate.studies.estimates import tally
from jaxvariate.studies.running.checkpoint import Checkpoint
from tests.meshes import cpu_mesh

RNG = jv.MRG32k3a.from_seed(19)


def wide_range(rng, scale=1.0):
    z = jv.Normal().sample(rng, 2)[0]
    return {"x": scale * jnp.sinh(20 * z), "count": jnp.floor(5 * z[0]).astype(int)}


@pytest.mark.slow
def test_the_histogram_agrees_with_the_kept_values_whatever_the_layout(x64):
    p, n = np.array([0, 0.01, 0.5, 0.99, 1]), 3001
    model = functools.partial(wide_range, scale=1e-9)
    kept = jv.replicate(model, RNG, n, keep=True)[0]
    first = jv.replicate(model, RNG, n, quantiles=True)[0]
    other = jv.replicate(
        model, RNG, n, quantiles=True, batch_size=100, mesh=cpu_mesh((4,), ("d",))
    )[0]
    x = np.asarray(kept.values["x"], float)
    assert_array_equal(kept.quantile(p)["x"], np.quantile(x, p, 0, method="inverted_cdf").T)
    assert_allclose(kept["x"].tail_mean(1 - 30 / n), np.sort(x, 0)[-30:].mean(0), 1e-9)
    assert_array_equal(first["count"].quantile(p), kept["count"].quantile(p))
    assert_allclose(first["x"].quantile(p), kept["x"].quantile(p), 2**-11)
    assert_allclose(first["x"].tail_mean(0.99), kept["x"].tail_mean(0.99), 2**-11)
    assert_array_equal(first["x"].quantile(p), other["x"].quantile(p))
    (low, high), (least, most) = first["x"].quantile_interval(0.9), kept["x"].quantile_interval(0.9)
    assert ((low <= least) & (most <= high)).all()
    assert first["count"].quantile_interval(0.9999)[1] == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "truth"), [(jv.Exponential(), np.log(100)), (jv.Pareto(1.5), 100 ** (2 / 3))]
)
def test_intervals_cover_in_1000_studies(law, truth, x32):
    def covered(rng):
        estimate = jv.replicate(lambda rng: law.sample(rng)[0], rng, 2000, quantiles=True)[0]
        low, high = estimate.quantile_interval(0.99)
        return (low <= truth) & (truth <= high)

    assert jax.jit(lambda rngs: jax.lax.map(covered, rngs))(RNG.spawn(1000)[0]).mean() >= 0.93


def test_counts_carry_past_32_bits():
    counts = tally.empty(jax.ShapeDtypeStruct((), np.float32), 2**33)
    bins = tally.bins_of(jnp.float32([1, 1, 1, 2]), jnp.ones(4, bool))
    counts[0, bins[0]] = 2**32 - 2
    points, found = tally.points_and_counts(np.asarray(tally.added(jnp.asarray(counts), bins)))
    assert (points.tolist(), found.tolist()) == ([1, 2], [2**32 + 1, 1])


def scaled(rng, scale):
    return jv.Exponential(scale=scale).sample(rng)[0]


@pytest.mark.slow
def test_quantiles_say_what_they_need():
    def study(**options):
        return jv.replicate(scaled, RNG, 8, args=(1.0,), **options)[0]

    with pytest.raises(ValueError, match=r"quantiles=True.*keep=True"):
        study().quantile(0.5)
    for call in (
        lambda: study(antithetic=True, quantiles=True),
        lambda: study(antithetic=True, keep=True).tail_mean(0.5),
    ):
        with pytest.raises(ValueError, match="mean of a pair"):
            call()
    with pytest.raises(TypeError, match="keep=True"):
        jax.grad(
            lambda s: jv.replicate(scaled, RNG, 8, args=(s,), quantiles=True)[0].quantile(0.5)
        )(1.0)


@pytest.mark.slow
@pytest.mark.parametrize("antithetic", [False, True])
def test_a_sweep_compiles_once(antithetic, caplog, x32):
    def mean(scale):
        return jv.replicate(scaled, RNG, 500, args=(scale,), antithetic=antithetic)[0].mean

    unit = mean(1.0)
    with jax.log_compiles():
        assert_allclose(
            [mean(scale) for scale in np.linspace(1, 5, 50).tolist()],
            unit * np.linspace(1, 5, 50),
            1e-5,
        )
    assert not [record for record in caplog.records if "Compiling" in record.message]
    assert_allclose(jax.grad(mean)(3.0), unit, 1e-5)


@pytest.mark.slow
def test_a_mapped_sweep_as_a_table_and_in_plots(x32):
    scales = jnp.array([1.0, 2.0, 4.0])

    def study(scale):
        return jv.compare(scaled, lambda rng, s: 1.0, RNG, 400, args=(scale,), keep=True)[0]

    sweep, one = jax.vmap(study)(scales), study(2.0)
    frame = pd.DataFrame(sweep.to_dict())
    assert list(frame) == ["point", "name", "mean", "stderr", "low", "high", "n"]
    assert_allclose(frame[frame.name == "first"]["mean"], one["first"].mean / 2 * scales, 1e-6)
    assert_allclose(sweep["first"].quantile(0.9), one["first"].quantile(0.9) / 2 * scales, 1e-6)
    left, right = matplotlib.figure.Figure().subplots(1, 2)
    assert_allclose(
        jv.diagnostics.plot_estimates(sweep["first"], scales, ax=left).lines[0].get_ydata(),
        sweep["first"].mean,
    )
    assert_allclose(
        jv.diagnostics.plot_convergence(one["first"], ax=right).lines[0].get_ydata()[-1],
        one["first"].mean,
        1e-6,
    )


def test_a_checkpoint_keeps_the_histogram_and_knows_the_arguments(tmp_path, monkeypatch, x32):
    def study(scale, **options):
        return jv.replicate(
            scaled, RNG, 900, args=(scale,), quantiles=True, batch_size=100, **options
        )[0]

    def save_once(self, save=Checkpoint.save):
        save(self)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_once)
        study(2.0, checkpoint=tmp_path / "run")
    p = np.linspace(0, 1, 50)
    assert_array_equal(study(2.0, checkpoint=tmp_path / "run").quantile(p), study(2.0).quantile(p))
    with pytest.raises(ValueError, match="its args"):
        study(2.0000003, checkpoint=tmp_path / "run")
