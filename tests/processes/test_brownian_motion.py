"""Brownian paths, and the Sobol points that drive them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_fits

RNG = jv.MRG32k3a.from_seed(190)
TIMES, COV = np.array([0, 0.1, 0.5, 0.6, 2, 3.5, 4]), np.array([[2, -0.6], [-0.6, 1]])


def loadings(law, method):
    """How the path moves with each normal coordinate, which gives its covariance exactly."""
    size = int(np.prod(law.event_shape))
    paths = law.from_uniforms(stats.norm.cdf(np.eye(size)), method=method) - law.mean()
    return np.asarray(paths).reshape(size, size)


@pytest.mark.parametrize("method", ["increments", "bridge", "pca"])
def test_the_covariance_is_exact(method):
    shared = np.minimum.outer(TIMES, TIMES)
    one, two = (
        jv.BrownianMotion(TIMES, drift=1, scale=3),
        jv.BrownianMotion(TIMES, drift=[1, 2], cov=COV),
    )
    for law, wanted in ((one, 9 * shared), (two, np.kron(shared, COV))):
        rows = loadings(law, method)
        assert_allclose(rows.T @ rows, wanted, atol=1e-12)
        assert method == "increments" or (rows[:2] ** 2).sum() > 0.7 * np.trace(wanted)
    assert_fits(one.sample(RNG, 2**15, method=method)[0][:, 4], stats.norm(2, 18**0.5))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bridge", "increments", "pca"])
def test_gradients_reach_every_parameter(method):
    def total(t):
        law = jv.BrownianMotion(TIMES ** t[0], drift=t[1], scale=t[2], cov=COV + t[3] * np.eye(2))
        return jnp.sin(law.sample(RNG, 3, method=method)[0]).sum()

    def total_from_zero(t):
        return total(t) + jv.BrownianMotion(TIMES * t[0]).sample(RNG, method=method)[0].sum()

    t, both = np.array([1.1, 0.5, 2.0, 0.3]), jax.jit(jax.value_and_grad(total_from_zero))
    differences = [(both(t + h)[0] - both(t - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert_allclose(both(t)[1], differences, 1e-6)


def test_bad_grids_and_points_are_named():
    for message, call in {
        "increasing": lambda: jv.BrownianMotion([1, 1]),
        "non-negative": lambda: jv.BrownianMotion([-1, 1]),
        "2 coordinates": lambda: jv.BrownianMotion([1, 2]).from_uniforms([0.5]),
        "no method": lambda: jv.BrownianMotion([1, 2]).from_uniforms([0.5, 0.5], method="haar"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_unscrambled_points_are_scipys_and_pieces_join(x64):
    published = stats.qmc.Sobol(40, scramble=False).random(1024)
    plain, scrambled = jv.Sobol(40, scramble=False), jv.Sobol(40)
    assert_array_equal(plain.sample(RNG, 1024)[0], published)
    assert_array_equal(plain.sample(RNG, 100, start=777)[0], published[777:877])
    pieces = jax.vmap(lambda start: scrambled.sample(RNG, 250, start=start)[0])(jnp.arange(4) * 250)
    assert_array_equal(pieces.reshape(1000, 40), scrambled.sample(RNG, 1024)[0][:1000])
    with pytest.raises(ValueError, match="start"):
        plain.sample(RNG, 2, start=2**32 - 1)
