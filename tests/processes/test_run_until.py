"""`run_until` against exact chains."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import jaxvariate as jv
from tests.compiler.host import agree, as_a_card
from tests.fit import assert_fits, assert_mean

RNG, MARK = jv.MRG32k3a.from_seed(42), np.iinfo(np.int32).min
pytestmark = pytest.mark.usefixtures("x32")
slow = pytest.mark.slow
ROOM, TIMES = 6, np.array([2.0, 0.0, 0.5])


def birth_or_death(rng, size, t, birth, death):
    """A population with no room to grow past ROOM. At 0 it stays."""
    rates = jnp.array([birth * size * (size < ROOM), death * size])
    wait, rng = jv.Exponential(rate=rates.sum()).sample(rng)
    which, rng = jv.Categorical(rates).sample(rng)
    return (wait, size + 1 - 2 * which), rng


def population(rng, birth=1.5, death=1.0):
    return jv.run_until(birth_or_death, 2, rng, 3.0, times=TIMES, args=(birth, death))[0]


def exact(birth=1.5, death=1.0):
    """The chances of each size at a time, and the mean time spent in each by time 3."""
    sizes = np.arange(ROOM + 1)
    rates = np.diag(birth * sizes[:-1], 1) + np.diag(death * sizes[1:], -1)
    rates -= np.diag(rates.sum(1))
    both = np.block([[rates, np.eye(ROOM + 1)], [np.zeros((ROOM + 1, 2 * ROOM + 2))]])
    spent = linalg.expm(3 * both)[2, ROOM + 1 :]
    return lambda t: linalg.expm(t * rates)[2], spent @ sizes / 3, -spent @ np.diag(rates)


def test_a_birth_and_death_chain():
    runs = jv.replicate(population, RNG, 50_000, keep=True)[0].values
    chances, average, events = exact()
    for found, t in ((runs.state, 3), (runs.at[:, 0], 2), (runs.at[:, 2], 0.5)):
        assert_fits(found, stats.rv_discrete(values=(np.arange(ROOM + 1), chances(t)))())
    assert (runs.at[:, 1] == 2).all()
    assert_mean(np.stack([runs.average, runs.events], 1), np.array([average, events]))


def ticking(rng, count, t, waits):
    return (waits[jnp.minimum(count, len(waits) - 1)], count + 1), rng


def ticked(waits, horizon, **options):
    waits = jnp.asarray(waits + waits[-1:] * (4 - len(waits)), float)
    return jv.run_until(ticking, 0, RNG, horizon, args=(waits,), **options)[0]


@pytest.mark.parametrize(
    ("waits", "horizon", "events", "average"),
    [
        ([1], 3, 3, 1),
        ([1], 2.5, 2, 0.8),
        ([0.1], 1, 10, 4.5),
        ([1], 0, 0, 0),
        ([0, 0, 1], 0, 2, 2),
        ([1, 0, 0, 2], 2, 3, 1.5),
        ([1, np.inf], 4, 1, 0.75),
        ([1, 2, np.inf], np.inf, 2, 2),
    ],
)
def test_ties_waits_of_0_and_an_absorbing_state(waits, horizon, events, average):
    run = ticked(waits, horizon)
    assert (run.state, run.events, run.at.shape) == (events, events, (0,))
    assert_allclose(run.average, average, 1e-6)


def test_a_bad_wait_or_too_many_events_marks_the_run():
    assert ticked([1], 5, max_events=5).events == 5
    for waits, limit in (([1, np.nan], 9), ([1, -1], 9), ([1], 4), ([0], 1000)):
        run = ticked(waits, 5, max_events=limit, times=[0.5])
        assert (run.state, run.events, run.at[0]) == (MARK,) * 3 and np.isnan(run.average)


@slow
@pytest.mark.always_in_ci
def test_bad_arguments_are_refused_or_marked():
    for horizon, times in ((-1, ()), (np.nan, ()), (2, [3]), (2, [-1]), ([1, 2], ()), (2, 1)):
        with pytest.raises(ValueError, match=r"horizon|times"):
            ticked([1], horizon, times=times)
    traced = jax.jit(lambda horizon, times: ticked([1], horizon, times=times))
    assert traced(-1.0, np.ones(2)).events == MARK
    assert_array_equal(traced(2.0, np.array([3.0, 1.0])).at, [MARK, 1])
    for step, message in (
        (lambda rng, x, t: (1.0, x, rng), "must return"),
        (lambda rng, x, t: ((jnp.ones(2), x), rng), "one wait"),
        (lambda rng, x, t: ((1.0, jnp.ones(2)), rng), "shapes"),
    ):
        with pytest.raises(TypeError, match=message):
            jv.run_until(step, 0.0, RNG, 1)


@slow
@pytest.mark.always_in_ci
def test_a_pytree_whose_types_widen_the_time_and_a_key():
    def step(key, state, t):
        key, _ = jax.random.split(key)
        new = {"level": state["level"] + 0.5, "on": ~state["on"], "seen": state["seen"] * 0 + t}
        return (2, new), key

    state = {"level": 0, "on": False, "seen": np.zeros((1, 2))}
    run, key = jv.run_until(step, state, jax.random.key(1), 5, times=[4, 3])
    assert (run.state["level"], run.state["on"], key.shape) == (1, False, ())
    assert_allclose([run.average["level"], run.average["on"]], [0.4, 0.4], 1e-6)
    assert_array_equal(run.at["seen"], [[[2, 2]], [[0, 0]]])


@slow
@pytest.mark.always_in_ci
def test_a_hundred_million_events_with_x64_off():
    def arrival(rng, on, t):
        wait, rng = jv.Exponential(rate=1000).sample(rng)
        return (wait, 1 - on), rng

    run = jv.run_until(arrival, 0, RNG, 1e5)[0]
    # Each bound is 3.3 standard errors, for α = 0.001.
    assert abs(run.events - 10**8) < 3.3e4 and abs(run.average - 0.5) < 3.3 * 0.5e-4


@slow
@pytest.mark.always_in_ci
def test_vmap_packing_and_a_kernel_agree():
    streams = RNG.stream(np.arange(1200))
    wanted = jax.jit(jax.vmap(population))(streams)
    agree(population(streams[7]), jax.tree.map(lambda x: x[7], wanted))
    agree(jv.map_streams(population, streams), wanted)
    with as_a_card() as sources:
        agree(jv.map_streams(population, streams, method="one_kernel"), wanted)
    assert len(sources) == 1


@slow
@pytest.mark.always_in_ci
def test_the_gradient_of_an_expectation():
    def mean(theta, rng):
        return jv.expectation(lambda *x: population(*x).average, rng, 4000, args=(*theta,))[0]

    theta, steps = np.array([1.5, 1.0]), 1e-5 * np.eye(2)
    wanted = [(exact(*theta + h)[1] - exact(*theta - h)[1]) / 2e-5 for h in steps]
    slopes = jax.jit(jax.vmap(jax.grad(mean), (None, 0)))(theta, RNG.spawn(30)[0])
    assert_mean(np.asarray(slopes), np.array(wanted))


@slow
@pytest.mark.always_in_ci
def test_the_gradient_of_one_path():
    def average(wait):
        return jv.run_until(ticking, 0, RNG, 2.5, args=(wait[None],))[0].average

    # It is (wait + 2 (2.5 - 2 wait)) / 2.5.
    assert_allclose(jax.grad(average)(jnp.float32(1)), -1.2, 1e-6)


@slow
@pytest.mark.always_in_ci
def test_quasi_and_rare_event():
    points = jv.quasi(lambda rng: population(rng).average, 1024)
    estimate = jv.replicate(points, RNG, 32)[0]
    assert abs(estimate.mean - exact()[1]) < 3.7 * estimate.stderr < 0.03

    def arrivals(rng):
        def step(rng, count, t):
            wait, rng = jv.Exponential().sample(rng)
            return (wait, count + 1), rng

        run = jv.run_until(step, 0, rng, 4.0)[0]
        return run.events + run.average / 100

    rare = jv.rare_event(arrivals, RNG, 17.0, particles=1024)[0]
    assert abs(rare.mean - stats.poisson.sf(16, 4)) < 4.1 * rare.stderr < 0.5 * rare.mean
