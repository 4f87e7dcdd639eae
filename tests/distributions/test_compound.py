"""`Compound` against exact laws. Its row in `samplers.py` brings the contracts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvariate as jv
from tests.compiler.host import agree, as_a_card
from tests.fit import assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(42)
pytestmark = pytest.mark.usefixtures("x32")
slow = pytest.mark.slow


def test_a_thinned_poisson_count_is_poisson():
    law = jv.Compound(jv.Poisson(9.0), jv.Bernoulli(0.4))
    x = law.sample(RNG, 50_000)[0]
    assert x.dtype == np.int32
    assert_fits(np.asarray(x), stats.poisson(3.6))
    assert_allclose([law.mean(), law.variance(), *law.support()], [3.6, 3.6, 0, np.inf], 1e-6)


@slow
@pytest.mark.always_in_ci
def test_batches_broadcast_and_compounds_nest():
    rates, chances = np.array([[2.0], [0.0], [30.0]]), np.array([0.1, 0.5])
    inner = jv.Compound(jv.Binomial(4, 0.5), jv.Bernoulli(chances))
    law = jv.Compound(jv.Poisson(rates), inner)
    x = np.asarray(law.sample(RNG, 20_000)[0])
    mean, square = 2 * chances, 2 * chances * (1 - chances / 2) + 4 * chances**2
    assert_allclose([law.mean(), law.variance()], [rates * mean, rates * square], 1e-6)
    assert not x[:, 1].any()
    assert_mean(x.reshape(-1, 6), (rates * mean).ravel(), 1e-9)
    assert_mean(((x - rates * mean) ** 2).reshape(-1, 6), (rates * square).ravel(), 1e-9)
    assert_array_equal(law[2, 1].sample(RNG.advance(5))[0], x[0, 2, 1])


@slow
@pytest.mark.always_in_ci
def test_vectors_as_terms_and_a_generator_with_one_sequence():
    law = jv.Compound(jv.Poisson(3.0), jv.MultivariateNormal([1, -2], np.eye(2)))
    assert_allclose([law.mean(), law.variance()], [[3, -6], [6, 15]], 1e-6)
    assert_mean(np.asarray(law.sample(RNG, 20_000)[0]), np.array([3, -6]))
    dice = jv.Compound(jv.DiscreteUniform(0, 3), jv.Uniform())
    x, rng = dice.sample(jv.Replay([0.6, 0.125, 0.25, 0.1, 0.3, 0.5, 0.75]), 3)
    assert_allclose([*x, rng.random()[0]], [0.375, 0, 0.5, 0.75], 1e-6)


@slow
@pytest.mark.always_in_ci
def test_many_terms_take_no_memory_and_do_not_drift():
    n = 30_000_000
    law = jv.Compound(jv.DiscreteUniform(n, n), jv.Normal(0.1, 0))
    program = jax.jit(lambda law: law.sample(RNG)[0]).lower(law).compile()
    assert program.memory_analysis().temp_size_in_bytes < 10_000
    assert_allclose(program(law), n * float(np.float32(0.1)), 2e-7)


@slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("pathwise", [False, True])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_expectation_counts_the_count_and_the_terms(pathwise, shape):
    def square(rng, rate, scale):
        return (
            jv.Compound(jv.Poisson(rate), jv.Exponential(scale=scale)).sample(rng, shape)[0] ** 2
        ).mean()

    def mean(theta, rng):
        return jv.expectation(square, rng, 4000, args=(*theta,), pathwise=pathwise)[0]

    slopes = jax.jit(jax.vmap(jax.grad(mean), (None, 0)))(jnp.array([2, 0.5]), RNG.spawn(30)[0])
    # The mean is rate (rate + 2) scale^2.
    assert_mean(np.asarray(slopes), np.array([1.5, 8]))


@slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("shape", [(), 700])
def test_a_draw_moves_with_its_terms(shape):
    def total(scale):
        return jv.Compound(jv.Poisson(6.0), jv.Gamma(2.0, scale=scale)).sample(RNG, shape)[0].sum()

    assert_allclose(jax.grad(total)(2.0), total(1.0), 1e-5)
    assert_allclose(jax.grad(total)(jnp.full(3, 2.0)).sum(), total(np.ones(3)), 1e-5)


@slow
@pytest.mark.always_in_ci
def test_in_one_kernel():
    law = jv.Compound(jv.NegativeBinomial(2, 0.3), jv.Censored(jv.LogNormal(0, 1), high=3))
    streams = RNG.stream(np.arange(300))

    def draws():
        return law.sample(RNG, 500), jv.map_streams(lambda rng: law.sample(rng)[0], streams)

    wanted = draws()
    with as_a_card() as sources:
        agree(draws(), wanted)
    assert len(sources) == 2


def test_what_it_lacks_is_refused_by_name():
    law = jv.Compound(jv.Poisson(2.0), jv.Normal())
    for name in ("cdf", "sf", "log_cdf", "log_sf", "icdf", "isf", "log_prob"):
        with pytest.raises(TypeError, match=f"Compound has no {name};"):
            getattr(law, name)(0.5)
    with pytest.raises(TypeError, match="Compound has no entropy"):
        law.entropy()
    with pytest.raises(TypeError, match="Compound has no"):
        jv.Truncated(law, 0, 1).sample(RNG)
    with pytest.raises(TypeError, match=r"DiscreteUniform\(n, n\)"):
        jv.Compound(5, jv.Normal())
    for count in (jv.DiscreteUniform(-1, 3), jv.Poisson(1e12)):
        with pytest.raises(ValueError, match="count must be a law whose least value"):
            jv.Compound(count, jv.Normal())


@slow
@pytest.mark.always_in_ci
def test_a_sum_that_overflows_or_a_count_that_is_not_whole_fails():
    large = jv.Compound(jv.DiscreteUniform(3, 3), jv.DiscreteUniform(2**30, 2**30))
    assert jax.jit(lambda: large.sample(RNG)[0])() == np.iinfo(np.int32).min
    assert large.sample(RNG, dtype=np.float32)[0] == 3 * 2.0**30
    halves = jv.Compound(jv.Categorical([1, 1], values=[1, 1.5]), jv.Normal())
    for law in (large, halves):
        with pytest.raises(ValueError, match="values failed"):
            law.sample(RNG, 20)
