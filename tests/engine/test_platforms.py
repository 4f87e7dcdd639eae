"""What is compiled for a GPU, read from the lowered module, and the kernels that differ there."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxvariate as jv
from jaxvariate.generators.mrg32k3a_rows import remainder
from jaxvariate.tracing.platforms import CPU, GPU, forced
from tests import oracles

RNG = jv.MRG32k3a.from_seed(14)


def for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def waits(module):
    return len(re.findall(r"stablehlo\.(while|case|if)\b", module))


@pytest.mark.parametrize(
    ("law", "most"),
    [
        *(
            (law, 0)
            for law in (jv.Uniform(), jv.Normal(), jv.Bernoulli(0.3), jv.Weibull(2), jv.StudentT(3))
        ),
        (jv.Truncated(jv.Normal(), 1), 0),
        *((law, 1) for law in (jv.Gamma(2.5), jv.Beta(2, 4))),
        # JAX 0.12 lowers a cumulative sum as a loop, which XLA then makes one kernel of.
        (jv.Categorical(np.arange(1000.0)), 1),
        *((law, 2) for law in (jv.Poisson(100), jv.Binomial(100, 0.4))),
    ],
)
def test_waits(law, most, x32):
    assert waits(for_cuda(lambda law, rng: law.sample(rng, 2**22), law, RNG)) <= most


@pytest.mark.parametrize(
    "build",
    [
        jv.Gamma,
        jv.Dirichlet,
        jv.StudentT,
        lambda a: jv.Beta(a, a),
        *(
            pytest.param(build, marks=pytest.mark.slow)
            for build in (
                *(jv.ChiSquare, jv.InverseGamma, jv.GeneralizedNormal, lambda a: jv.F(a, a)),
                lambda a: jv.MultivariateStudentT(a, 0, np.eye(2, dtype=np.float32)),
            )
        ),
    ],
)
def test_gamma_family_gradients_add_no_wait_and_no_float64(build, x32):
    def total(a, rng):
        return (build(a).sample(rng)[0] ** 2).sum()

    a = np.ones((2**17, 4), np.float32)
    gradient = for_cuda(jax.grad(total), a, RNG)
    assert waits(gradient) == waits(for_cuda(total, a, RNG))
    assert not re.search(r"xf64>", gradient)


@pytest.mark.parametrize("build", [jv.Poisson, lambda p: jv.Binomial(100, p)])
def test_counts_with_a_parameter_each_sum_their_masses_in_float32(build, x32):
    module = for_cuda(lambda p, rng: build(p).sample(rng)[0], np.ones(2**20, np.float32), RNG)
    assert waits(module) <= 2
    assert set(re.findall(r"stablehlo\.exponential .*<1024x1024x(f\d+)>", module)) == {"f32"}


def test_a_scalar_poisson_waits_no_more_than_jaxs(x32):
    ours = for_cuda(lambda rate, rng: jv.Poisson(rate).sample(rng), 4.0, RNG)
    assert waits(ours) <= waits(for_cuda(jax.random.poisson, jax.random.key(0), 4.0))


def test_chunks_only_bound_the_memory(x32):
    module = for_cuda(lambda law, rng: law.sample(rng, 2**28), jv.Gamma(2.5), RNG)
    # The chunks, the jump to each, and the rejection loop.
    assert waits(module) == 3
    assert f"tensor<{2**26}xf32>" in module


@pytest.mark.parametrize("target", [CPU, GPU], ids=["cpu", "gpu"])
def test_both_row_kernels_give_the_published_integers(target, x64):
    for state in (
        (12345,) * 6,
        (oracles.M1 - 1,) * 3 + (oracles.M2 - 1,) * 3,
        oracles.mrg32k3a_giving(oracles.M1),
    ):
        with forced(target):
            x, later = jax.jit(lambda rng: rng.raw(70_001))(jv.MRG32k3a.from_state(state))
        assert (x.tolist(), later.to_state()) == oracles.mrg32k3a(state, 70_001)


@pytest.mark.parametrize("m", [oracles.M1, oracles.M2])
def test_the_float_reduction_at_every_multiple_of_the_modulus(m):
    s = np.arange(-(2**18), 2**18)[:, None] * m + np.array([-1, 0, 1])
    options = {"xla_backend_optimization_level": 3}
    assert_array_equal(
        jax.jit(lambda s: remainder(s, m), compiler_options=options)(s.astype(float)), s % m
    )


def test_many_eager_sizes_share_compilations(x32):
    compiled = []

    def note(event, *_, **__):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    law, sizes = jv.Laplace(), np.geomspace(3, 2 * 10**5, 100).astype(int) + np.arange(100)
    whole = np.asarray(jax.jit(lambda: law.sample(RNG, sizes[-1])[0])())
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        for size in sizes:
            x, later = law.sample(RNG, size)
            assert_allclose(x, whole[:size], 1e-5, 1e-6)
            assert later.to_state() == oracles.mrg32k3a_jump(RNG.to_state(), int(size))
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert 0 < len(compiled) <= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda t: jv.NoncentralChiSquare(3, t),
        lambda t: jv.InverseGaussian(t, 3),
    ],
)
def test_tabulated_slopes_are_the_exact_ones(build):
    def slopes(n):
        return jax.jit(jax.jacfwd(lambda t: build(t).sample(RNG, n)[0][:4096]))

    many, few = slopes(2**14), slopes(4096)
    for t in (0.01, 0.6, 2.5, 1e3, 1e6):
        assert_allclose(many(t), few(t), 1e-8, 1e-200)


def test_a_draw_in_stages_reads_the_same_lanes_when_it_is_lowered_for_another_platform():
    def draw(rng):
        return jv.UniformBall(2).sample(rng, 5)[0]

    traced = jax.make_jaxpr(draw)(RNG)
    with forced(GPU):
        (found,) = jax.jit(jax.extend.core.jaxpr_as_fun(traced))(*jax.tree.leaves(RNG))
    assert_allclose(found, draw(RNG), 1e-12)


def test_a_covariance_is_a_product_at_full_precision(x32):
    module = for_cuda(lambda x: jv.Estimate.from_values(x).covariance, np.ones((64, 3), np.float32))
    products = re.findall(r"stablehlo\.dot_general.*xf32>", module)
    assert products and all("HIGHEST" in line for line in products)


def test_the_weights_of_equal_values_are_pooled_in_a_fixed_order():
    random = np.random.default_rng(41)
    values, weights = random.integers(0, 9, 200), random.random(200)

    def logs(weights):
        laws = jv.Empirical(values, weights=weights), jv.Categorical(weights, values=values)
        return [law.log_prob(np.arange(9)) for law in laws]

    with forced(GPU):
        found = jax.jit(logs)(weights)
        scatters = re.findall(r"stablehlo\.scatter.*\n.*\n(.*)", for_cuda(logs, weights))
    assert_allclose(np.exp(found), [np.bincount(values, weights) / weights.sum()] * 2, 1e-12)
    assert scatters and not [line for line in scatters if re.search("add.*f64", line)]
