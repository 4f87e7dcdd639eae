"""Models on which a likelihood ratio can go wrong. `expectation` must be right, or refuse."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as numpyro_laws
import pytest
from jax import lax
from scipy import integrate, stats

import jaxvariate as jv
from jaxvariate import extend, random

from .unbiased import RNG, assert_unbiased, by_differences, slopes

pytestmark = pytest.mark.usefixtures("x32")


def cases(table, *quick):
    return pytest.mark.parametrize(
        "name",
        [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in table],
    )


def slope(model, at=0.3, n=2048, **options):
    return jax.grad(lambda x: jv.expectation(model, RNG, n, args=(x,), **options)[0])(at)


def assert_right(model, mean, at=0.3, transform=jax.grad, **options):
    found = slopes(lambda rng, theta: model(rng, theta[0]), [at], transform, **options)
    assert_unbiased(found, by_differences(lambda theta: mean(theta[0]), [at]))


def coin(rng, p):
    return jv.Bernoulli(p).sample(rng)[0]


def drawn(law):
    return lambda rng, t: law(t).sample(rng)[0]


# Shared states.


def keys_of(rng):
    return jax.random.split(rng.key()[0], 3)


def tosses(keys, p):
    return lax.map(lambda key: random.bernoulli(key, p), keys).sum()


def maybe(taken, rng, p):
    return lax.cond(taken, coin, lambda rng, p: 0, rng, p)


def two_branches(rng, p, chance=0.8):
    taken, rng = jv.Bernoulli(chance).sample(rng, 2, dtype=bool)
    return maybe(taken[0], rng, p) + maybe(taken[1], rng, p)


def late_turn(rng, p):
    return lax.fori_loop(0, 9, lambda i, x: x + coin(rng.fold_in(i % 8), p), 0)


SHARED = {
    "two loops": lambda rng, p: tosses(keys_of(rng), p) + tosses(keys_of(rng), p),
    "two branches": two_branches,
    "two rare branches": lambda rng, p: two_branches(rng, p, 0.1),
    "a loop and its reverse": lambda rng, p: (
        tosses(keys_of(rng), p) + tosses(keys_of(rng)[::-1], p)
    ),
    "a loop and a vmap": lambda rng, p: (
        tosses(keys_of(rng), p) + jax.vmap(random.bernoulli, (0, None))(keys_of(rng), p).sum()
    ),
    "a repeated key": lambda rng, p: tosses(keys_of(rng)[np.array([0, 1, 0])], p),
    "a late turn": late_turn,
    "a jump to a state": lambda rng, p: coin(rng.advance(1), p) + coin(rng.random()[1], p),
    "a uniform": lambda rng, p: coin(rng.advance(1), p) * rng.random()[1].random()[0],
}


@cases(SHARED, "two loops", "two branches")
def test_a_shared_state_is_refused(name):
    with pytest.raises(TypeError, match="same generator state"):
        slope(SHARED[name])


@pytest.mark.slow
@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
def test_under_jit_what_shows_only_in_the_run_is_nan(transform):
    def mean(p):
        return jv.expectation(two_branches, RNG, 64, args=(p,))[0]

    assert np.isnan(jax.jit(transform(mean))(0.3))
    assert jax.jit(mean)(0.3) == pytest.approx(mean(0.3))


def exclusive_branches(rng, p):
    taken, rng = jv.Bernoulli(0.5).sample(rng, dtype=bool)
    return maybe(taken, rng, p) + maybe(~taken, rng, p * p)


def mapped_branches(rng, p):
    def either(rng, first):
        x, rng = lax.cond(first, lambda: jv.Bernoulli(p).sample(rng), lambda: (jnp.array(0), rng))
        return x + coin(rng, p)

    return jax.vmap(either)(rng.spawn(2)[0], jnp.array([True, False])).sum()


def antithetic_pair(rng, p):
    x, rng = jv.Bernoulli(p).sample(rng)
    return x + jv.Normal().sample(rng)[0] + jv.Normal().sample(rng.antithetic())[0]


UNSHARED = {
    "exclusive branches": (exclusive_branches, lambda p: (p + p * p) / 2),
    "mapped branches": (mapped_branches, lambda p: 3 * p),
    "a pair without parameters": (antithetic_pair, lambda p: p),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", UNSHARED)
@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
def test_a_state_that_is_used_once_in_each_run_is_counted(name, transform):
    assert_right(*UNSHARED[name], transform=transform)


# Supports and jumps that move.


def flat(low, high):
    return jv.InverseTransform(
        lambda u: low + (high - low) * u, log_prob=lambda x: 0 * x - jnp.log(high - low)
    )


def from_cdf(cdf, low=0, high=60):
    return jv.InverseTransform.from_cdf(cdf, low, high)


def shifted(t):
    return from_cdf(lambda x: -jnp.expm1(-jnp.maximum(x - t, 0)))


class Ledge(jv.Univariate):
    """Half of its mass lies on each side of a point in (0, 1)."""

    at: jax.Array = extend.parameter(extend.within(0, 1))

    def _support(self):
        return 0.0, 1.0

    def _quantile(self, u):
        return jnp.where(u.p < 0.5, 2 * u.p * self.at, 1 - 2 * u.q * (1 - self.at))

    def _log_density(self, x):
        return -jnp.log(2 * jnp.where(x < self.at, self.at, 1 - self.at))


class Box(extend.Multivariate):
    sides: jax.Array = extend.parameter(extend.positive, ndim=1)
    _methods = {"each": extend.from_draws(lambda law, draw: draw(jv.Uniform(0, law.sides)))}

    def _log_density(self, x):
        inside = ((x >= 0) & (x <= self.sides)).all(-1)
        return jnp.where(inside, -jnp.log(self.sides).sum(-1), -jnp.inf)


def first(law):
    return lambda rng, t: law(t).sample(rng)[0][0]


def after_a_draw(rng, t):
    k, rng = jv.Poisson(2.0).sample(rng)
    return flat(k, k + t).sample(rng)[0]


MOVING = {
    "a shifted cdf": (drawn(shifted), lambda t: t + 1),
    "a flat density": (drawn(lambda t: flat(0, t)), lambda t: t / 2),
    "a singular normal": (
        first(lambda t: jv.MultivariateNormal([t, 0], np.ones((2, 2)))),
        lambda t: t,
    ),
    "both ends": (drawn(lambda t: flat(t, t + 1)), lambda t: t + 0.5),
    "a tiny shift": (drawn(lambda t: shifted(t - 0.299)), lambda t: t),
    "a step inside": (drawn(Ledge), lambda t: t / 2),
    "a box": (first(lambda t: Box([t, 1])), lambda t: t / 2),
    "inside a mixture": (
        drawn(lambda t: jv.Mixture([1, 1], [shifted(t), jv.Normal()])),
        lambda t: t / 2,
    ),
    "under a map": (drawn(lambda t: jv.Transformed(flat(0, t), lambda x: 2 * x)), lambda t: t),
    "after a draw": (after_a_draw, lambda t: t / 2),
    "a narrow factor": (
        first(lambda t: jv.MultivariateStudentT(9, [t, 0], np.ones((2, 2)))),
        lambda t: t,
    ),
}


@cases(MOVING, "a flat density", "a singular normal")
def test_a_support_that_moves_is_refused(name):
    with pytest.raises(TypeError, match=r"moves the support.*pathwise=True"):
        slope(MOVING[name][0], n=16)


@cases(MOVING)
def test_the_advice_for_a_support_that_moves_works(name):
    assert_right(*MOVING[name], pathwise=True, n=512)


def laplace(t):
    return from_cdf(
        lambda x: (jnp.exp(jnp.minimum(x - t, 0)) - jnp.expm1(jnp.minimum(t - x, 0))) / 2, -60
    )


def rough_logistic(t):
    def log_prob(x):
        p = jax.nn.sigmoid((x - t).astype(np.float32))
        return jnp.log(p * (1 - p))

    return jv.InverseTransform(lambda u: t + jnp.log(u) - jnp.log1p(-u), log_prob=log_prob)


SMOOTH = {
    "a kink": (laplace, lambda t: stats.laplace.sf(1, t)),
    "a rate": (lambda t: from_cdf(lambda x: -jnp.expm1(-t * x), high=np.inf), lambda t: np.exp(-t)),
    "a narrow law": (
        lambda t: from_cdf(lambda x: jax.nn.sigmoid((x - 0.7 - t) * 100), -60),
        lambda t: stats.logistic.sf(1, 0.7 + t, 0.01),
    ),
    "float32 inside": (rough_logistic, lambda t: stats.logistic.sf(1, t)),
}


@cases(SMOOTH)
def test_a_density_that_is_continuous_in_its_parameter_is_counted(name):
    law, mean = SMOOTH[name]
    assert_right(lambda rng, t: law(t).sample(rng)[0] > 1, mean, n=512)


# Draws that are thrown away.


def pair(t, alive):
    return jnp.array([t, 1]) * alive


THROWN_AWAY = {
    "Categorical": (lambda t, k: jv.Categorical(pair(t, k)), lambda t: 1 / (1 + t)),
    "logits": (
        lambda t, k: jv.Categorical(logits=jnp.where(k, jnp.log(pair(t, 1)), -jnp.inf)),
        lambda t: 1 / (1 + t),
    ),
    "Multinomial": (lambda t, k: jv.Multinomial(2, pair(t, k)), lambda t: 2 / (1 + t)),
    "Multinomial of logits": (
        lambda t, k: jv.Multinomial(2, logits=jnp.where(k, jnp.log(pair(t, 1)), -jnp.inf)),
        lambda t: 2 / (1 + t),
    ),
    "Mixture": (
        lambda t, k: jv.Mixture(pair(t, k), [jv.Normal(), jv.Normal(1)]),
        lambda t: 1 / (1 + t),
    ),
    "a component": (
        lambda t, k: jv.Mixture([1, 1], [jv.Normal(t, 2 * k - 1), jv.Normal(t)]),
        lambda t: t,
    ),
    "Histogram": (lambda t, k: jv.Histogram(pair(t, k), [-1, 0, 1]), lambda t: 1 / (1 + t)),
    "Dirichlet": (lambda t, k: jv.Dirichlet(pair(t, k)), lambda t: 1 / (1 + t)),
    "a bad scale": (lambda t, k: jv.Normal(t, 2 * k - 1), lambda t: t),
    "no scale": (lambda t, k: jv.Normal(t, k), lambda t: t),
    "a bad rate": (lambda t, k: jv.Gamma(t, rate=t * t * (2 * k - 1)), lambda t: 1 / t),
    "a bad covariance": (
        lambda t, k: jv.MultivariateNormal([0, t], jnp.eye(2) * t * (2 * k - 1)),
        lambda t: t,
    ),
    "no room": (
        lambda t, k: jv.Truncated(jv.Exponential(scale=t), 0, 100 * k - 1),
        lambda t: t,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", THROWN_AWAY)
@pytest.mark.parametrize("pathwise", [False, True])
def test_a_draw_that_is_thrown_away_does_no_harm(name, pathwise):
    law, mean = THROWN_AWAY[name]

    def model(rng, t):
        alive, rng = jv.Bernoulli(0.5).sample(rng)
        return jnp.where(alive, law(t, alive).sample(rng)[0], 0).ravel()[-1]

    assert_right(model, lambda t: mean(t) / 2, 1.0, pathwise=pathwise)


@pytest.mark.slow
@pytest.mark.parametrize("replace", [True, False])
def test_a_choice_that_is_thrown_away_does_no_harm(replace):
    def model(rng, t):
        alive, rng = jv.Bernoulli(0.5).sample(rng)
        return jnp.where(alive, jv.choice(2, rng, weights=pair(t, alive), replace=replace)[0], 0)

    assert_right(model, lambda t: 0.5 / (1 + t), 1.0)


# Mass that crosses a gap.


def apart(w, width=1):
    return jv.Mixture([w, 1 - w], [jv.Uniform(0, width), jv.Uniform(2, 3)])


GAPS = {
    "Mixture": (apart, lambda w: 2.5 - 2 * w),
    "a part that moves": (lambda w: apart(w, w), lambda w: w * w / 2 + 2.5 * (1 - w)),
    "no gap": (lambda w: apart(w, 2), lambda w: 2.5 - 1.5 * w),
    "Histogram": (lambda w: jv.Histogram([w, 0, 1 - w], [0, 1, 2, 3]), lambda w: 2.5 - 2 * w),
    "Transformed": (
        lambda w: jv.Transformed(apart(w), lambda x: w * x),
        lambda w: w * (2.5 - 2 * w),
    ),
    "Truncated": (lambda w: jv.Truncated(apart(w), 0.5, 2.5), lambda w: 2.25 - 1.5 * w),
}


@cases(GAPS)
def test_weights_that_move_mass_across_a_gap_are_counted(name):
    law, mean = GAPS[name]
    assert_right(drawn(law), mean, pathwise=True)


@pytest.mark.slow
def test_second_derivatives_across_a_gap():
    law = GAPS["a part that moves"][0]
    found = slopes(lambda rng, x: drawn(law)(rng, x[0]), [0.3], jax.hessian, 2**14, pathwise=True)
    assert_unbiased(found, [[1]])


# Copulas with discrete marginals.


def both_above(r, first, second):
    """For two standard normals, by integrating over the first."""

    def part(z):
        return stats.norm.pdf(z) * stats.norm.sf((second - r * z) / np.sqrt(1 - r * r))

    return integrate.quad(part, first, np.inf, epsabs=1e-12)[0]


@pytest.mark.slow
@pytest.mark.parametrize("pathwise", [True, False])
def test_a_copula_of_two_coins(pathwise):
    def model(rng, theta):
        r, p = theta
        law = jv.GaussianCopula([[1, r], [r, 1]], [jv.Bernoulli(0.5), jv.Bernoulli(p)])
        return law.sample(rng)[0].prod()

    wanted = by_differences(lambda x: both_above(x[0], 0, stats.norm.isf(x[1])), [0.3, 0.5])
    assert wanted[0] == pytest.approx(0.1668, abs=1e-4)
    assert_unbiased(slopes(model, [0.3, 0.5], pathwise=pathwise), wanted)


@pytest.mark.slow
def test_a_copula_of_a_count_and_a_normal():
    def model(rng, theta):
        r, rate, loc = theta
        law = jv.GaussianCopula([[1, r], [r, 1]], [jv.Poisson(rate), jv.Normal(loc)])
        return (law.sample(rng)[0] > 1).all()

    def exact(x):
        return both_above(x[0], stats.norm.ppf(stats.poisson.cdf(1, x[1])), 1 - x[2])

    assert_unbiased(slopes(model, [0.6, 2, 0.5]), by_differences(exact, [0.6, 2, 0.5]))


@pytest.mark.parametrize(
    "law",
    [
        lambda t: jv.GaussianCopula(np.eye(2), [jv.Bernoulli(0.5), jv.Uniform(0, t)]),
        lambda t: jv.Mixture([t, 1], [jv.Stable(1.5, 0), jv.Normal()]),
    ],
    ids=["copula", "mixture"],
)
@pytest.mark.parametrize("pathwise", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_pathwise_is_not_advised_where_it_would_not_help(law, pathwise):
    with pytest.raises(TypeError, match=r"\. Draw its .* parts apart"):
        jax.eval_shape(lambda: slope(lambda rng, t: drawn(law)(rng, t).sum(), pathwise=pathwise))


# Steps.


def claims(rng, rate, total):
    paths, rng = jv.PoissonProcess(rate, 1, max_events=20).sample(rng)
    return total(paths, rng)


TOTALS = {
    "compound_sum": lambda paths, rng: paths.compound_sum(jv.Gamma(2).sample(rng, 20)[0]),
    "marks": lambda paths, rng: paths.marks(rng, jv.Gamma(2))[0].sum(),
    "count_at": lambda paths, rng: 2.0 * paths.count_at(1),
    "bin_counts": lambda paths, rng: 2.0 * paths.bin_counts([0, 1])[0],
}


@pytest.mark.parametrize("name", TOTALS)
def test_a_count_of_events_refuses_a_plain_gradient(name):
    with pytest.raises(TypeError, match=r"jaxvariate\.expectation"):
        jax.eval_shape(jax.grad(lambda rate: claims(RNG, rate, TOTALS[name])), 3.0)


@cases(TOTALS)
def test_a_count_of_events_is_counted(name):
    assert_right(lambda rng, rate: claims(rng, rate, TOTALS[name]), lambda rate: 2 * rate, 3.0)


def by_key(draw):
    return lambda rng, p: draw(rng.key()[0], p)


STEPS = {
    "NumPyro's Bernoulli": by_key(lambda key, p: numpyro_laws.Bernoulli(p).sample(key)),
    "NumPyro's Categorical": by_key(
        lambda key, p: numpyro_laws.Categorical(jnp.array([p, 1 - p])).sample(key)
    ),
    "NumPyro's Geometric": by_key(lambda key, p: numpyro_laws.Geometric(p).sample(key)),
    "categorical": by_key(lambda key, p: jax.random.categorical(key, jnp.array([p, 0]))),
    "choice": by_key(lambda key, p: jax.random.choice(key, 2, p=jnp.array([p, 1 - p]))),
    "poisson": by_key(jax.random.poisson),
    "binomial": by_key(partial(lambda draw, key, p: draw(key, 9, p), jax.random.binomial)),
    "a branch": by_key(lambda key, p: jnp.where(jax.random.bernoulli(key, p), p, 2.0)),
    "u < p": lambda rng, p: rng.random()[0] < p,
    "an unsigned flag": lambda rng, p: (rng.random()[0] < p).astype(np.uint8),
    "an unsigned index": lambda rng, p: jnp.arange(2.0)[(rng.random()[0] < p).astype(np.uint32)],
    "an unsigned count": lambda rng, p: jv.Poisson(1.0 + (rng.random()[0] < p)).sample(
        rng.fold_in(1), dtype=np.uint32
    )[0],
    "x > a": lambda rng, a: jv.Normal().sample(rng)[0] > a,
    "a later parameter": lambda rng, p: coin(rng.fold_in(1), 0.5 * (rng.random()[0] < p)),
    "a loop": lambda rng, p: lax.while_loop(
        lambda i: rng.fold_in(i).random()[0] > p, lambda i: i + 1, 0
    ),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_step_in_a_parameter_is_refused(name):
    with jv.patch_jax_random(), pytest.raises(TypeError, match="step function"):
        jax.eval_shape(lambda: slope(STEPS[name]))


def shortfall(x, a):
    return jnp.where(x > a, x - a, 0)


KINKS = {
    "where": lambda rng, a: shortfall(jv.Normal().sample(rng)[0], a),
    "another library's normal": by_key(lambda key, a: shortfall(jax.random.normal(key), a)),
    "into a law": lambda rng, a: jv.Poisson(shortfall(jv.Normal().sample(rng)[0], a)).sample(
        rng.fold_in(1)
    )[0],
    "a held step": lambda rng, a: (
        shortfall(jv.Normal().sample(rng)[0], a)
        + 0 * (rng.fold_in(1).random()[0] < lax.stop_gradient(a))
    ),
}


@cases(KINKS, "where")
def test_a_kink_is_no_step(name):
    at = 0.3 if name != "into a law" else -6.0
    assert_right(KINKS[name], lambda a: stats.norm.pdf(a) - a * stats.norm.sf(a), at)


@pytest.mark.slow
def test_a_step_that_only_picks_a_state_is_let_go():
    def model(rng, a):
        x, rng = jv.Normal().sample(rng)
        rng = lax.cond(x > a, lambda: rng.advance(1), lambda: rng)
        return a * rng.random()[0]

    assert_right(model, lambda a: a / 2, 0.3)


@pytest.mark.slow
def test_a_step_in_one_result_leaves_the_others_their_slopes():
    def model(rng, a):
        x = jv.Normal().sample(rng)[0]
        return shortfall(x, a), x > a

    def mean(index, a):
        return jv.expectation(model, RNG, 2**14, args=(a,))[0][index]

    assert jax.grad(mean, 1)(0, 0.0) == pytest.approx(-0.5, abs=0.02)
    assert np.isnan(jax.grad(mean, 1)(1, 0.0))


@pytest.fixture
def next_remat():
    jax.config.update("jax_remat3", True)
    yield
    jax.config.update("jax_remat3", False)


@pytest.mark.slow
@pytest.mark.usefixtures("next_remat")
def test_a_draw_inside_the_next_checkpoint():
    assert_right(jax.checkpoint(lambda rng, p: coin(rng, p)), lambda p: p)


@pytest.mark.slow
@pytest.mark.usefixtures("next_remat")
def test_a_shared_state_inside_the_next_checkpoint():
    def mean(p):
        return jv.expectation(jax.checkpoint(two_branches), RNG, 64, args=(p,))[0]

    assert np.isnan(jax.jit(jax.grad(mean))(0.3))
