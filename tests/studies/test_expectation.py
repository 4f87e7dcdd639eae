"""`expectation`'s derivatives against exact ones, for whole models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxvariate as jv
from tests.meshes import cpu_mesh

from .unbiased import RNG, assert_unbiased, by_differences, slopes

pytestmark = pytest.mark.usefixtures("x32")
slow = pytest.mark.slow


def transitions(theta, xp):
    a, b = theta
    return xp.array([[1 - a, a, 0 * a], [b, 0.5 - b, 0.5 + 0 * a], [a * b, 0 * a, 1 - a * b]])


def chain(rng, theta):
    def step(carry, _):
        state, rng = jv.Categorical(transitions(theta, jnp)[carry[0]]).sample(carry[1])
        return (state, rng), state == 2

    return lax.scan(step, (0, rng), length=6)[1].sum()


def exact_chain(theta):
    return sum(np.linalg.matrix_power(transitions(theta, np), k)[0, 2] for k in range(1, 7))


def branching(rng, theta):
    """Whether it has died out, after which its rate lies on an edge."""

    def generation(_, carry):
        return jv.Poisson(theta[0] * carry[0]).sample(carry[1])

    return lax.fori_loop(0, 5, generation, (1, rng))[0] == 0


def exact_branching(theta):
    extinct = 0.0
    for _ in range(5):
        extinct = np.exp(theta[0] * (extinct - 1))
    return extinct


def inventory(rng, theta):
    """Below 2 units the stock is made up to 6. The cost of an order is a parameter too."""

    def day(carry, _):
        demand, rng = jv.Poisson(theta[0]).sample(carry[1])
        left = carry[0] - demand
        return (jnp.where(left < 2, 6, left), rng), jnp.where(left < 2, theta[1], 0.1 * left)

    return lax.scan(day, (6, rng), length=5)[1].sum()


def exact_inventory(theta):
    chances, cost = np.eye(7)[6], 0.0
    for _ in range(5):
        left = np.arange(2, 7)
        kept = chances @ stats.poisson.pmf(np.arange(7)[:, None] - left, theta[0])
        cost += theta[1] * (1 - kept.sum()) + 0.1 * kept @ left
        chances = np.r_[0, 0, kept] + (1 - kept.sum()) * np.eye(7)[6]
    return cost


def until_success(rng, p):
    def attempt(carry):
        done, rng = jv.Bernoulli(p).sample(carry[2], dtype=bool)
        return done, carry[1] + 1, rng

    return lax.while_loop(lambda carry: ~carry[0], attempt, (False, 0, rng))[1:]


def stopping(rng, theta):
    return until_success(rng, theta[0])[0] * theta[1]


def mixed(rng, theta):
    rate, rng = jv.Gamma(theta[0], scale=theta[1]).sample(rng)
    return jv.Poisson(rate).sample(rng)[0] > 2


def exact_mixed(theta):
    return stats.nbinom.sf(2, theta[0], 1 / (1 + theta[1]))


def threshold(rng, theta):
    return jv.Normal(theta[0], theta[1]).sample(rng)[0] > 1


MODELS = {
    "chain": (chain, exact_chain, [0.3, 0.2]),
    "branching": (branching, exact_branching, [1.2]),
    "inventory": (inventory, exact_inventory, [1.5, 2.0]),
    "stopping": (stopping, lambda theta: theta[1] / theta[0], [0.4, 2.0]),
    "mixed": (mixed, exact_mixed, [2.0, 1.5]),
    "threshold": (threshold, lambda theta: stats.norm.sf(1, *theta), [0.5, 2.0]),
}


def named(*quick):
    return [pytest.param(name, marks=[slow] * (name not in quick)) for name in MODELS]


@pytest.mark.parametrize("name", named("chain", "branching", "stopping"))
def test_gradients_are_the_exact_ones(name):
    model, exact, theta = MODELS[name]
    assert_unbiased(slopes(model, theta), by_differences(exact, theta))


@slow
@pytest.mark.parametrize("name", MODELS)
def test_forward_mode_gives_the_same(name):
    model, _, theta = MODELS[name]
    forward = slopes(model, theta, jax.jacfwd)
    np.testing.assert_allclose(forward, slopes(model, theta), 1e-3, 1e-4, equal_nan=False)


@slow
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("name", MODELS)
def test_second_derivatives(name, outer):
    if (name, outer) == ("stopping", jax.jacrev) and jax.__version_info__ < (0, 11):
        pytest.skip("JAX 0.10 refuses reverse mode over reverse mode here.")
    model, exact, theta = MODELS[name]
    wanted = by_differences(lambda x: by_differences(exact, x), theta)
    assert_unbiased(slopes(model, theta, lambda f: outer(jax.grad(f))), wanted)


@pytest.mark.smoke
def test_the_harness_rejects_an_estimator_that_leaves_one_draw_out():
    def forgetful(rng, theta):
        first, rng = jv.Bernoulli(lax.stop_gradient(theta[0])).sample(rng)
        return first + jv.Bernoulli(theta[0]).sample(rng, 9)[0].sum()

    found = slopes(forgetful, [0.3])
    assert_unbiased(found, [9])
    with pytest.raises(AssertionError, match="standard errors"):
        assert_unbiased(found, [10])


@slow
@pytest.mark.parametrize("n", [1, 2, 3])
def test_it_is_unbiased_for_any_n(n):
    def coin(rng, theta):
        return 2 + theta[0] * jv.Bernoulli(theta[0]).sample(rng)[0]

    assert_unbiased(slopes(coin, [0.3], n=n, studies=2**18), [0.6])
    assert_unbiased(slopes(coin, [0.3], jax.hessian, n=n, studies=2**18), [[2]])


@slow
def test_pathwise_counts_the_discrete_draws_and_serves_a_moving_support():
    def model(rng, theta):
        rate, rng = jv.Uniform(0, theta[0]).sample(rng)
        count, rng = jv.Poisson(rate * theta[1]).sample(rng)
        size, rng = jv.Categorical([theta[1], 1], values=[1, theta[0]]).sample(rng)
        return (count == 0) * size

    def exact(theta):
        top = theta[0] * theta[1]
        return -np.expm1(-top) / top * (theta[1] + theta[0]) / (theta[1] + 1)

    assert_unbiased(slopes(model, [2, 0.7], pathwise=True), by_differences(exact, [2, 0.7]))
    hessian = by_differences(lambda x: by_differences(exact, x), [2, 0.7])
    assert_unbiased(slopes(model, [2, 0.7], jax.hessian, pathwise=True), hessian)


@pytest.mark.slow
def test_the_mean_and_the_generator_are_replicates():
    def model(rng, p):
        count, rng = jv.Bernoulli(p).sample(rng, 3)
        return {"count": count, "more": (p * count[0], count[1] > 0)}

    def mean(p, **options):
        return jv.expectation(model, RNG, 1000, args=(p,), **options)

    estimate, later = jv.replicate(model, RNG, 1000, args=(0.3,))
    jax.tree.map(np.testing.assert_array_equal, mean(0.3)[0], estimate.mean)
    found, pull, rng = jax.vjp(lambda p: mean(p, batch_size=77), 0.3, has_aux=True)
    jax.tree.map(np.testing.assert_allclose, found, estimate.mean)
    assert rng.to_state() == later.to_state() == mean(0.3)[1].to_state()
    # The estimator, written out.
    draws = np.asarray(jv.replicate(model, RNG, 1000, args=(0.3,), keep=True)[0].values["count"])
    f, score = 0.3 * draws[:, 0], (draws / 0.3 - (1 - draws) / 0.7).sum(1)
    wanted = np.mean(draws[:, 0] + score * (f - (f.sum() - f) / 999))
    chosen = jax.tree.map(jnp.zeros_like, found) | {"more": (1.0, 0.0)}
    assert pull(chosen)[0] == pytest.approx(wanted, 1e-5)


@slow
def test_memory_follows_the_batch_size(on_a_cpu):
    def memory(n, batch_size):
        def mean(theta):
            return jv.expectation(chain, RNG, n, args=(theta,), batch_size=batch_size)[0]

        compiled = jax.jit(jax.grad(mean)).lower(jnp.array([0.3, 0.2])).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    small = memory(2**14, 2**12)
    assert memory(2**20, 2**12) < 1.2 * small < memory(2**20, 2**14) / 2


@slow
def test_a_closure_has_the_same_gradient_and_new_values_compile_nothing(caplog):
    def by_args(theta):
        return jv.expectation(chain, RNG, 512, args=(theta,))[0]

    def by_closure(theta):
        return jv.expectation(lambda rng: chain(rng, theta), RNG, 512)[0]

    first, second = jnp.array([[0.3, 0.2], [0.4, 0.1]])
    np.testing.assert_allclose(jax.grad(by_closure)(first), jax.grad(by_args)(first), 1e-5)
    with jax.log_compiles():
        jax.grad(by_args)(second), jax.grad(by_closure)(second)
        assert "Compiling" not in caplog.text
        jax.jit(jnp.flip)(first)
        assert "Compiling" in caplog.text


@pytest.mark.smoke
def test_a_draw_outside_pays_nothing():
    draw = jax.jit(lambda rng, p: jv.Bernoulli(p).sample(rng)[0])
    before = str(jax.make_jaxpr(draw)(RNG, 0.3))
    jax.eval_shape(jax.grad(lambda p: jv.expectation(draw, RNG, 4, args=(p,))[0]), 0.3)
    assert str(jax.make_jaxpr(draw)(RNG, 0.3)) == before
    assert "jaxvariate_entry" not in before


def scalar_slope(model, at):
    return jax.jit(jax.grad(lambda x: jv.expectation(model, RNG, 4096, args=(x,))[0]))(at)


@pytest.mark.parametrize(
    ("law", "at"),
    [
        (jv.Bernoulli, 1.0),
        pytest.param(jv.Poisson, 0.0, marks=slow),
        pytest.param(lambda x: jv.Categorical([1, x]), 0.0, marks=slow),
        pytest.param(lambda x: jv.Normal(x, 0), 1.0, marks=slow),
        pytest.param(lambda x: jv.Normal(0, x), 0.0, marks=slow),
        pytest.param(lambda x: jv.Exponential(rate=x), 0.0, marks=slow),
        pytest.param(lambda x: jv.Gamma(x), 0.0, marks=slow),
        pytest.param(lambda x: jv.Truncated(jv.Poisson(x), 0, 3), 0.0, marks=slow),
    ],
)
def test_a_parameter_that_moves_off_an_edge_has_a_nan_gradient(law, at):
    assert np.isnan(scalar_slope(lambda rng, x: law(x).sample(rng)[0] > 0.5, at))


@slow
@pytest.mark.parametrize("transform", [jax.grad, jax.jacfwd])
@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (lambda x, k: jv.Binomial(5, x * k), lambda x: 5 * x),
        (lambda x, k: jv.Binomial(5 * k, x), lambda x: 5 * x),
        (lambda x, k: jv.Bernoulli(-jnp.expm1(-200 * x * k)), lambda x: 1 + 0 * x),
        (lambda x, k: jv.Bernoulli(k * (1 - jnp.exp(-60 * x))), lambda x: 1 + 0 * x),
        (lambda x, k: jv.Normal(x * k, x * k), lambda x: x),
        (lambda x, k: jv.Gamma(x * k, scale=x), lambda x: x * x),
        (lambda x, k: jv.NegativeBinomial(k, x), lambda x: (1 - x) / x),
        (lambda x, k: jv.Exponential(rate=k / x), lambda x: x),
        (lambda x, k: jv.Poisson(x * (2 * k - 1)), lambda x: x),
    ],
)
def test_a_parameter_that_stays_on_an_edge_or_is_bad_and_unused_does_no_harm(law, mean, transform):
    def model(rng, theta):
        k, rng = jv.Bernoulli(0.5).sample(rng)
        return jnp.where(k, law(theta[0], k).sample(rng, dtype=float)[0], 0)

    wanted = by_differences(lambda x: mean(x[0]) / 2, [0.3])
    assert_unbiased(slopes(model, [0.3], transform), wanted)


@slow
def test_with_keys_in_a_sweep_on_a_mesh_and_under_strict_settings(x64):
    def model(rng, p):
        def attempt(carry):
            done, rng = jv.Bernoulli(p).sample(carry[2], dtype=bool)
            return done, carry[1] + p, rng

        return lax.while_loop(lambda carry: ~carry[0], attempt, (p < 0, 0 * p, rng))[1] ** 2

    def slope(p, key):
        return jax.grad(lambda x: jv.expectation(model, key, 512, args=(x,))[0])(p)

    given, split = (jnp.linspace(0.4, 0.7, 4), jax.random.split(jax.random.key(3), 4)), jax.P("d")
    wanted = jax.jit(jax.vmap(slope))(*given)
    first = jax.tree.map(lambda x: x[0], given)
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.debug_key_reuse(True),
    ):
        np.testing.assert_allclose(jax.jit(slope)(*first), wanted[0], 1e-4, equal_nan=False)
    with jax.set_mesh(cpu_mesh((4,), ("d",))):
        given = jax.device_put(given, split)
        manual = jax.shard_map(jax.vmap(slope), in_specs=split, out_specs=split)
        np.testing.assert_allclose(jax.jit(manual)(*given), wanted, 1e-4, equal_nan=False)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"n": 0}, ValueError, "n must"),
        ({"pathwise": "no"}, TypeError, "pathwise"),
        ({"batch_size": 0}, ValueError, "batch_size"),
        ({"rng": jv.LCG.lewis(1)}, TypeError, "MRG32k3a"),
        ({"model": lambda rng, x: rng.random()}, TypeError, "numbers only"),
    ],
)
def test_bad_arguments(options, error, words):
    def mean(x):
        given = {"model": lambda rng, x: x, "rng": RNG, "n": 4, "args": (x,)} | options
        return jv.expectation(**given)[0]

    for call in (mean, jax.grad(mean)):
        with pytest.raises(error, match=words):
            call(1.0)
