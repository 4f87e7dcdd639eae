"""A replication that uses a failed draw has failed, and one that throws it away has not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import jaxvariate as jv
from tests.compiler.host import as_a_card

RNG = jv.MRG32k3a.from_seed(43)
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]
pytestmark = [pytest.mark.usefixtures("x32"), pytest.mark.filterwarnings("error")]


def slowing(rng):
    def turn(carry):
        t, x, rng = carry
        wait, rng = jv.Exponential(rate=2.5 - x).sample(rng)
        return t + wait, x + 1, rng

    return lax.while_loop(lambda carry: carry[0] < 100, turn, (0.0, 0, rng))[1]


def epidemic(rng):
    def day(_, state):
        well, ill, rng = state
        ill, rng = jv.Binomial(well, 6 * ill / 1000).sample(rng)
        return well - ill, ill, rng

    return lax.fori_loop(0, 10, day, (990, 10, rng))[0] < 500


def in_arithmetic(rng):
    rate, rng = jv.Normal(3, 1).sample(rng)
    return 1.5 * jv.Poisson(rate).sample(rng)[0]


def late(rng, p=0.8):
    def toss(i, state):
        heads, rng = jv.Bernoulli(p + 0.1 * i).sample(state[1])
        return state[0] + (heads == 1), rng

    return lax.fori_loop(0, 10, toss, (0, rng))[0]


@pytest.mark.parametrize(
    ("model", "report"),
    [
        (slowing, r"Exponential, at .*rate=2.5 - x.*: rate must be .*, got -0.5"),
        pytest.param(epidemic, r"Binomial, at .*6 \* ill.*: p must be .*, got 2", marks=in_ci),
        pytest.param(in_arithmetic, r"Poisson, at .*1.5 \* jv.*: rate must be", marks=in_ci),
        pytest.param(late, r"Bernoulli, at .*0.1 \* i.*: p must be", marks=in_ci),
    ],
)
def test_the_report_names_the_law_the_parameter_and_the_line(model, report):
    with pytest.warns(RuntimeWarning, match=report) as caught:
        estimate = jv.replicate(model, RNG, 10_000)[0]
    assert np.isnan(estimate.mean) and caught[0].filename == __file__
    assert f"rng.stream({estimate.first_nonfinite})" in str(caught[0].message)


def draws(rng):
    """Three counts, three gammas, and where they have failed."""
    rates, rng = jv.Normal(1, 1).sample(rng, 3)
    return jv.Poisson(rates).sample(rng)[0], jv.Gamma(rates).sample(rng)[0], rates < 0


def first_of(k, x, bad):
    return lax.scan(lambda total, y: (total + (y > 1), total), 0, x)[1][1]


# What a model does with its draws, and in which of them it then fails.
USES = {
    "a comparison": (lambda k, x, bad: x[0] > 1, [0]),
    "a cast": (lambda k, x, bad: x[1].astype(int), [1]),
    "an index": (lambda k, x, bad: jnp.arange(5.0)[k[2]], [2]),
    "a scatter": (lambda k, x, bad: jnp.zeros(4).at[k[0]].add(1).sum(), [0]),
    "an argmax": (lambda k, x, bad: x.argmax(), [0, 1, 2]),
    "a sort": (lambda k, x, bad: jnp.sort(k)[-1], [0, 1, 2]),
    "a branch": (lambda k, x, bad: lax.cond(k[1] > 0, lambda: 1, lambda: 2), [1]),
    "a scan": (first_of, [0]),
    "a loop's end": (
        lambda k, x, bad: lax.while_loop(lambda i: ~(i > x[0]), lambda i: i + 1, 0),
        [0],
    ),
    "a mapped loop": (
        lambda k, x, bad: jax.vmap(lambda n: lax.fori_loop(0, n, lambda _, y: y + 1, 0))(k)[1],
        [1],
    ),
    "a checkpoint": (lambda k, x, bad: jax.checkpoint(jax.jit(lambda x: x[::-1] > 0))(x)[0], [2]),
    "a parameter": (lambda k, x, bad: jv.Normal(k).log_prob(0.0)[1] > -2, [1]),
    "an unsigned result": (lambda k, x, bad: k[2].astype(np.uint8), [2]),
    "a where": (lambda k, x, bad: jnp.where(bad, 0, k + x).sum(), []),
    "a mask": (lambda k, x, bad: (~bad * k).sum() + (~bad & (x > 1)).sum(), []),
    "a test for NaN": (lambda k, x, bad: jnp.nansum(x), []),
    "a branch not taken": (lambda k, x, bad: lax.cond(bad[0], lambda: 0, lambda: k[0]), []),
    "an element written over": (lambda k, x, bad: k.at[1].set(0).sum(), [0, 2]),
    "nothing": (lambda k, x, bad: bad.sum(), []),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x in ("a scan", "a where") else in_ci) for x in USES]
)
def test_just_the_replications_that_use_a_failed_draw_fail(name):
    use, places = USES[name]
    failed = np.asarray(jax.vmap(draws)(RNG.stream(np.arange(300)))[2])[:, places].any(1)
    found = jv.replicate(lambda rng: use(*draws(rng)), RNG, 300, omit_nonfinite=True, keep=True)[0]
    assert (found.nonfinite, found.first_nonfinite) == (
        failed.sum(),
        [*np.flatnonzero(failed), -1][0],
    )
    assert_allclose(found.mean, found.values[~failed].mean(dtype=float), 1e-6)


def test_a_draw_that_is_thrown_away_gets_no_complaint():
    def model(rng, a):
        return jnp.where(a > 0, jv.Gamma(a).sample(rng)[0], 0)

    assert jv.replicate(model, RNG, 100, args=(-1.0,))[0].mean == 0


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, x: jv.Bernoulli(x).sample(rng, dtype=bool)[0],
        lambda rng, x: jv.Normal(0, x).sample_and_log_prob(rng)[0][1],
        lambda rng, x: jv.random.gamma(rng.key()[0], x),
        lambda rng, x: jv.PoissonProcess(x, 1, max_events=9).sample(rng)[0].count_at(0.5),
        lambda rng, x: jv.choice(3, rng, 2, replace=False, weights=jnp.array([x, 1, 1]))[0][0],
        lambda rng, x: jv.Compound(jv.Poisson(x), jv.Normal()).sample(rng)[0],
        lambda rng, x: jv.run_until(lambda r, s, t: ((x, s), r), 0, rng, 1)[0].events,
        lambda rng, x: jv.Normal().sample(rng.substream(x.astype(int)))[0],
        lambda rng, x: jv.quasi(lambda rng: jv.Gamma(x).sample(rng)[0] > 1, 8)(rng),
        lambda rng, x: (
            jv.replicate(lambda rng: jv.Gamma(x).sample(rng)[0] > 1, rng.fold_in(0), 8)[0].mean
        ),
    ],
)
def test_every_kind_of_draw(draw):
    def failures(x):
        return jv.replicate(lambda *given: draw(*given) > 0, RNG, 20, args=(x,))[0].nonfinite

    assert_array_equal(jax.jit(jax.vmap(failures))(jnp.array([0.5, -1])), [0, 20])


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_in_a_kernel_an_experiment_an_expectation_and_a_rare_event():
    wanted = jv.replicate(in_arithmetic, RNG, 5000, omit_nonfinite=True)[0]
    with as_a_card() as sources:
        found = jv.replicate(in_arithmetic, RNG, 5000, omit_nonfinite=True)[0]
    assert sources and found.nonfinite == wanted.nonfinite > 0
    with pytest.warns(RuntimeWarning, match=r"p=0.8.*Bernoulli"):
        result = jv.experiment(late, {"p": [0.05, 0.8]}, RNG, 50)[0]
    assert [x.nonfinite for x in result] == [0, 50]
    slope = jax.jit(jax.grad(lambda p: jv.expectation(late, RNG, 50, args=(p,))[0]))
    assert np.isnan(slope(0.8)) and np.isfinite(slope(0.05))
    with pytest.raises(ValueError, match="failed draw"):
        jv.rare_event(in_arithmetic, RNG, 40.0)


@pytest.mark.parametrize(
    "extra",
    [lambda: jv.Exponential().sample(RNG)[0], lambda: jax.random.exponential(jax.random.key(0))],
)
def test_numbers_that_no_replication_owns(extra):
    with pytest.warns(RuntimeWarning, match=r"test_failed_draws.py.*does not come from the model"):
        jv.replicate(lambda rng: jv.Normal().sample(rng)[0] + extra(), RNG, 10)


def test_replications_that_overlap_are_refused():
    with pytest.raises(ValueError, match="spawn"):
        jv.replicate(lambda rng: rng.stream(1).random()[0], RNG, 10)
