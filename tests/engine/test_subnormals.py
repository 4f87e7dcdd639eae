"""A device that keeps subnormal numbers, as a GPU does, must give what a CPU gives."""

import ctypes
import platform

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvariate as jv
from jaxvariate.tracing.platforms import GPU, forced

RNG = jv.MRG32k3a.from_seed(32)


def unflushed(function, *arguments):
    """A GPU's kernels, on a CPU thread that the program itself tells to stop flushing."""

    def stop_flushing(arguments):
        ctypes.CDLL(None).fesetenv(ctypes.c_void_p(-1))  # glibc's FE_DFL_ENV.
        return arguments

    def program(arguments, probe):
        arguments, probe = jax.pure_callback(stop_flushing, *[(arguments, probe)] * 2)
        return function(*arguments), probe / 2 > 0

    if platform.libc_ver()[0] != "glibc":
        pytest.skip("it needs glibc")
    with forced(GPU):
        results, kept = jax.jit(program)(arguments, np.float32(1e-40))
    if not kept:
        pytest.skip("this JAX flushes again after a callback")
    return results


def small():
    return jnp.asarray(np.finfo(jnp.asarray(1.0).dtype).tiny / 100)


@pytest.mark.parametrize("build", [jv.Gamma, jv.HalfNormal, jv.Poisson, jv.Weibull])
def test_a_subnormal_point_or_parameter_counts_as_zero(build, x64):
    def logs(theta, x):
        return build(theta).log_prob(x[:, None])

    given = jnp.stack([small(), jnp.asarray(0.5)]), jnp.stack([small(), jnp.asarray(1.0)])
    at_zero = jax.jit(logs)(*(x.at[0].set(0) for x in given))
    assert_allclose(unflushed(logs, *given), at_zero, rtol=1e-5)


def test_no_draw_is_subnormal(x32):
    def draws(scale):
        return jv.Exponential(scale=scale).sample(RNG, 100)[0]

    x, expected = np.asarray(unflushed(draws, 2e-38)), np.asarray(jax.jit(draws)(2e-38))
    assert 20 < (x == 0).sum() == (expected == 0).sum()
    assert x[x > 0].min() >= np.finfo(np.float32).tiny


def test_the_likelihood_of_a_subnormal_draw_is_that_of_zero(x64):
    def likelihood(x):
        return jv.Gamma(0.01)._working()._log_likelihood(x)

    found = unflushed(likelihood, small())
    assert np.isfinite(found) and found == pytest.approx(float(likelihood(0 * small())), rel=1e-5)


def test_nor_is_a_draw_under_a_derivative(x32):
    def draws(a):
        return jax.jvp(lambda a: jv.Gamma(a).sample_and_log_prob(RNG, 20_000)[0][0], (a,), (a,))[0]

    x = np.asarray(unflushed(draws, np.float32(1e-3)))
    assert (x == 0).sum() == (jax.jit(draws)(np.float32(1e-3)) == 0).sum()
    assert x[x > 0].min() >= np.finfo(np.float32).tiny


def test_a_quantile_in_an_atom_at_zero_is_zero():
    hurdle = jv.Mixture([0.3, 0.7], [jv.Normal(0, 0), jv.Normal()])
    assert not np.asarray(unflushed(hurdle.icdf, np.linspace(0.36, 0.64, 8))).view(np.int64).any()


def test_subnormal_weights_count_as_zeros(x32):
    def draws(p):
        return jv.random.choice(jax.random.key(0), 2, (8,), p=p), jv.Categorical(p).sample(RNG, 8)[
            0
        ]

    weights = np.float32([1e-45, 1e-45])
    assert np.array_equal(unflushed(draws, weights), jax.jit(draws)(0 * weights))
