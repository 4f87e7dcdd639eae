"""Log odds where probabilities saturate, narrow dtypes, and R's normal values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_fits

RNG = jv.MRG32k3a.from_seed(18)


def test_logits_stay_accurate_where_probabilities_saturate(x32):
    assert_allclose(jv.Bernoulli(logits=20).log_prob([0, 1]), [-20, -np.exp(-20)], 1e-6)
    assert_allclose(jv.Binomial(9, logits=2000).log_prob(7), np.log(36) - 4000, 1e-6)
    assert_allclose(
        jv.Categorical(logits=[0, -2000, -np.inf, -30]).log_prob([0, 1, 2]),
        [-np.exp(-30), -2000, -np.inf],
        1e-6,
    )
    assert_allclose(jv.Multinomial(3, logits=[0, -2000]).log_prob([2, 1]), np.log(3) - 2000, 1e-6)
    misses = 10**9 - jv.Binomial(10**9, logits=20).sample(RNG, 1000)[0]
    assert_fits(misses, stats.poisson(1e9 * np.exp(-20)))
    assert repr(jv.Bernoulli(logits=1)) == "Bernoulli(logits=1.0)"


def test_masks_and_slips(x32):
    logits = np.where(np.arange(900) % 3, -np.inf, 0) + np.zeros((2000, 1))
    assert_fits(jv.Categorical(logits=logits).sample(RNG)[0] / 3, stats.randint(0, 300))
    slope = jax.grad(lambda t: jv.Categorical(logits=t).log_prob(0))(jnp.array([0, 0, -np.inf]))
    assert_allclose(slope, [0.5, -0.5, 0])
    with pytest.raises(ValueError, match="largest of logits"):
        jv.Categorical(logits=[-np.inf, -np.inf])
    with pytest.raises(TypeError, match="exactly one of p and logits"):
        jv.Bernoulli(0.5, logits=0)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
def test_half_floats_are_rounded_once_and_stay_inside(dtype, x32):
    x = jv.Normal().sample(RNG, 2**16, dtype=dtype)[0]
    assert_array_equal(x, jv.Normal().sample(RNG, 2**16)[0].astype(dtype))
    u = jv.Uniform(0, 1).sample(RNG, 2**16, dtype=dtype)[0]
    assert (u.dtype, u.min() > 0, u.max() < 1) == (dtype, True, True)
    tiny = jv.Weibull(0.1).sample(RNG, 2**16, dtype=dtype)[0]
    assert np.mean(tiny == 0) < 1e-3
    assert np.isfinite(np.asarray(tiny, float)).all()
    assert jax.grad(lambda high: jv.Uniform(0, high).sample(RNG, dtype=dtype)[0])(2.0) > 0
    with pytest.raises(ValueError, match="cannot hold"):
        jv.Categorical(np.ones(5000)).sample(RNG, dtype=dtype)


def test_bernoulli_as_booleans():
    flags = jv.Bernoulli(0.3).sample(RNG, 99, dtype=bool)[0]
    assert flags.dtype == bool
    assert_array_equal(flags, jv.Bernoulli(0.3).sample(RNG, 99)[0])


def test_the_values_of_rnorm(x64):
    rng = jv.MRG32k3a.from_r_seed(123)
    x, later = jv.Normal().sample(rng, 1000, method="r")
    assert_allclose(x[0], -0.9685927, 1e-7)  # R 4.2.2.
    with jax.enable_x64(True):
        u, end = rng.random((1000, 2))
    u = np.asarray(u)
    assert_allclose(
        x, stats.norm.ppf((np.floor(2**27 * u[:, 0]) + u[:, 1]) / 2**27), 1e-14 if x64 else 1e-7
    )
    assert later.to_state() == end.to_state()
