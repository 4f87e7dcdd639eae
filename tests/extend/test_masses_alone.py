"""Laws on the integers that give only their masses: right, or a clear error."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from jaxvariate import extend
from tests.fit import assert_fits

RNG, N = jv.MRG32k3a.from_seed(35), 2**16
slow = pytest.mark.slow


def law_of(log_mass, low=0.0, high=np.inf):
    class Given(extend.Discrete):
        def _support(self):
            return low, high

        def _log_density(self, k):
            return log_mass(k)

    return Given()


class YuleSimon(extend.Discrete):
    a: jax.Array = extend.parameter(extend.positive)

    def _support(self):
        return 1.0, jnp.inf

    def _log_density(self, k):
        return jnp.log(self.a) + gammaln(self.a + 1) + gammaln(k) - gammaln(k + self.a + 1)


def power(s):
    return law_of(lambda k: -s * jnp.log(k) - np.log(special.zeta(s)), 1.0)


def poisson(rate):
    return lambda k: k * np.log(rate) - rate - gammaln(k + 1)


@pytest.mark.slow
def test_a_far_power_tail():
    assert YuleSimon(6).sf(2e4) == pytest.approx(1.1238e-23, 1e-4, 0)
    a, k = np.array([[0.3], [1.1], [6], [40]]), np.array([1, 10, 300, 2e4, 1e6])
    assert_allclose(YuleSimon(a).log_sf(k), np.log(k) + special.betaln(k, a + 1), 0, 3e-6)


def test_moments_with_a_power_tail():
    assert power(6.5).mean() == pytest.approx(1.013042, 1e-6)


@slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")  # Its variance at a = 2.
def test_moments_that_barely_exist_or_do_not():
    a = np.array([0.5, 1, 1.2, 2, 2.3, 6])
    assert_allclose(YuleSimon(a).mean(), [np.inf, np.inf, *stats.yulesimon.mean(a[2:])], 1e-5)
    assert_allclose(YuleSimon(a).variance(), [*[np.inf] * 4, *stats.yulesimon.var(a[4:])], 1e-5)
    assert jax.grad(lambda a: YuleSimon(a).mean())(3.0) == pytest.approx(-0.25, 1e-6)
    beyond = special.zeta(2.5, 10) / special.zeta(3.5, 10)
    assert jv.Truncated(power(3.5), 10).mean() == pytest.approx(beyond, 1e-6)
    both_sides = law_of(lambda k: -jnp.log1p(k * k) - np.log(np.pi / np.tanh(np.pi)), -np.inf)
    assert np.isnan(both_sides.mean()) and both_sides.variance() == np.inf


@pytest.mark.slow
def test_no_lower_end():
    law = law_of(lambda k: -abs(k) * np.log(2) - np.log(3), -np.inf)
    assert_allclose(law.cdf([-900, 0]), [2.0**-899 / 3, 2 / 3], 1e-10)
    assert_fits(np.asarray(law.sample(RNG, N)[0]), stats.dlaplace(np.log(2)))


MASSES = {
    "a heavy tail": (lambda: YuleSimon(1.0), stats.yulesimon(1.0)),
    "far from its end": (lambda: law_of(poisson(1e6)), stats.poisson(1e6)),
    "far and negative": (
        lambda: law_of(lambda k: np.log(np.tanh(0.005)) - abs(k + 7e5) / 100, -np.inf),
        stats.dlaplace(0.01, -700_000),
    ),
    "slow to fall": (
        lambda: law_of(lambda k: np.log(1e-5) + k * np.log1p(-1e-5)),
        stats.geom(1e-5, -1),
    ),
    "long and flat": (
        lambda: law_of(lambda k: 0 * k - np.log(1e6), 1.0, 1e6),
        stats.randint(1, 10**6 + 1),
    ),
}


@slow
@pytest.mark.parametrize("name", MASSES)
def test_draws_tails_and_moments(name, x32):
    law, truth = MASSES[name][0](), MASSES[name][1]
    x = np.asarray(law.sample(RNG, N)[0])
    u = np.asarray(RNG.random(N)[0], float)
    assert (truth.cdf(x - 1) < u + 1e-6).all() and (truth.cdf(x) > u - 1e-6).all()
    k = np.sort(x)[[0, 100, N // 2, -100, -1]]
    assert_allclose([law.cdf(k), law.sf(k)], [truth.cdf(k), truth.sf(k)], 1e-5)
    moments = [np.inf] * 2 if name == "a heavy tail" else truth.stats()
    assert_allclose([law.mean(), law.variance()], moments, 1e-5)


@slow
def test_gaps_and_two_modes():
    evens = law_of(lambda k: jnp.where(k % 2, -jnp.inf, np.log(0.01) + k / 2 * np.log(0.99)))
    assert_allclose(evens.sf([0, 1, 5000]), [0.99, 0.99, 0.99**2501], 1e-9)
    two = law_of(lambda k: jnp.logaddexp(poisson(5)(k), poisson(3000)(k)) - np.log(2))
    k = np.array([0, 9, 1000, 2900, 3400])
    assert_allclose(two.sf(k), (stats.poisson.sf(k, 5) + stats.poisson.sf(k, 3000)) / 2, 1e-8)
    assert two.mean() == pytest.approx(1502.5, 1e-9)


@slow
@pytest.mark.parametrize(
    "law",
    [
        lambda: law_of(lambda k: jnp.logaddexp(poisson(5)(k), poisson(1e7)(k)) - np.log(2)),
        lambda: law_of(lambda k: poisson(5)(k) - 0.1),
        lambda: law_of(
            lambda k: jnp.where(k % 2, -2 * jnp.log(k * np.pi) + np.log(8), -jnp.inf), 1.0
        ),
    ],
    ids=["a hidden mode", "too little mass", "a rough power tail"],
)
def test_sums_that_fail_say_so(law):
    for use in (lambda x: x.sf(3), lambda x: x.mean(), lambda x: x.isf(1e-9)):
        with pytest.raises(ValueError, match="could not be added up"):
            use(law())
