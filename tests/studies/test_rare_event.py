"""`rare_event` against SciPy's tails. An estimate may be 4.5 errors out: α = 4e-4 for t(15)."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxvariate as jv
from jaxvariate.studies.running import memory
from tests.studies import models
from tests.studies.models import z

RNG = jv.MRG32k3a.from_seed(34)
slow = pytest.mark.slow


def largest_size(rng):
    return abs(jv.Normal().sample(rng, 5)[0]).max()


def highest_of_a_walk(rng):
    """It steps up with chance 0.3 until it falls below 0, so it is a gambler's ruin."""

    def step(carry):
        up, rng = jv.Bernoulli(0.3).sample(carry[2])
        place = carry[0] + 2 * up - 1
        return place, jnp.maximum(carry[1], place), rng

    return lax.while_loop(lambda carry: carry[0] >= 0, step, (0, 0, rng))[1]


KNOWN = {
    "the largest of five, past float32's usual reach": (largest_size, 6.5, 10 * stats.norm.sf(6.5)),
    "normals in a scan": (
        lambda rng: lax.scan(lambda rng, _: jv.Normal().sample(rng)[::-1], rng, length=25)[1].sum(),
        30,
        stats.norm.sf(6),
    ),
    "gammas": (lambda rng: jv.Gamma(0.5).sample(rng, 6)[0].sum(), 25, stats.gamma.sf(25, 3)),
    "counts": (lambda rng: jv.Poisson(2).sample(rng, 10)[0].sum(), 50, stats.poisson.sf(50, 20)),
    "a substream": (lambda rng: z(rng.substream(77)), 5.5, stats.norm.sf(5.5)),
    "folds": (models.folded_in_a_scan, 6 * 30, stats.chi2.sf(30, 1)),
    "children": (lambda rng: jax.vmap(z)(rng.spawn(4)[0]).sum(), 11, stats.norm.sf(5.5)),
    "a heavy tail": (lambda rng: jv.StudentT(3).sample(rng)[0], 300, stats.t.sf(300, 3)),
    "a beta": (lambda rng: -jv.Beta(2, 3).sample(rng)[0], -1e-4, stats.beta.cdf(1e-4, 2, 3)),
    "a process": (
        lambda rng: jv.PoissonProcess(2, 2, max_events=64).sample(rng)[0].count,
        18,
        stats.poisson.sf(18, 4),
    ),
    "an open loop": (highest_of_a_walk, 14, (7 / 3 - 1) / ((7 / 3) ** 16 - 1)),
    "a mixture": (
        lambda rng: jv.Mixture([1, 1], jv.Normal([0, 1])).sample(rng)[0],
        6,
        stats.norm.sf([6, 5]).mean(),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=() if i else pytest.mark.always_in_ci) for i, x in enumerate(KNOWN)],
)
def test_known_probabilities(name, x32):
    model, threshold, truth = KNOWN[name]
    # A count of arrivals rises only if all its gaps shrink. The default particles leave 9% there.
    options = {"particles": 8192} if name == "a process" else {}
    estimate, later = jv.rare_event(model, RNG, threshold, **options)
    assert abs(estimate.mean - truth) < 4.5 * estimate.stderr < 4.5 * 0.08 * truth
    assert estimate.n == 16 and later.to_state() == RNG.stream(16).to_state()


@slow
@pytest.mark.parametrize("model", [x for x in models.MEANS if x is not models.choices])
def test_it_agrees_with_plain_replication_on_any_model(model):
    values = jv.replicate(model, RNG, 200_000, keep=True)[0].values
    threshold = np.quantile(values[values < values.max()], 0.998)
    plain = jv.Estimate.from_values(values > threshold)
    rare, _ = jv.rare_event(model, RNG.stream(10**6), threshold, particles=256)
    assert abs(rare.mean - plain.mean) < 4.5 * np.hypot(rare.stderr, plain.stderr)


@slow
@pytest.mark.always_in_ci
def test_intervals_cover():
    """200 repeats of 8. A true coverage of 95% is seen below 90% with a probability of 1e-3."""
    truth = 1 - (1 - 2 * stats.norm.sf(4.5)) ** 5
    values = jv.rare_event(largest_size, RNG, 4.5, particles=500, repeats=1600)[0].values
    low, high = jv.Estimate.from_values(values.reshape(8, 200)).interval()
    assert np.mean((low < truth) & (truth < high)) >= 0.9
    assert abs(values.mean() - truth) < 4.5 * stats.sem(values)


