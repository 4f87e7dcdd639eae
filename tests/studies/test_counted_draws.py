"""Inside `expectation`, every draw is counted or refused, wherever and however it is made."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxvariate as jv
from jaxvariate import extend, random

from ..samplers import ROWS
from .test_expectation import until_success
from .unbiased import RNG, assert_unbiased, by_differences, slopes

pytestmark = pytest.mark.usefixtures("x32")


def cases(table, *quick):
    """All but the quick ones are slow."""
    return pytest.mark.parametrize(
        "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in quick)) for x in table]
    )


def coin(rng, p):
    return jv.Bernoulli(p).sample(rng)[0]


jitted_coin = jax.jit(coin)


def branch(rng, p):
    """The branch that is not taken would read the state that the last draw reads."""
    first, rng = jv.Bernoulli(0.5).sample(rng)
    second, rng = lax.cond(first, jv.Bernoulli(p).sample, lambda rng: (0, rng), rng)
    return second + coin(rng, p)


def loop_then_draw(rng, p):
    count, rng = until_success(rng, p)
    return count + coin(rng, p)


def mapped(model, count=3):
    return lambda rng, p: jax.vmap(model, (0, None))(rng.spawn(count)[0], p).sum()


def ragged(rng, p):
    def member(rng, turns):
        return lax.fori_loop(0, turns, lambda i, total: total + coin(rng.fold_in(i), p), 0)

    return jax.vmap(member)(rng.spawn(2)[0], jnp.array([1, 3])).sum()


def with_own_gradient(rng, p):
    return jax.grad(jax.checkpoint(lambda x: jnp.sin(x * coin(rng, p))))(0.0)


def with_a_ref(rng, p):
    total = jax.new_ref(0)

    def step(i, _):
        total[...] += coin(rng.fold_in(i), p)

    lax.fori_loop(0, 2, step, None)
    return total[...]


@jax.custom_vjp
def doubled(x):
    return 2 * x


doubled.defvjp(lambda x: (2 * x, None), lambda _, slope: (2 * slope,))


def patched(rng, p):
    with jv.patch_jax_random():
        return jax.random.poisson(rng.key()[0], p)


# A model of p, and its exact mean.
PLACES = {
    "jitted before": (
        lambda rng, p: jitted_coin(rng.fold_in(0), 0.5) * 0 + jitted_coin(rng, p),
        lambda p: p,
    ),
    "checkpoint": (jax.checkpoint(coin), lambda p: p),
    "cond": (branch, lambda p: 1.5 * p),
    "vmap": (mapped(coin), lambda p: 3 * p),
    "vmap of cond": (mapped(branch), lambda p: 4.5 * p),
    "vmap of while": (mapped(loop_then_draw), lambda p: 3 / p + 3 * p),
    "vmap of vmap of while": (mapped(mapped(loop_then_draw, 2), 2), lambda p: 4 / p + 4 * p),
    "vmap of ragged loops": (mapped(ragged), lambda p: 12 * p),
    "scan of while": (
        lambda rng, p: lax.map(lambda r: until_success(r, p)[0], rng.spawn(2)[0]).sum(),
        lambda p: 2 / p,
    ),
    "other generators": (
        lambda rng, p: sum(
            coin(other, p)
            for other in (rng, rng.substream(1), rng.fold_in(1), rng.spawn(1)[0][0], rng.key()[0])
        ),
        lambda p: 5 * p,
    ),
    "a study with padding": (
        lambda rng, p: jv.replicate(coin, rng.fold_in(0), 5, args=(p,), batch_size=3)[0].mean ** 2,
        lambda p: p * p + p * (1 - p) / 5,
    ),
    "another expectation": (
        lambda rng, p: jv.expectation(coin, rng.fold_in(0), 2, args=(p,))[0] ** 2,
        lambda p: p * p + p * (1 - p) / 2,
    ),
    "the score function": (
        lambda rng, p: jv.score_function(lambda x: x, jv.Bernoulli(p), rng, 2)[0] ** 2,
        lambda p: p * p + p * (1 - p) / 2,
    ),
    "the model's own gradient": (with_own_gradient, lambda p: p),
    "a ref": (with_a_ref, lambda p: 2 * p),
    "after a custom_vjp": (lambda rng, p: coin(rng, doubled(p)), lambda p: 2 * p),
    "the patch": (patched, lambda p: p),
}


def drop_in(function):
    return lambda rng, p: function(rng.key()[0], p)


def bell(p):
    return jv.AcceptReject(lambda x, p: -(x**2) / p, jv.Normal(), 3.0, args=(p,))


def table(p):
    return jv.PiecewiseRate([0, 1, 2, 3], jnp.stack([p, 0, 3 * p]))


def sloping(p, **options):
    return jv.NonhomogeneousPoissonProcess(lambda t: 2 * p * t, 2, max_events=15, **options)


def overflowing(rng, p):
    paths = jv.PoissonProcess(p, 6, max_events=2).sample(rng)[0]
    return paths.count + 3 * paths.overflowed


def arrivals_in_a_scan(rng, p):
    def step(carry, _):
        t, rng = jv.PoissonProcess(p, 3).next_arrival(carry[1], carry[0])
        return (t, rng), t < np.inf

    return lax.scan(step, (0.0, rng), length=3)[1].sum()


def split_and_marked(rng, p):
    paths, rng = jv.PoissonProcess(2, 1, max_events=15).sample(rng)
    (part, _), rng = paths.split(rng, [p, 1 - p])
    return part.compound_sum(part.marks(rng, jv.Bernoulli(p))[0])


def weights(p):
    return jnp.stack([p, 0.2, 0, 0.8 - p])


def second_is_first_item(p):
    return 0.2 * p / 0.8 + (0.8 - p) * p / (0.2 + p)


class Lomax(jv.Univariate):
    alpha: jax.Array = extend.parameter(extend.positive)
    start: jax.Array = extend.parameter(extend.finite, default=0.0)

    def _support(self):
        return self.start, jnp.inf

    def _quantile(self, u):
        return self.start + jnp.expm1(-u.log_q() / self.alpha)

    def _log_density(self, x):
        return jnp.log(self.alpha) - (self.alpha + 1) * jnp.log1p(x - self.start)


def above(law, level, **options):
    return lambda rng, p: law(p).sample(rng, **options)[0] > level


SOURCES = {
    "a user's law": (above(Lomax, 1), lambda p: 2**-p),
    "a named method": (
        above(jv.Normal, 1, method="box_muller"),
        lambda p: stats.norm.sf(1, p),
    ),
    "half floats": (
        above(lambda p: jv.Normal(100 + p, 0.2), 100, dtype=jnp.bfloat16),
        lambda p: stats.norm.sf(0.25, p, 0.2),
    ),
    "logs": (
        lambda rng, p: jv.Gamma(p / 30).sample_log(rng)[0] > -100,
        lambda p: stats.gamma.sf(np.exp(-100), p / 30),
    ),
    "log densities": (
        lambda rng, p: jv.Normal(1, p).sample_and_log_prob(rng)[0][1],
        lambda p: -stats.norm.entropy(1, p),
    ),
    "a map with no inverse": (
        above(lambda p: jv.Transformed(jv.Normal(p), jnp.tanh), 0),
        stats.norm.cdf,
    ),
    "an unnormalised density": (above(bell, 0.3), lambda p: stats.norm.sf(0.3, 0, (p / 2) ** 0.5)),
    "a process": (
        lambda rng, p: jv.PoissonProcess(p, 3, max_events=15).sample(rng, 2)[0].count.sum(),
        lambda p: 6 * p,
    ),
    "a batch of processes": (
        lambda rng, p: (
            jv.PoissonProcess(p * np.arange(3), 1, max_events=15).sample(rng, 2)[0].count.sum()
        ),
        lambda p: 6 * p,
    ),
    "an overflow": (
        overflowing,
        lambda p: stats.poisson.sf([0, 1, 2], 6 * p) @ [1, 1, 3],
    ),
    "a rate table": (
        lambda rng, p: (
            jv.NonhomogeneousPoissonProcess(table(p), 2.5, max_events=15).sample(rng)[0].count
        ),
        lambda p: 2.5 * p,
    ),
    "a rate function": (lambda rng, p: sloping(p).sample(rng)[0].count_at(1), lambda p: p),
    "thinning": (lambda rng, p: sloping(p, rate_bound=2).sample(rng)[0].count, lambda p: 4 * p),
    "first arrivals": (
        lambda rng, p: jv.PoissonProcess(p, np.inf).first(rng, 2)[0][1] < 4,
        lambda p: stats.poisson.sf(1, 4 * p),
    ),
    "the next arrival": (
        lambda rng, p: jv.PoissonProcess(p, 3).next_arrival(rng, 1)[0] == np.inf,
        lambda p: np.exp(-2 * p),
    ),
    "arrivals past the horizon": (
        arrivals_in_a_scan,
        lambda p: stats.poisson.sf([0, 1, 2], 3 * p).sum(),
    ),
    "an endless path": (
        lambda rng, p: jv.PoissonProcess(p, np.inf, max_events=2).sample(rng)[0].times[1] < 4,
        lambda p: stats.poisson.sf(1, 4 * p),
    ),
    "a law in NumPyro": (
        drop_in(lambda key, p: jv.to_numpyro(jv.Poisson(p)).sample(key)),
        lambda p: p,
    ),
    "a given count": (
        lambda rng, p: (
            jv.NonhomogeneousPoissonProcess(jv.PiecewiseRate([0, 1, 2], [p, 1]), 2)
            .given_count(rng, 3)[0]
            .count_at(1)
        ),
        lambda p: 3 * p / (1 + p),
    ),
    "splits and marks": (split_and_marked, lambda p: 2 * p * p),
    "choice": (lambda rng, p: jv.choice(4, rng, weights=weights(p))[0] == 0, lambda p: p),
    "choice without replacement": (
        lambda rng, p: jv.choice(4, rng, 3, replace=False, weights=weights(p))[0][1] == 0,
        second_is_first_item,
    ),
    "resampling": (
        lambda rng, p: (
            jv.resample(jv.Categorical(weights(p)), rng, 3, method="multinomial")[0] == 0
        ).all(),
        lambda p: p**3,
    ),
    "permutation": (
        lambda rng, p: jv.permutation(weights(p) ** 2, rng)[0][0],
        lambda p: p * p / 2 - 0.4 * p,
    ),
    "random.bernoulli": (drop_in(random.bernoulli), lambda p: p),
    "random.poisson": (drop_in(random.poisson), lambda p: p),
    "random.binomial": (drop_in(lambda key, p: random.binomial(key, 4, p)), lambda p: 4 * p),
    "random.geometric": (drop_in(random.geometric), lambda p: 1 / p),
    "random.multinomial": (
        drop_in(lambda key, p: random.multinomial(key, 4, weights(p))[0]),
        lambda p: 4 * p,
    ),
    "random.categorical": (
        drop_in(lambda key, p: random.categorical(key, jnp.stack([0, p, -np.inf]))),
        lambda p: 1 / (1 + np.exp(-p)),
    ),
    "random.categorical without replacement": (
        drop_in(
            lambda key, p: (
                random.categorical(
                    key, jnp.log(jnp.stack([p, 0.2, 0.8 - p])[None]), shape=(3, 1), replace=False
                )[1, 0]
                == 0
            )
        ),
        second_is_first_item,
    ),
    "random.choice": (
        drop_in(lambda key, p: random.choice(key, 4, p=weights(p)) == 0),
        lambda p: p,
    ),
    "random.gamma": (
        drop_in(lambda key, p: random.gamma(key, p) > 1),
        lambda p: stats.gamma.sf(1, p),
    ),
    "random.double_sided_maxwell": (
        drop_in(lambda key, p: random.double_sided_maxwell(key, p, p) > 1),
        lambda p: stats.maxwell.sf(1 / p - 1) / 2,
    ),
}


@cases(PLACES | SOURCES, "jitted before", "random.bernoulli")
def test_it_is_counted(name):
    if name == "a ref" and jax.__version_info__ < (0, 11):
        pytest.skip("JAX 0.10 fails in its own rule for a ref inside this loop.")
    model, mean = (PLACES | SOURCES)[name]
    jitted_coin(RNG, 0.5)
    found = slopes(lambda rng, theta: model(rng, theta[0]), [0.3])
    assert_unbiased(found, by_differences(lambda theta: mean(theta[0]), [0.3]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a process", "thinning", "choice", "log densities", "cond"])
def test_it_is_counted_with_pathwise_too(name):
    model, mean = (PLACES | SOURCES)[name]
    found = slopes(lambda rng, theta: model(rng, theta[0]), [0.3], pathwise=True)
    assert_unbiased(found, by_differences(lambda theta: mean(theta[0]), [0.3]))


# What the refusal says. In each row of the first group, the first parameter moves the support.
REFUSED_LAWS = dict.fromkeys(
    [
        *("Uniform", "Triangular", "DiscreteUniform", "Empirical", "InterpolatedEmpirical"),
        *("Truncated", "Hypergeometric", "MultivariateHypergeometric", "UniformBall"),
    ],
    "moves the support",
) | dict.fromkeys(["AcceptReject2d", "Stable"], "density")
# What the Multinomial row looks at does not move, and its twin covers the same code.
COUNTED_ROWS = [x for x in ROWS if x.parameters and not x.method and x.name != "Multinomial"]


@pytest.mark.slow
@pytest.mark.parametrize("row", COUNTED_ROWS, ids=str)
def test_every_law_is_counted_or_says_why_not(row):
    """By the chance of a low value, as the law's first parameter moves."""
    if row.name == "LogConcave" and jax.__version_info__ < (0, 11):
        pytest.skip(
            "On JAX 0.10 its density is integrated for each replication, in too much memory."
        )
    first, *others = row.parameters
    level = float(row.truth.ppf(0.3))

    def model(rng, theta):
        return row.project(row.build(theta[0], *others).sample(rng)[0]) <= level

    if row.name in REFUSED_LAWS:
        with pytest.raises(TypeError, match=REFUSED_LAWS[row.name]):
            slopes(model, [first])
    else:
        wanted = by_differences(lambda x: row.reference(x[0], *others).cdf(level), [first])
        assert_unbiased(slopes(model, [first], n=2**14, studies=32), wanted)


