"""The hand-written elementary functions, against mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest

from jaxvariate.numerics import elementary
from jaxvariate.numerics.normal import normal_quantile
from jaxvariate.numerics.probability import Probability

SMALL = np.geomspace(1e-15, 0.5, 150)
BOTH = np.concatenate([-SMALL, SMALL])
CASES = {
    "log": (elementary.log, mp.log, [*np.geomspace(1e-37, 1e37, 300), *(1 + BOTH)], 3),
    "log1p": (elementary.log1p, mp.log1p, [*BOTH, -0.99, 7, 1e20], 3),
    "log1p_minus_x": (elementary.log1p_minus_x, lambda x: mp.log1p(x) - x, [*BOTH, 3], 12),
    "expm1": (elementary.expm1, mp.expm1, [*BOTH, -30, 0.6, 30], 4),
    "log1mexp": (elementary.log1mexp, lambda x: mp.log(-mp.expm1(x)), [*-SMALL, -1, -30], 4),
    "sin_pi": (elementary.sin_pi, mp.sinpi, BOTH, 4),
    "normal_quantile": (
        lambda p: normal_quantile(Probability(p, 1 - p)),
        lambda p: mp.sqrt(2) * mp.erfinv(2 * p - 1),
        [*np.geomspace(1e-30, 0.4999, 200), *np.linspace(0.51, 0.99, 40)],
        6,
    ),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", CASES)
def test_within_a_few_epsilon(name, dtype):
    ours, exact, points, allowed = CASES[name]
    x = np.array(points, dtype)
    with mp.workdps(60):
        wanted = np.array([float(exact(mp.mpf(float(v)))) for v in x])
    np.testing.assert_allclose(jax.jit(ours)(x), wanted, rtol=allowed * np.finfo(dtype).eps)


@pytest.mark.smoke
def test_log_of_special_values():
    x = np.array([0, np.inf, -1, np.nan, 1])
    np.testing.assert_array_equal(elementary.log(x), [-np.inf, np.inf, np.nan, np.nan, 0])
