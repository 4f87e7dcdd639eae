import itertools
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import signal, stats

import jaxvariate as jv
from jaxvariate import diagnostics as dx
from jaxvariate.diagnostics.spectral import figures_of
from jaxvariate.generators.recurrence import Recurrence
from tests import oracles
from tests.fit import ALPHA

RNG = jv.MRG32k3a.from_seed(14)
RANDU = jv.LCG(65539, 0, 2**31, 1)
N = 6000


def correlated(g, lag):
    return stats.norm.cdf(
        signal.lfilter([0.99], [1] + [0] * (lag - 1) + [-0.14], g.standard_normal(N))
    )


# Each test, a source that it must accept, and one built to fail it.
TESTS = {
    "ks": (dx.ks_test, lambda g: g.random(N), lambda g: g.random(N) ** 1.15),
    "ks normal": (
        partial(dx.ks_test, dist=jv.Normal()),
        lambda g: g.standard_normal(N),
        lambda g: g.standard_t(2, N),
    ),
    "chi-square": (dx.chi_square_test, lambda g: g.random(N), lambda g: g.random(N).round(2)),
    "chi-square poisson": (
        partial(dx.chi_square_test, dist=jv.Poisson(4)),
        lambda g: g.poisson(4, N),
        lambda g: g.binomial(16, 0.25, N),
    ),
    "autocorrelation": (
        partial(dx.autocorrelation_test, lag=3),
        lambda g: g.random(N),
        lambda g: correlated(g, 3),
    ),
    "runs": (dx.runs_test, lambda g: g.random(N), lambda g: np.sort(g.random((N // 3, 3))).ravel()),
    "serial 2": (
        dx.serial_test,
        lambda g: g.random(N),
        lambda g: jv.LCG(5, 1, 2**31, 1).random(N)[0],
    ),
    "serial 3": (
        partial(dx.serial_test, dim=3),
        lambda g: g.random(N),
        lambda g: RANDU.random(20 * N)[0],
    ),
}


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.slow
def test_pvalues_are_uniform_under_the_null_and_tiny_otherwise(name):
    test, good, bad = TESTS[name]
    generator = np.random.default_rng(1)
    assert stats.kstest([test(good(generator)).pvalue for _ in range(400)], "uniform").pvalue > 1e-3
    assert test(bad(generator)).pvalue < ALPHA


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.slow
def test_batches_from_a_generator_give_what_the_array_gives(name, x32, monkeypatch):
    test = TESTS[name][0]
    law = getattr(test, "keywords", {}).get("dist")
    whole = test((law.sample(RNG, 2 * N + 2) if law else RNG.random(2 * N + 2))[0])
    monkeypatch.setattr(dx.samples, "BATCH", N)
    streamed = test(RNG, n=2 * N + 2)
    assert streamed.statistic == pytest.approx(whole.statistic, abs=2e-6)
    assert streamed.pvalue == pytest.approx(whole.pvalue, abs=1e-3)
    assert f"p-value {streamed.pvalue:.3g}, n = 12,002" in repr(streamed)


@pytest.mark.smoke
def test_statistics_against_numpy_and_scipy():
    u = np.random.default_rng(2).random(1000)
    assert dx.ks_test(u).pvalue == stats.kstest(u, "uniform").pvalue
    wanted = stats.chisquare(np.histogram(u, 10, (0, 1))[0])
    assert dx.chi_square_test(u, bins=10)[1:3] == pytest.approx(tuple(wanted))
    assert dx.chi_square_test(u, bins=np.linspace(0, 1, 11))[1:3] == pytest.approx(tuple(wanted))
    assert dx.autocorrelation_test(u, 2).statistic == pytest.approx(
        np.corrcoef(u[:-2], u[2:])[0, 1]
    )
    assert dx.runs_test(u).statistic == len(list(itertools.groupby(np.diff(u) > 0)))
    assert dx.chi_square_test(np.append(u, 1.5)).pvalue == 0


@pytest.mark.parametrize(
    ("a", "m", "squares"),
    [
        # Knuth, The Art of Computer Programming, volume 2, section 3.3.4.
        (137, 256, (274, 30, 14, 6, 4)),
        (65539, 2**29, (536936458, 118, 116, 116, 116)),
        (69069, 2**32, (4243209856, 2072544, 52804, 6990, 242)),
        (16807, 2**31 - 1, (282475250, 408197, 21682, 4439, 895)),
    ],
)
def test_spectral_figures(a, m, squares):
    assert dx.spectral_test(jv.LCG(a, 1, m, 1), 6).nu_squared == squares


@given(st.integers(2, 256), st.integers(1, 255), st.integers(0, 255))
def test_spectral_figures_by_brute_force(m, a, b):
    a = a % (m - 1) + 1
    vectors = np.array(list(itertools.product(range(-18, 19), repeat=3)))
    vectors = vectors[vectors.any(1)]
    squares = (vectors**2).sum(1)
    assert (
        dx.spectral_test(jv.LCG(a, 0, m, 1), 3).nu_squared[1]
        == squares[vectors @ [1, a, a * a] % m == 0].min()
    )
    # The tuples of an MRG of order 2 are spanned by these two.
    dual = (vectors @ np.array([[1, 0, b], [0, 1, a]]).T % m == 0).all(1)
    found = dx.spectral_test(jv.MRG([a, b], m, [0, 1]), 3).nu_squared[1]
    assert min(found, 18**2) == squares[dual].min(initial=18**2)


def test_the_merit_of_mrg32k3a():
    # L'Ecuyer (1999).
    assert min(dx.spectral_test(RNG).merit) == pytest.approx(0.68561, abs=5e-6)


@pytest.mark.parametrize(
    "spacing", [oracles.LANE, 2 * oracles.LANE, 2**127, 2**32], ids=int.bit_length
)
def test_one_position_across_lanes_streams_or_paths_has_a_good_lattice(spacing):
    # Values a fixed jump apart follow the characteristic polynomial of that jump's matrix.
    units = [oracles.mrg32k3a_jump(2 * row, spacing) for row in np.eye(3, dtype=int).tolist()]
    m, weights = oracles.M1 * oracles.M2, np.zeros(3, object)
    for half, own in enumerate((oracles.M1, oracles.M2)):
        a = np.array(units, object)[:, 3 * half : 3 * half + 3]
        first, second, third = (np.trace(power) for power in (a, a @ a, a @ a @ a))
        polynomial = [
            first,
            (second - first**2) // 2,
            (first**3 - 3 * first * second + 2 * third) // 6,
        ]
        weights += np.array(polynomial, object) * (m // own) * pow(m // own, -1, own)
    assert min(figures_of(Recurrence(tuple(weights[::-1] % m), m), 8).merit) > 0.1


def test_known_cycle_lengths():
    assert dx.cycle_length(jv.LCG(17, 43, 100, 27)) == 4
    assert dx.cycle_length(jv.LCG.lewis(1)) == 2**31 - 2
    assert dx.cycle_length(RANDU) == 2**29
    assert dx.cycle_length(jv.LCG(6364136223846793005, 1, 2**64, 0)) == 2**64
    assert dx.cycle_length(jv.CombinedLCG.lecuyer88(1, 1)) == 2147483562 * 2147483398 // 2
    assert dx.cycle_length(RNG) == (oracles.M1**3 - 1) * (oracles.M2**3 - 1) // 2
    assert "no   5, a prime factor of m, divides a - 1" in dx.explain_period(
        jv.LCG(17, 43, 100, 27)
    )


@settings(max_examples=300)
@given(st.data(), st.integers(2, 200))
def test_any_lcg_cycle_by_walking(data, m):
    a, c, seed = (data.draw(st.integers(low, m - 1)) for low in (1, 0, 1))
    length = len(set(oracles.lcg(a, c, m, seed, 2 * m + 8)[-m:]))
    rng = jv.LCG(a, c, m, seed)
    assert dx.cycle_length(rng) == length
    text = dx.explain_period(rng)
    assert "\n  no " in text or f"longest possible is {length}," in text


@pytest.mark.slow
def test_the_battery(x32):
    good = dx.battery(RNG, streams=64)
    assert good.passed
    assert "Serial in 3 dimensions across streams" in repr(good)
    failed = [row.name for row in dx.battery(RANDU).rows if not row.passed]
    assert failed == ["Serial in 3 dimensions", "Least spectral merit"]
    assert not dx.battery(jv.LCG(17, 43, 100, 27)).passed
    assert not dx.battery(jv.Replay([0.5] * 1000)).passed
    assert dx.battery(jax.random.key(1)).passed


def test_plots_draw_what_they_are_given():
    def axes(**options):
        return Figure().add_subplot(**options)

    x, ax = np.random.default_rng(3).standard_normal(5000), axes()
    assert dx.plot_density(x, jv.Normal(), ax=ax) is ax
    points, heights = ax.lines[0].get_data()
    np.testing.assert_allclose(heights, stats.norm.pdf(points))
    bars = dx.plot_density([0, 1, 1, 1], jv.Bernoulli(0.7), ax=axes()).patches
    assert [bar.get_height() for bar in bars] == [0.25, 0.75]
    assert dx.plot_qq(x, jv.Normal(), ax=axes()).lines[0].get_ydata().max() == x.max()
    assert (
        dx.plot_lags(x, 3, lag=2, ax=axes(projection="3d")).lines[0].get_data_3d()[2] == x[4:]
    ).all()
    rejected, accepted, *_ = dx.plot_rejection(
        jv.AcceptReject.box(jnp.log, 0, 1, 1), RNG, ax=axes()
    ).lines
    assert np.greater(*accepted.get_data()).all()
    assert np.less(*rejected.get_data()).all()
    process = jv.PoissonProcess(3, 10)
    ax = dx.plot_arrivals(process.sample(RNG, 500)[0], process, ax=axes())
    assert ax.patches[0].get_data().values.mean() == pytest.approx(3, rel=0.05)


def test_the_script_writes_interleaved_lanes():
    script = Path(__file__).parents[2] / "benchmarks" / "write_bits.py"
    data = subprocess.check_output(
        [sys.executable, script, "lanes", "--seed=14", "--count=2", "--blocks=1"]
    )
    lanes = [
        oracles.mrg32k3a(oracles.mrg32k3a_jump(RNG.to_state(), k * oracles.LANE), 3)[0]
        for k in (0, 1)
    ]
    assert np.frombuffer(data, np.uint32)[:6].reshape(3, 2).T.tolist() == lanes


@pytest.mark.parametrize(
    "test", [dx.ks_test, dx.chi_square_test, dx.autocorrelation_test, dx.runs_test, dx.serial_test]
)
@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ([], "empty"),
        ([0.1, 0.2], "too short"),
        ([0.5] * 99, "constant"),
        ([0.5, np.nan] * 50, "NaN"),
    ],
)
def test_unusable_samples_get_a_clear_error(test, sample, message):
    with pytest.raises(ValueError, match=message):
        test(sample)