def thrown_away_in_a_scan(rng, p):
    return lax.scan(lambda _, x: (None, coin(rng, p * x)), None, jnp.ones(2))[1].sum()


def before_a_loop(rng, p):
    return coin(rng, p) + until_success(rng, p)[0]


@jax.custom_jvp
def passed_straight_through(rng, p):
    return coin(rng, p).astype(p.dtype)


passed_straight_through.defjvp(lambda x, slopes: (passed_straight_through(*x), slopes[1]))
SAME_STATE = "same generator state"
REFUSED = {
    "a moving support": (above(lambda p: jv.Uniform(0, p), 0.1), "support.*pathwise=True"),
    "a user's moving support": (above(lambda p: Lomax(2, p), 1), "support.*pathwise=True"),
    "no density": (above(lambda p: jv.Stable(1 + p, 0), 1), "density.*pathwise=True"),
    "a moving horizon": (
        lambda rng, p: jv.PoissonProcess(1, p, max_events=15).sample(rng)[0].count,
        "horizon",
    ),
    "systematic resampling": (
        lambda rng, p: jv.resample(jv.Categorical(weights(p)), rng, 3)[0].sum(),
        "multinomial",
    ),
    "attempts": (lambda rng, p: bell(p).sample_with_attempts(rng)[0].attempts, "attempts"),
    "one state twice": (lambda rng, p: coin(rng, p) * rng.antithetic().random()[0], SAME_STATE),
    "one substream twice": (
        lambda rng, p: coin(rng.substream(1), p) * coin(rng.substream(1), 0.5),
        SAME_STATE,
    ),
    "one key twice": (
        drop_in(lambda key, p: random.bernoulli(key, p) * random.normal(key)),
        SAME_STATE,
    ),
    "one state in a vmap": (
        lambda rng, p: jax.vmap(coin, (None, 0))(rng, p * jnp.ones(2)).sum(),
        SAME_STATE,
    ),
    "one state in a scan": (thrown_away_in_a_scan, SAME_STATE),
    "one state before a loop": (before_a_loop, SAME_STATE),
    "a fixed generator": (lambda rng, p: coin(RNG, p), SAME_STATE),
    "a custom derivative": (passed_straight_through, "inside custom_jvp"),
    "a loop's condition": (
        lambda rng, p: lax.while_loop(lambda i: coin(rng.fold_in(i), p) == 0, lambda i: i + 1, 0),
        "condition",
    ),
    "two maps of one size": (mapped(ragged, 2), "lax.map"),
    "an inner derivative": (
        lambda rng, p: jax.grad(lambda x: jv.Normal(x).sample(rng)[0] ** 2)(p),
        "itself takes a derivative",
    ),
}


@cases(REFUSED, "a moving support", "one state twice", "one state in a vmap", "a custom derivative")
@pytest.mark.filterwarnings(
    "ignore:the scan loop:RuntimeWarning", "ignore:the draw at:RuntimeWarning"
)
def test_it_is_refused(name):
    model, words = REFUSED[name]
    with pytest.raises(TypeError, match=words):
        jax.eval_shape(jax.grad(lambda p: jv.expectation(model, RNG, 4, args=(p,))[0]), 0.3)


def test_the_refusal_of_a_discrete_draw_points_here():
    with pytest.raises(TypeError, match=r"jaxvariate\.expectation"):
        jax.grad(lambda p: 1.0 * coin(RNG, p))(0.3)