def shifted(rng, shift):
    return shift + rng.random()[0]


def test_common_certain_and_impossible_events(capsys):
    def find(threshold, shift=0.0, **options):
        return jv.rare_event(shifted, RNG, threshold, args=(shift,), particles=200, **options)[0]

    low, high = find(0.001, progress=True).interval(0.999)
    assert low < 0.999 < high and "100%" in capsys.readouterr().err
    assert find(-1).interval() == pytest.approx((0.025 ** (1 / 3200), 1))
    with pytest.raises(
        ValueError, match="could not reach the threshold 2: the greatest result was 1,"
    ):
        find(2, repeats=2)
    with pytest.raises(ValueError, match="gave NaN"):
        find(0.5, np.nan)


@slow
def test_it_never_gives_a_confident_zero():
    with pytest.raises(ValueError, match="no lead"):
        jv.rare_event(lambda rng: z(rng) > 6, RNG, 0.5)
    with pytest.raises(ValueError, match="below 1e-40"):
        jv.rare_event(lambda rng: jv.Normal().sample(rng, 50)[0].sum(), RNG, 1000, particles=256)
    low, high = jv.rare_event(lambda rng: z(rng) > 3.5, RNG, 0.5)[0].interval(0.999)
    assert 0 < low < stats.norm.sf(3.5) < high
    with pytest.warns(RuntimeWarning, match="did not reach"):
        jv.rare_event(lambda rng: jnp.floor(z(rng) / 2), RNG, 1.5, particles=500)


@slow
def test_a_draw_from_a_key_is_right_until_the_particles_stop_moving():
    def keyed(rng):
        return jax.random.normal(rng.key()[0])

    estimate, _ = jv.rare_event(keyed, jax.random.key(1), 2.0)
    assert abs(estimate.mean - stats.norm.sf(2)) < 4.5 * estimate.stderr
    with pytest.warns(RuntimeWarning, match="stopped moving"):
        jv.rare_event(keyed, RNG, 3.7, repeats=4)
    with pytest.raises(ValueError, match="stopped moving"):
        jv.rare_event(keyed, RNG, 6.0, repeats=2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.rare_event(z, RNG, 3, particles=5), ValueError, "particles"),
        (lambda: jv.rare_event(z, RNG, 3, repeats=1), ValueError, "repeats"),
        (lambda: jv.rare_event(z, RNG, np.nan), ValueError, "threshold"),
        (lambda: jv.rare_event(z, RNG, [1, 2]), ValueError, "threshold"),
        (lambda: jv.rare_event(lambda rng: rng.random(2)[0], RNG, 1), ValueError, "one number"),
        (lambda: jax.jit(lambda: jv.rare_event(z, RNG, 3))(), TypeError, "inside jit"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_result_that_ties_with_the_threshold_does_not_pass_it(x32):
    share = jv.rare_event(lambda rng: jv.Binomial(100, 0.1).sample(rng)[0] / 100, RNG, 0.28)[0]
    assert abs(share.mean - stats.binom.sf(28, 100, 0.1)) < 4.1 * share.stderr < 0.2 * share.mean
    losses = jv.Categorical([0.99, 0.00999, 1e-5], values=[0, 0.1, 0.2])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        low, high = jv.rare_event(lambda rng: losses.sample(rng)[0], RNG, 0.1)[0].interval(0.999)
    assert low < 1e-5 < high < 1e-4


def _two_ways(rng):
    z = jv.Normal().sample(rng, 2)[0]
    return jnp.maximum(z[0] - 6.5, 10 * (z[1] - 5.5))


def _with_a_fault(rng):
    load, rng = jv.Normal(100, 10).sample(rng)
    return load + 100 * jv.Bernoulli(1e-7).sample(rng)[0] - 160


def _two_inputs_among_many(rng):
    z = jv.Normal().sample(rng, 20)[0]
    return jnp.maximum(z[0] - 6.5, 30 * (jnp.minimum(z[3], z[7]) - 3.7))


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("model", [_two_ways, _with_a_fault, _two_inputs_among_many])
def test_a_second_way_to_fail(model, x32):
    with pytest.raises(ValueError, match="missed a way"):
        jv.rare_event(model, RNG, 0.0, repeats=4)


def test_too_many_particles_are_refused_at_once(x32, monkeypatch):
    monkeypatch.setattr(memory, "_room", lambda: 64e9)
    with pytest.raises(ValueError, match="fewer particles"):
        jv.rare_event(lambda rng: rng.random(4000)[0].sum(), RNG, 2200, particles=2**21)
