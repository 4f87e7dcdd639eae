"""Rejection under an envelope of tangents."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_fits

RNG = jv.MRG32k3a.from_seed(15)
CASES = {
    "hump": (lambda t: jnp.log(20 * t * (1 - t) ** 3), 0, 1, stats.beta(2, 4)),
    "far and narrow": (
        lambda x: 500 - ((x - 1e6) / 1e-3) ** 2 / 2,
        -np.inf,
        np.inf,
        stats.norm(1e6, 1e-3),
    ),
    "kink": (lambda x: -abs(x - 3), -np.inf, np.inf, stats.laplace(3)),
    "mode at an end": (lambda x: 2 * x, -np.inf, 0, stats.weibull_max(1, 0, 0.5)),
    "flat": (lambda x: 0 * x, 2, 5, stats.uniform(2, 3)),
    "support not given": (lambda x: 2 * jnp.log(x) - x, -np.inf, np.inf, stats.gamma(3)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_fits_and_accepts_over_95_percent(name):
    *given, truth = CASES[name]
    result, _ = jv.AcceptReject.log_concave(*given).sample_with_attempts(RNG, 2**17)
    assert_fits(result.values, truth)
    assert result.acceptance_rate > 0.95


@pytest.mark.parametrize(
    ("log_density", "low", "message"),
    [
        (lambda x: -3 * jnp.log1p(x * x / 5), -np.inf, "not log-concave"),
        (lambda x: jnp.logaddexp(-((x - 3) ** 2), -((x + 3) ** 2)), -np.inf, "not log-concave"),
        (lambda x: -0.5 * jnp.log(x) - x, 0, "not log-concave"),
        (lambda x: 0 * x, 0, "not integrable"),
    ],
)
def test_other_densities_are_refused(log_density, low, message):
    with pytest.raises(ValueError, match=message):
        jv.AcceptReject.log_concave(log_density, low)


@pytest.mark.slow
def test_a_gibbs_step_has_a_law_for_each_stream_and_marks_a_bad_one(x32):
    def step(a, rng):
        return jv.AcceptReject.log_concave(lambda x: (a - 1) * jnp.log(x) - x, 0).sample(rng)[0]

    a = np.append(0.5, np.geomspace(1, 1e5, 4000)).astype(np.float32)
    x = np.asarray(jax.jit(jax.vmap(step))(a, RNG.stream(np.arange(4001))), float)
    assert np.isnan(x[0])
    assert_fits(stats.gamma.cdf(x[1:], a[1:].astype(float)), stats.uniform())
