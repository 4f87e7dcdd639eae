import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvariate as jv
from tests import oracles
from tests.fit import assert_count, assert_fits, assert_mean, assert_uncorrelated

RNG = jv.MRG32k3a.from_seed(10)
PATHS = 20_000
Varying = jv.NonhomogeneousPoissonProcess
# Mean minutes between arrivals in successive hours.
HOURLY = jv.PiecewiseRate.from_mean_gaps(60 * np.arange(10), [15, 12, 7, 5, 8, 10, 15, 20, 20])


def wave(t):
    return 3 + 2 * jnp.sin(t)


def wave_total(t):
    return 3 * t + 2 - 2 * np.cos(t)


def steps_total(t):
    return np.interp(t, [0, 2, 5, 10], [0, 8, 8, 18])


def tent_total(t):
    phase = t % 4
    return 12 * (t // 4) + np.where(phase < 1, 3 * phase**2, 12 - (4 - phase) ** 2)


def steps():
    return jv.PiecewiseRate([0, 2, 5, 10], [4, 0, 2])


def tent():
    return jv.PiecewiseRate([0, 1, 4], [0, 6, 0], linear=True, periodic=True)


CASES = {
    "constant": (lambda **k: jv.PoissonProcess(2.5, 10, **k), lambda t: 2.5 * t),
    "steps-inversion": (lambda **k: Varying(steps(), 10, **k), steps_total),
    "periodic linear-inversion": (lambda **k: Varying(tent(), 10, **k), tent_total),
    "function-inversion": (lambda **k: Varying(wave, 10, **k), wave_total),
    "function-thinning": (lambda **k: Varying(wave, 10, rate_bound=5, **k), wave_total),
    "piecewise bound-thinning": (
        lambda **k: Varying(
            tent(), 10, rate_bound=jv.PiecewiseRate([0, 3, 4], [6, 2], periodic=True), **k
        ),
        tent_total,
    ),
}


def _marks(name):
    quick = name in ("constant", "steps-inversion", "function-thinning")
    return [pytest.mark.xdist_group(name), *([] if quick else [pytest.mark.slow])]


@pytest.fixture(params=[pytest.param(name, marks=_marks(name)) for name in CASES])
def case(request):
    return CASES[request.param]


def test_exact_counts_increments_and_rescaled_times(case, x64):
    build, total = case
    process = build()
    assert stats.poisson.sf(process.max_events, total(10.0)) < 1e-12
    assert process.mean() == pytest.approx(total(10.0), rel=1e-6)
    paths, _ = process.sample(RNG, PATHS)
    times, count = np.asarray(paths.times, float), np.asarray(paths.count)
    assert_array_equal(times, np.sort(times))
    assert_array_equal(count, (times <= 10).sum(1))
    assert not paths.overflowed.any()
    assert_fits(count, stats.poisson(total(10.0)))
    early, late = np.asarray(paths.bin_counts([0, 1.5, 7])).T
    assert_fits(late, stats.poisson(total(7.0) - total(1.5)))
    assert_uncorrelated(early, late)
    # Time rescaling. A path has under three events with probability below 3e-6.
    gaps = np.diff(total(times[count >= 3, :3]), prepend=0)
    assert_fits(gaps, stats.expon())
    assert_fits(total(times[times <= 10]) / total(10.0), stats.uniform())


@pytest.mark.slow
def test_position_decides_the_path(case):
    build, _ = case
    whole, end = build().sample(RNG, PATHS)
    assert end.to_state() == oracles.mrg32k3a_jump(RNG.to_state(), PATHS * 2**32)
    draw = jax.jit(jax.vmap(lambda process, rng: process.sample(rng)[0], (None, 0)))
    cramped = draw(build(max_events=22), RNG.advance(2**32 * np.arange(40)))
    assert_allclose(cramped.times, whole.times[:40, :22], 1e-12)
    assert_array_equal(cramped.overflowed, whole.count[:40] > 22)
    assert_array_equal(cramped.count, np.minimum(whole.count[:40], 22))


@pytest.mark.slow
def test_lowers_for_cuda(case, x32):
    draw = jax.jit(lambda process, rng: process.sample(rng, 100))
    assert (
        "callback(" not in jax.export.export(draw, platforms=["cuda"])(case[0](), RNG).mlir_module()
    )


@pytest.mark.slow
def test_next_arrival_in_a_scan(case, x32):
    process, total = case[0](), case[1]

    def path(rng):
        def step(carry, _):
            carry = process.next_arrival(carry[1], carry[0])
            return carry, carry[0]

        return jax.lax.scan(step, (jnp.float32(0.5), rng), length=2)[1]

    times = np.asarray(jax.vmap(path)(RNG.stream(np.arange(5000))), float)
    assert_fits(np.diff(total(times), prepend=total(0.5)), stats.expon())


def test_the_worked_thinning_case(x64):
    rng = jv.Replay([0.2130, 0.8830, 0.5530, 0.0240, 1e-3, 0.5])
    times, later = Varying(HOURLY, 540).first(rng, 1, method="thinning")
    assert times[0] == pytest.approx(10.694, abs=5e-4)
    assert later.random()[0] == pytest.approx(1e-3)
    path, later = Varying(HOURLY, 20).sample(rng, method="thinning")
    assert path.to_ragged() == pytest.approx([10.694], abs=5e-4)
    assert later.random()[0] == 0.5
    with pytest.raises(ValueError, match="ran out"):
        Varying(HOURLY, 540).sample(rng, method="thinning")


def test_sequential_generators_give_each_path_the_next_numbers():
    gaps = np.array([1, 2, 9, 3, 9])
    paths, _ = jv.PoissonProcess(1, 5).sample(jv.Replay(-np.expm1(-gaps)), 2)
    assert [path.round(9).tolist() for path in paths.to_ragged()] == [[1, 3], [3]]


def test_thinning_judges_a_candidate_at_its_own_time(x64):
    process = Varying(lambda t: jnp.where(t < 420, 0.0015, 0.005), 480, rate_bound=0.005)
    assert_mean(process.sample(RNG, PATHS)[0].bin_counts([420, 480]), 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("rates", [(1.0, 4.0), (4.0, 1.0)])
def test_a_bound_that_steps_with_the_rate_is_not_broken_by_rounding(rates, x32):
    # Near 2^20, float32 times are an eighth apart, so many candidates round across the step.
    step = 2.0**20
    bound = jv.PiecewiseRate([0, step - 4, step, step + 4], [0, *rates])
    process = Varying(
        lambda t: jnp.where(t <= step - 4, 0, jnp.where(t < step, *rates)),
        step + 4,
        rate_bound=bound,
    )
    assert process.sample(RNG, 1000)[0].count.min() > 0


@pytest.mark.smoke
def test_gaps_are_memoryless_and_first_ignores_no_event():
    times, _ = jv.PoissonProcess(2, np.inf).first(jax.random.key(1), 50, 2000)
    gaps = np.diff(times, prepend=0)
    assert_fits(gaps[gaps > 0.4] - 0.4, stats.expon(0, 0.5))
    assert jv.PoissonProcess(2, 1).next_arrival(RNG, [1, np.inf])[0].tolist() == [np.inf] * 2


@pytest.mark.slow
def test_merging_splitting_and_conditioning(x32):
    # At 50 a second: 150 in 3 s, 47.5 a second in the larger part, and a third of 1000 in 10 s.
    paths, rng = jv.PoissonProcess(50, 3).sample(RNG, 5000)
    assert_mean(paths.count, 150)
    (small, large), rng = paths.split(rng, [0.05, 0.95])
    assert_fits(large.count_at(1), stats.poisson(47.5))
    assert_uncorrelated(small.count, large.count)
    assert_array_equal(small.merge(large).times[:, : paths.times.shape[1]], paths.times)
    other, rng = jv.PoissonProcess(25, 3).sample(rng, 5000)
    both = paths.merge(other)
    assert_fits(both.count, stats.poisson(225))
    assert_array_equal((both.source == 1).sum(1), other.count)
    assert_count((both.source[:, 0] == 1).sum(), 5000, 1 / 3)
    (part, _), _ = both.split(rng, [1, 1])
    assert_array_equal((part.source >= 0).sum(1), part.count)
    fixed, _ = jv.PoissonProcess(50, 30).given_count(rng, 1000, 3000)
    assert (fixed.count == 1000).all()
    assert_fits(fixed.count_at(10), stats.binom(1000, 1 / 3))


def test_marks_and_compound_sums():
    paths, rng = jv.PoissonProcess(3, 2).sample(RNG, PATHS)
    claims, _ = paths.marks(rng, jv.Exponential(scale=5))
    total = paths.compound_sum(claims)
    assert_mean(
        np.stack([total, (total - 30) ** 2, paths.compound_sum(claims, 1)], 1), [30, 300, 15]
    )
    assert_allclose(paths.gaps()[0, : paths.count[0]], np.diff(paths.to_ragged()[0], prepend=0))


def test_an_overflow_is_never_hidden():
    paths, _ = jv.PoissonProcess(10, 10, max_events=5).sample(RNG, 2)
    assert paths.overflowed.all()
    assert paths.count_at([0, 10]).tolist() == [[0, -(2**63)]] * 2
    assert np.isnan(paths.compound_sum(jnp.ones((2, 5)))).all()
    merged = paths.merge(jv.PoissonProcess(10, 10).sample(RNG.stream(1), 2)[0])
    assert merged.overflowed.all()
    assert_array_equal(np.where(merged.times < np.inf, merged.times, 0).max(1), paths.times[:, -1])
    with pytest.warns(RuntimeWarning, match="2 paths overflowed"):
        paths.to_ragged()


@pytest.mark.parametrize("thinned", [False, True])
def test_a_million_events_stay_sorted_and_accurate_in_float32(thinned):
    def times():
        process = Varying(jv.PiecewiseRate([0, 1000], [1000]), 1000)
        return process.sample(RNG, method="thinning" if thinned else None)[0].to_ragged()

    with jax.enable_x64(False):
        narrow = times()
    assert (np.diff(narrow) >= 0).all()
    u = np.asarray(jv.Uniform().sample(RNG, len(narrow))[0], np.longdouble)
    assert_allclose(narrow, np.cumsum(-np.log(u if thinned else 1 - u)) / 1000, 1e-7)


@pytest.mark.slow
def test_zero_rates_and_rates_for_each_path():
    paths, _ = jv.PoissonProcess([0, 1, 20], 2).sample(RNG, 3000)
    assert_mean(paths.count, [0, 2, 40])
    nothing = Varying(jv.PiecewiseRate([0, 1], [0], periodic=True), 5)
    assert [nothing.sample(RNG, method=m)[0].count for m in nothing.methods] == [0, 0]
    assert jv.PoissonProcess(1, 2).sample(RNG, (0, 2))[0].count.shape == (0, 2)


def test_a_table_from_observed_arrivals():
    paths, _ = Varying(steps(), 10).sample(RNG, PATHS)
    fitted = jv.PiecewiseRate.from_arrivals([0, 2, 5, 10], paths)
    assert_allclose(fitted.rates, [4, 0, 2], 0.02)
    assert_allclose(
        jv.PiecewiseRate.from_arrivals([0, 2, 5, 10], paths.to_ragged()).rates, fitted.rates
    )
    assert jv.PiecewiseRate.from_arrivals([0, 2, 3], [0.5, 1, 2.5]).rates.tolist() == [1, 1]


@given(st.floats(0, 50))
def test_a_table_gives_its_rate_and_integral(t):
    assert tent().cumulative(t) == pytest.approx(tent_total(t), abs=1e-12)
    assert tent()(t) == pytest.approx(np.interp(t % 4, [0, 1, 4], [0, 6, 0]), abs=1e-12)


@pytest.mark.parametrize(
    "build",
    [
        lambda r: jv.PoissonProcess(r[0] + r[1], 10, max_events=7),
        lambda r: Varying(jv.PiecewiseRate([0, 1, 2, 10], [r[0], 0, r[1]]), 10, max_events=7),
        lambda r: Varying(jv.PiecewiseRate([0, 2], r, linear=True, periodic=True), 3, max_events=7),
        lambda r: Varying(lambda t: r[0] + r[1] * jnp.sin(t) ** 2, 10, max_events=7),
    ],
    ids=["constant", "steps", "linear", "function"],
)
@pytest.mark.slow
def test_gradient_of_the_times(build):
    @jax.jit
    def total(rates):
        times = build(rates).sample(RNG, 3)[0].times
        return jnp.where(times < jnp.inf, times, 0).sum()

    rates = np.array([1.5, 2.0])
    wanted = [(total(rates + h) - total(rates - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(jax.grad(total)(rates), wanted, 1e-6)


@pytest.mark.slow
def test_faults_under_tracing_mark_only_their_own_paths():
    def count(shift, bound, horizon):
        thinned = Varying(lambda t: wave(t) + shift, horizon, rate_bound=bound, max_events=99)
        table = Varying(steps(), horizon, max_events=99)
        return thinned.sample(RNG)[0].count, table.sample(RNG)[0].times[0]

    arguments = np.array([[0, 5, 10], [0, 3, 10], [-3, 5, 10], [np.nan, 5, 10], [0, 5, 11]]).T
    counts, times = jax.vmap(count)(*arguments)
    assert (counts < 0).tolist() == [False, True, True, True, False]
    assert np.isnan(times).tolist() == [False, False, False, False, True]


@pytest.mark.parametrize("bound", [None, 5])
def test_memory_stays_within_three_times_the_output(bound, on_a_cpu):
    process = jv.PoissonProcess(1, 1000) if bound is None else Varying(wave, 333, rate_bound=bound)
    memory = (
        jax.jit(lambda p, rng: p.sample(rng, 10_000))
        .lower(process, RNG)
        .compile()
        .memory_analysis()
    )
    assert memory.temp_size_in_bytes < 2 * memory.output_size_in_bytes


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: Varying(wave, 10, rate_bound=4).sample(RNG),
            ValueError,
            r"at most rate_bound, 4.0, but at t = ",
        ),
        (lambda: Varying(jnp.sin, 10), ValueError, r"non-negative, but at t = 3.14"),
        (lambda: Varying(lambda t: jnp.sqrt(2 - t), 10), ValueError, "it is nan"),
        (lambda: Varying(steps(), 11), ValueError, "horizon must be within the table"),
        (
            lambda: Varying(wave, 10).sample(RNG, method="thinning"),
            ValueError,
            "needs a rate_bound",
        ),
        (lambda: Varying(3.0, 10), TypeError, "rate must be a function"),
        (lambda: jv.PoissonProcess(-1, 10), ValueError, "rate must be finite and non-negative"),
        (lambda: jv.PoissonProcess(1e9, 10), ValueError, "mean count must be at most"),
        (lambda: jv.PoissonProcess(0, 1).given_count(RNG, 3), ValueError, "mean count must be pos"),
        (
            lambda: jax.jit(lambda r: jv.PoissonProcess(r, 1).sample(RNG))(1.0),
            ValueError,
            "give max_events",
        ),
        (lambda: jv.PiecewiseRate([1, 2], [1]), ValueError, r"edges\[0\] must be 0"),
        (lambda: jv.PiecewiseRate([0, 2], [1, 1]), ValueError, "vector of 3 numbers"),
        (
            lambda: jax.grad(lambda b: Varying(wave, 1, rate_bound=b).first(RNG, 1)[0][0])(6.0),
            TypeError,
            "method='inversion'",
        ),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
