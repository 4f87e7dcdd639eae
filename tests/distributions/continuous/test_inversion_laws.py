"""Worked values, edge cases and arguments of the closed-form laws."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests import oracles
from tests.fit import N, assert_fits

RNG = jv.MRG32k3a.from_seed(2)


def replayed(law, uniforms, n=None, **options):
    return law.sample(jv.Replay(uniforms), n or len(uniforms), **options)[0]


@pytest.mark.parametrize("mode", [0, 1, 2])
def test_triangular_with_its_mode_anywhere(mode):
    u = np.array([1e-12, 0.02, 0.5, 0.9])
    assert_allclose(
        replayed(jv.Triangular(0, mode, 2), u), stats.triang(mode / 2, 0, 2).ppf(u), 1e-9, 1e-15
    )


def test_lambda_approximation_and_its_stated_error():
    x = replayed(jv.Normal(), [0.01, 0.10, 0.25], method="lambda_approximation")
    assert_allclose(x, [-2.3373, -1.2813, -0.6713], atol=5e-5)
    u = np.linspace(0.01, 0.99, 999)
    x = replayed(jv.Normal(), [*u, 0, 1], method="lambda_approximation")
    assert abs(x[:-2] - stats.norm.ppf(u)).max() < 0.012
    assert abs(x).max() < 5.07


def test_box_muller_uses_both_values():
    u = np.array([0.1758, 0.1489, 0.9, 0.8])
    radius, angle = np.sqrt(-2 * np.log(u[::2])), 2 * np.pi * u[1::2]
    wanted = np.stack([radius * np.cos(angle), radius * np.sin(angle)], 1).ravel()
    assert_allclose(replayed(jv.Normal(), u, method="box_muller"), wanted, 1e-14)
    assert_allclose(replayed(jv.Normal(), u, 3, method="box_muller"), wanted[:3], 1e-14)


def test_float64_uniforms_take_their_low_bits_from_the_first_lane():
    high, _ = oracles.mrg32k3a(RNG.to_state(), 2000)
    low, _ = oracles.mrg32k3a(oracles.mrg32k3a_jump(RNG.to_state(), oracles.LANE), 2000)
    m = oracles.M1
    wanted = [(2 * (h - 1) * m + 2 * k - 1) / (2 * m * m) for h, k in zip(high, low, strict=True)]
    assert_allclose(jv.Uniform().sample(RNG, 2000)[0], wanted, rtol=4e-16)


def test_uniform_never_rounds_onto_an_end(x32):
    x, _ = jv.Uniform(1e6, 1e6 + 1).sample(RNG, 5000)
    assert x.min() > 1e6
    assert x.max() < 1e6 + 1


def test_an_lcg_that_gives_zero(x64):
    rng = jv.LCG(5, 3, 16, 7)
    assert 0 in rng.raw(16)[0]
    for law in (jv.Normal(), jv.Cauchy(), jv.Gumbel()):
        assert np.isfinite(law.sample(rng, 16)[0]).all()


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (jv.Normal(3, 0), 3),
        (jv.Cauchy(3, 0), 3),
        (jv.Uniform(3, 3), 3),
        (jv.Triangular(3, 3, 3), 3),
        (jv.Exponential(scale=0), 0),
        (jv.Weibull(2, scale=0, loc=3), 3),
        (jv.LogNormal(0, 0), 1),
    ],
)
def test_degenerate_laws_give_their_one_value(law, value, x64):
    assert law.sample(RNG, 4)[0].tolist() == [value] * 4
    assert law.cdf([value - 0.5, value]).tolist() == [0, 1]


def test_antithetic_draws_mirror(x64):
    x, y = (jv.Normal().sample(rng, 2000)[0] for rng in (RNG, RNG.antithetic()))
    assert_allclose(x, -y, atol=1e-6 if x64 is False else 1e-15)


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_a_key_serves_and_a_key_comes_back(make, x64):
    key = make(0)
    x, later = jv.Normal().sample(key, N)
    assert (later.dtype, later.shape) == (key.dtype, key.shape)
    assert_fits(x, stats.norm())
    assert not np.isin(jv.Normal().sample(later, N)[0][:5], x[:1000]).any()


@pytest.mark.parametrize("loc", [[1, 2], (1, 2.0), np.array([1, 2]), pd.Series([1, 2])])
def test_takes_what_people_have(loc):
    wanted, _ = jv.Normal(jnp.array([1.0, 2.0])).sample(RNG, (3,))
    for shape in (3, [3], np.int64(3), np.array([3])):
        assert (jv.Normal(loc).sample(RNG, shape)[0] == wanted).all()


@pytest.mark.slow
def test_long_draws_in_chunks_match_their_parts():
    loc = np.arange(7.0)[:, None] * np.ones(3)
    x, _ = jv.Normal(loc, np.arange(1.0, 4)).sample(RNG, 200_003)
    z, _ = jv.Normal().sample(RNG, 21 * 200_003)
    assert_allclose(x, loc + np.arange(1, 4) * np.reshape(z, x.shape), 1e-14, 1e-14)
    assert_allclose(z[-9:], jv.Normal().sample(RNG.advance(z.size - 9), 9)[0], 1e-14)


def test_a_new_parameter_value_does_not_recompile():
    traces = []
    draw = jax.jit(lambda law: traces.append(1) or law.sample(RNG)[0])
    assert draw(jv.Normal(1, 2)) != draw(jv.Normal(3.0, np.float32(4)))
    assert len(traces) == 1


@pytest.mark.parametrize("size", [10**8, 10**8 + 7])
@pytest.mark.parametrize("law", [jv.Uniform(), jv.Normal(), jv.Weibull(2)])
def test_working_memory_and_code_size_stay_small(law, size):
    def lowered(n):
        return jax.jit(lambda law, rng: law.sample(rng, n)).lower(law, RNG)

    assert lowered(size).compile().memory_analysis().temp_size_in_bytes < 8 * size / 4
    assert lowered(10 * size).as_text().count("\n") < 1.5 * lowered(size).as_text().count("\n")


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.floats(1e-6, 1 - 1e-6))
def test_cdf_undoes_icdf(loc, scale, p):
    for law in (jv.Normal(loc, scale), jv.Gumbel(loc, scale), jv.Laplace(loc, scale)):
        assert law.cdf(law.icdf(p)) == pytest.approx(p, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.Normal(0, -1), ValueError, "scale must be finite and non-negative, got -1"),
        (lambda: jv.Normal([0, np.inf]), ValueError, r"loc must be finite, got inf at index \[1\]"),
        (lambda: jv.Normal("a"), TypeError, "loc must be a real number"),
        (lambda: jv.Normal(1j), TypeError, "loc must be a real number"),
        (lambda: jv.Normal([0, 1], [1, 2, 3]), ValueError, "do not broadcast"),
        (lambda: jv.Uniform(2, 1), ValueError, "high must be at least low"),
        (lambda: jv.Triangular(0, 3, 2), ValueError, "mode must be between"),
        (lambda: jv.Exponential(rate=-1), ValueError, "rate must be finite and non-neg"),
        (lambda: jv.Exponential(rate=1, scale=1), TypeError, "not both"),
        (lambda: jv.Exponential(2), TypeError, "positional"),
        (lambda: jv.Normal().sample(RNG, -1), ValueError, "shape must be at least 0"),
        (lambda: jv.Normal().sample(RNG, 1e3), TypeError, "shape must be an integer"),
        (lambda: jv.Normal().sample(RNG, 2**41), ValueError, "too large"),
        (lambda: jv.Normal().sample(RNG, dtype=int), TypeError, "float32 or float64"),
        (lambda: jv.Normal(1e60).sample(RNG, dtype="float32"), ValueError, "in float32, loc"),
        (lambda: jv.Normal().sample(RNG, method="x"), ValueError, "choose from 'inversion', 'box"),
        (lambda: jv.Normal().sample(42), TypeError, "rng must be a generator"),
        (lambda: jv.Normal().sample(RNG.stream([1, 2])), ValueError, "jax.vmap"),
        (lambda: jv.Normal().icdf(1.5), ValueError, "p must be from 0 to 1"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
def test_no_setting_changes_and_strict_promotion_is_fine():
    program = """
import jax
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
before = dict(jax.config.values)
import jaxvariate as jv
x, _ = jv.Normal([0, 1]).sample(jv.MRG32k3a.from_seed(1).stream(2), 1000)
jv.Dirichlet([1, 2]).sample(jax.random.key(1), 3)
assert x.dtype == "float32" and before.items() <= jax.config.values.items()
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)
