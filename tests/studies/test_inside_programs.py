"""Contract 9 for what is not a law: processes, Sobol points and studies."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import jaxvariate as jv
from tests.meshes import cpu_mesh

RNG, SHARDED = jv.MRG32k3a.from_seed(5), PartitionSpec("d")
# In float32, because JAX remembers the float32 copy that it made of a float64 NumPy array with x64
# off. If that copy is still alive when x64 is on, `device_put` calls it float64, and XLA crashes.
RATES, STREAMS = np.array([1.0, 1.5, 2.0, 2.5], np.float32), RNG.stream(np.arange(4))


def constant(rate, rng):
    paths, rng = jv.PoissonProcess(rate, 4, max_events=40).sample(rng, 2)
    (part, _), rng = paths.split(rng, [1, 1])
    held = lax.stop_gradient(paths.merge(part))  # A count has no slope along a path.
    return held.compound_sum(jnp.ones((2, 80))).sum() + paths.times[0, 0]


def tabulated(rate, rng):
    table = jv.PiecewiseRate([0, 1, 2], [rate, 1.0], periodic=True)
    return jv.NonhomogeneousPoissonProcess(table, 50, max_events=9).first(rng, 3)[0].sum()


def thinned(rate, rng):
    fixed = lax.stop_gradient(rate)
    process = jv.NonhomogeneousPoissonProcess(lambda t: fixed + jnp.sin(t), 50, rate_bound=4)
    return rate * process.next_arrival(rng, 1.0)[0]


def study(rate, rng):
    return jv.replicate(lambda rng: jv.Exponential(rate=rate).sample(rng)[0], rng, 5)[0].mean


def score(rate, rng):
    return jv.score_function(jnp.cos, jv.Exponential(rate=rate), rng, 5)[0]


def sobol(rate, rng):
    return jv.Exponential(rate=rate).icdf(jv.Sobol(2).sample(rng, 4)[0]).sum()


@pytest.mark.slow
@pytest.mark.parametrize("model", [study, constant, tabulated, thinned, score, sobol])
def test_values_and_gradients_on_meshes_and_exported(model, x32):
    each = jax.vmap(jax.value_and_grad(model))
    wanted, mesh = jax.jit(each)(RATES, STREAMS), cpu_mesh((4,), ("d",))
    manual = jax.shard_map(each, mesh=mesh, in_specs=SHARDED, out_specs=SHARDED)
    given = jax.device_put((RATES, STREAMS), NamedSharding(mesh, SHARDED))
    assert_allclose(jax.jit(manual)(*given), wanted, 1e-5)
    with jax.set_mesh(mesh):
        assert_allclose(jax.jit(each)(*given), wanted, 1e-5)
    program = jax.jit(lambda rates: jax.vmap(model)(rates, RNG.stream(jnp.arange(rates.size))))
    rates = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b"), np.float32)
    exported = jax.export.export(program, platforms=["cpu", "cuda"])(rates)
    assert_allclose(exported.call(RATES), wanted[0], 1e-5)


def test_sharded_parameters_outside_jit_and_without_a_current_mesh(x64):
    rates = jax.device_put(RATES, NamedSharding(cpu_mesh((4,), ("d",)), SHARDED))
    for use in (lambda law: law.sample(RNG)[0], lambda law: law.cdf(1.0)):
        x = use(jv.Exponential(rate=rates))
        assert x.sharding.spec == SHARDED
        assert_allclose(x, use(jv.Exponential(rate=RATES)), 1e-6)


def test_a_symbolic_number_of_draws(x64):
    program = jax.jit(lambda x: jv.Normal().sample(RNG, x.shape)[0])
    given = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b, 2"), np.float32)
    exported = jax.export.export(program, platforms=["cpu", "cuda"])(given)
    x = np.zeros((5, 2), np.float32)
    assert_allclose(jax.export.deserialize(exported.serialize()).call(x), program(x), 1e-5)


@pytest.mark.slow
def test_models_that_differ_only_in_a_custom_derivative():
    def mean(slope, x):
        @jax.custom_jvp
        def passed(x):
            return x

        passed.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        return jv.replicate(lambda rng: passed(x) + rng.random()[0], RNG, 4)[0].mean

    assert [jax.grad(functools.partial(mean, slope))(1.0) for slope in (2.0, 3.0)] == [2, 3]


def test_a_periodic_rate_at_the_end_of_a_period(x64):
    assert jv.PiecewiseRate([0, 20, 49], [1, 5], periodic=True)(49) == 1


@pytest.mark.slow
def test_models_that_differ_only_in_a_custom_reverse_derivative():
    def mean(slope, x):
        passed = jax.custom_vjp(lambda x: x)
        passed.defvjp(lambda x: (x, None), lambda _, g: (slope * g,))
        return jv.replicate(lambda rng: passed(x) + rng.random()[0], RNG, 4)[0].mean

    slopes = [2.0, 3.0, np.array(4.0), np.array(5.0)]
    assert [jax.grad(functools.partial(mean, slope))(1.0) for slope in slopes] == slopes
