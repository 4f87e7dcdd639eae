"""Small draws under `vmap`, which have kernels of their own on each platform."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxvariate as jv
from jaxvariate.generators import mrg32k3a_arithmetic as arithmetic
from jaxvariate.tables import totals
from jaxvariate.tracing.platforms import CPU, GPU, forced
from tests import oracles
from tests.engine.test_platforms import for_cuda

RNG = jv.MRG32k3a.from_seed(32)
# Wide enough that a CPU retries the rejected members apart, and no multiple of a group's size.
WIDE = 2100
slow = pytest.mark.slow


def residues(m):
    return st.lists(st.sampled_from([0, 1, m - 1]) | st.integers(0, m - 1), min_size=6, max_size=6)


@pytest.mark.parametrize("m", [oracles.M1, oracles.M2])
@given(data=st.data())
def test_a_sum_of_products_is_that_of_python_integers(m, data):
    x = data.draw(residues(m))
    row, words = np.array(x, np.uint32).reshape(2, 3, 1)
    assert arithmetic.dot(row, words, np.uint64(m)) == sum(x[i] * x[i + 3] for i in range(3)) % m


@pytest.mark.parametrize("target", [CPU, GPU], ids=["cpu", "gpu"])
@pytest.mark.parametrize("n", [1, 2, 8])
def test_mapped_streams_give_the_published_integers(target, n):
    states = [
        (12345,) * 6,
        (oracles.M1 - 1,) * 3 + (oracles.M2 - 1,) * 3,
        (0, 0, 1, 0, 0, 1),
        oracles.mrg32k3a_giving(oracles.M1),
    ]
    with forced(target):
        x, later = jax.jit(jax.vmap(lambda rng: rng.raw(n)))(jv.MRG32k3a.from_state(states))
    found = zip(x.tolist(), map(tuple, later.to_state().tolist()), strict=True)
    assert list(found) == [oracles.mrg32k3a(state, n) for state in states]


def test_a_mapped_step_on_a_gpu_multiplies_by_no_matrix(x32):
    step = jax.vmap(lambda rng: jv.Exponential().sample(rng))
    module = for_cuda(step, RNG.stream(np.arange(64)))
    # Two products for each component's step, and one for the second's fold. A matrix takes 18.
    assert 0 < len(re.findall(r"stablehlo\.multiply .*xui64>", module)) <= 2 * 5


@pytest.mark.parametrize(
    "build",
    [
        jv.Gamma,
        pytest.param(lambda a: jv.Beta(a, 2), marks=slow),
        pytest.param(lambda a: jv.VonMises(0, a), marks=slow),
        pytest.param(lambda a: jv.NoncentralChiSquare(a, 1), marks=slow),
    ],
)
def test_members_that_are_retried_apart_keep_their_values_and_slopes(build):
    def draw(a, rng):
        return build(a).sample(rng)[0]

    a = np.linspace(0.2, 5, WIDE)
    a[::97] = -1
    given = a, RNG.stream(np.arange(WIDE))
    both = jax.value_and_grad(draw)
    wide = jax.jit(jax.vmap(both))(*given)
    one_by_one = jax.jit(lambda given: jax.lax.map(lambda x: both(*x), given))(given)
    assert_array_equal(np.isnan(wide[0]), a < 0)
    assert_allclose(wide, one_by_one, rtol=1e-9, atol=1e-12)


@slow
def test_retrying_apart_under_two_maps_and_past_the_size_of_a_scatter():
    streams, shapes = RNG.stream(np.arange(20_000)), np.array([0.5, 3])

    def for_streams(a, batch_size):
        return jax.lax.map(lambda rng: jv.Gamma(a).sample(rng)[0], streams, batch_size=batch_size)

    wide, narrow = (jax.vmap(lambda a, n=n: for_streams(a, n))(shapes) for n in (20_000, 100))
    assert_allclose(wide, narrow, rtol=1e-12)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: jv.Categorical(jnp.stack([x, 0 * x, 1 + x, 1e-30 * x])),
        pytest.param(jv.Poisson, marks=slow),
        pytest.param(lambda x: jv.Binomial(jnp.int32(40 * x), 0.3), marks=slow),
    ],
)
def test_a_gpu_draws_the_counts_that_a_cpu_does(build, x32):
    given = np.geomspace(0.1, 1e5, 20_000, dtype=np.float32), RNG.stream(np.arange(20_000))

    def on(target):
        with forced(target):
            return jax.jit(jax.vmap(lambda x, rng: build(x).sample(rng)[0]))(*given)

    assert_array_equal(on(GPU), on(CPU))


@given(st.floats(0, 1, width=32))
@example(-0.0)
@example(2.0**-62)
@example(2.0**-63)
def test_units_from_a_floats_bits(p):
    assert int(totals._units_from_bits(jnp.float32(p))) == int(p * 2**62)
