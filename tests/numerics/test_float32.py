"""The arithmetic under the float32 densities, against exact fractions and mpmath."""

from fractions import Fraction

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxvariate.numerics.bessel_ratio import bessel_ratio_lack, bessel_ratio_over_argument
from jaxvariate.numerics.float32.compensated import Pair, log_minus, product_minus
from jaxvariate.numerics.float32.logs import log_over
from jaxvariate.tracing.platforms import CPU, GPU, forced

pytestmark = pytest.mark.usefixtures("x32")
MODEST, ANY = (st.floats(2.0**-k, 2.0**k, width=32).map(np.float32) for k in (30, 126))
product_minus, pair_of = jax.jit(product_minus), jax.jit(Pair.of)


@given(MODEST, MODEST, st.integers(-9, 9))
def test_a_product_less_a_number_next_to_it(x, y, ulps):
    z = (np.float32(x * y).view("i4") + np.int32(ulps)).view("f4")
    wanted = Fraction(x.item()) * Fraction(y.item()) - Fraction(z.item())
    assert product_minus(x, y, z).item() == pytest.approx(float(wanted), rel=2e-7, abs=0)


@given(st.integers(-(2**31), 2**31 - 1))
def test_a_pair_holds_any_integer(k):
    assert sum(int(x.item()) for x in pair_of(np.int32(k))) == k


@given(ANY, ANY, st.integers(-300, 300))
def test_the_log_of_a_quotient_at_any_size_and_next_to_one(x, y, ulps):
    near = (y.view("i4") + np.int32(abs(ulps))).view("f4")
    for top in (x, near):
        wanted = (
            float(mp.log1p((mp.mpf(top.item()) - y.item()) / y.item()))
            if top > y / 2
            else np.log(float(top) / float(y))
        )
        assert log_over(top, y).item() == pytest.approx(wanted, rel=4e-7, abs=0)


@pytest.mark.parametrize(("platform", "bound"), [(CPU, 1e-13), (GPU, 3e-11)], ids=["cpu", "gpu"])
def test_a_log_less_its_own_rounding(platform, bound):
    x = np.float32(np.exp(np.random.default_rng(2).uniform(-87, 87, 2000)))
    y = np.log(x)
    with mp.workdps(30):
        wanted = [float(mp.log(a) - b) for a, b in zip(x.tolist(), y.tolist(), strict=True)]
    with forced(platform):
        assert_allclose(jax.jit(log_minus)(x, y), wanted, 2e-7, bound)


@pytest.mark.parametrize(("dtype", "bound"), [("f4", 1e-6), ("f8", 1e-11)])
def test_ratios_of_bessel_functions(dtype, bound):
    k, s = np.meshgrid([0.125, 1, 2, 3, 30, 300], 2.0 ** np.arange(-10, 14))
    with mp.workdps(30):
        ratio = np.frompyfunc(lambda k, s: mp.besseli(k / 2, s) / mp.besseli(k / 2 - 1, s), 2, 1)
        over, lack = np.float64(ratio(k, s) / s), np.float64(1 - ratio(k + 2, s))
    k, s = k.astype(dtype), s.astype(dtype)
    assert_allclose(bessel_ratio_over_argument(k, s), over, bound)
    assert_allclose(bessel_ratio_lack(k + 2, s), lack, bound)
