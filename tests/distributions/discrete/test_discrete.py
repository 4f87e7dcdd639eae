"""The laws on the integers."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxvariate as jv
from jaxvariate.tables.count_inversion import CountShape, expansion
from tests import oracles
from tests.fit import N, assert_count, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(6)


# The table takes one read up to a rate near 2,500, a search up to 180,000, and then gives way.
@pytest.mark.parametrize("rate", [1e-4, 0.7, 4, 2400, 2800, 1.7e5, 1.9e5])
def test_poisson_fits(rate, x64):
    assert_fits(jv.Poisson(rate).sample(RNG, N)[0], stats.poisson(rate))


@pytest.mark.parametrize("rate", [1e3, 1e7, 1e9, 1e15])
def test_poisson_keeps_its_variance_at_huge_rates(rate):
    with jax.enable_x64(rate > 1e9):
        x = np.asarray(jv.Poisson(rate).sample(RNG, N)[0])
    z = (x - int(rate)) / np.sqrt(rate)
    assert_mean(np.stack([z, z * z], 1), [0, 1])
    assert_count((x % 2).sum(), N, 0.5)


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.5), (100, 0.4), (10**6, 1e-5), (10**9, 0.999), (2e4, 0.5)]
)
@pytest.mark.slow
def test_binomial_fits(n, p, x64):
    law = jv.Binomial(n, p)
    assert_fits(law.sample(RNG, N)[0], stats.binom(int(n), float(law.p)))


@pytest.mark.parametrize(("n", "p"), [(0.01, 0.5), (1, 0.9), (5, 0.01), (0.7, 1e-4), (1e7, 0.6)])
@pytest.mark.slow
def test_negative_binomial_fits(n, p):
    assert_fits(jv.NegativeBinomial(n, p).sample(RNG, N)[0], stats.nbinom(n, p))


def _spread(generator, low, high):
    return 10 ** generator.uniform(low, high, 100_000)


@pytest.mark.parametrize("family", ["poisson", "binom", "nbinom"])
@pytest.mark.slow
def test_every_element_is_the_exact_quantile(family):
    g = np.random.default_rng(1)
    kind, parameters = {
        "poisson": (jv.Poisson, [_spread(g, -2, 5)]),
        "binom": (
            jv.Binomial,
            [np.floor(_spread(g, 0, 6)), special.expit(g.normal(0, 3, 100_000))],
        ),
        "nbinom": (jv.NegativeBinomial, [_spread(g, -2, 5), _spread(g, -3, 0)]),
    }[family]
    u = special.expit(g.logistic(size=100_000) * np.repeat([1, 2], 50_000)).clip(1e-12, 1 - 1e-6)
    x = np.asarray(kind(*parameters).sample(jv.Replay(u), method="inversion")[0])
    cdf = getattr(stats, family)(*parameters).cdf
    assert ((cdf(x - 1) < u) & (u <= cdf(x) * (1 + 1e-11))).all()


def test_the_expansion_keeps_within_half_its_error_bound():
    # At each step of the true CDF, the series should give exactly k + 1/2.
    laws = [(stats.poisson(rate), 1) for rate in np.geomspace(4, 1e4, 40)]
    for size in np.geomspace(4, 3e4, 30):
        laws += [(stats.binom(int(size), p), 1 - 2 * p) for p in (0.01, 0.1, 0.2, 0.3, 0.4, 0.5)]
        laws += [(stats.nbinom(size, p), 2 / p - 1) for p in (0.01, 0.1, 0.5, 0.8, 0.95)]
    columns = []
    for law, skew in laws:
        k = np.unique(np.floor(law.mean() + law.std() * np.linspace(-30, 30, 601)))
        tail = np.minimum(law.cdf(k), law.sf(k))
        z = np.where(k < law.mean(), 1, -1) * special.ndtri(
            np.where(k < law.mean(), law.cdf(k), law.sf(k))
        )
        columns.append(
            np.stack(np.broadcast_arrays(k, z, law.mean(), law.var(), skew))[:, tail > 1e-280]
        )
    k, z, mean, variance, skew = np.concatenate(columns, 1)
    offset, bound = map(np.asarray, expansion(CountShape(mean, variance, skew, 0, 0, 0), z))
    assert np.isfinite(bound).sum() > 20_000
    assert (abs(mean + offset - k - 0.5) / bound).max() < 0.5


@pytest.mark.slow
def test_far_tails_against_mpmath():
    law = jv.Poisson(1e9)
    k = int(law.isf(1e-30))
    with mp.workdps(30):
        log_mass = k * mp.log(1e9) - 1e9 - mp.loggamma(k + 1)
    assert law.log_prob(k) == pytest.approx(float(log_mass), rel=1e-12)
    assert law.sf(k) <= 1e-30 < law.sf(k - 1)
    assert jv.Poisson(4).isf(1e-200) == np.argmax(stats.poisson(4).sf(np.arange(300)) <= 1e-200)


@given(st.floats(0.01, 500), st.integers(-4, 3))
def test_a_probability_on_a_step_takes_the_lower_value(rate, sds):
    k = max(0, int(rate + sds * rate**0.5))
    for enabled in (False, True):
        with jax.enable_x64(enabled):
            law = jv.Poisson(rate)
            assert law.icdf(law.cdf(k)) == k


def test_worked_values(x64):
    # Textbook examples, each small enough to check by hand.
    rng, counts = jv.Replay([0.4357, 0.4146, 0.8353, 0.9952, 0.8004]), []
    for _ in range(3):
        n, rng = jv.Poisson(0.2).sample(rng, method="product")
        counts.append(int(n))
    assert counts == [0, 0, 2]
    x, _ = jv.Geometric(0.5, start=1).sample(jv.Replay([0.932, 0.105, 0.687, 0.75]), 4)
    assert x.tolist() == [4, 1, 2, 2]
    assert jv.DiscreteUniform(1, 10).sample(jv.Replay([0.78, 0.03, 0.3, 0.9]), 4)[0].tolist() == [
        8,
        1,
        3,
        9,
    ]


def test_product_does_not_underflow(x32):
    assert_fits(jv.Poisson(1000).sample(RNG, 10_000, method="product")[0], stats.poisson(1000))


@pytest.mark.parametrize("rate", [15, 400])
def test_normal_approximation_and_its_stated_error(rate):
    u = (np.arange(100_000) + 0.5) / 100_000
    x = np.asarray(jv.Poisson(rate).sample(jv.Replay(u), len(u), method="normal_approximation")[0])
    assert_array_equal(x, np.ceil(rate + rate**0.5 * stats.norm.ppf(u) - 0.5).clip(0))
    k = np.arange(2 * rate)
    assert (
        abs(np.searchsorted(x, k, "right") / len(u) - stats.poisson.cdf(k, rate)).max()
        < 0.07 / rate**0.5
    )


def test_rare_events_with_x64_off(x32):
    # Start from the largest number: 1 - u is 2^-65, which float32 alone could not tell from 0.
    top = jv.MRG32k3a.from_state(oracles.mrg32k3a_giving(oracles.M1))
    assert jv.Bernoulli([1e-19, 1e-19]).sample(top)[0].tolist() == [1, 0]
    assert jv.Bernoulli([1e-20, 1e-20]).sample(top)[0].tolist() == [0, 0]
    hits = jax.jit(lambda rng: jv.Bernoulli(1e-10).sample(rng, 10**8, dtype="int8")[0].sum())(RNG)
    assert_count(hits, 10**8, 1e-10)


@pytest.mark.parametrize(
    ("low", "high", "dtype"),
    [
        (0, 99, "uint8"),
        (-128, 127, "int8"),
        (0, 3 * 2**30 - 1, "uint32"),
        (-(2**31), 2**31 - 1, "int32"),
        (-(2**62), 2**63 - 1, "int64"),
        (0, 2**64 - 1, "uint64"),
    ],
)
def test_discrete_uniform_has_no_modulo_bias(low, high, dtype):
    with jax.enable_x64(dtype.endswith("64")):
        x = np.asarray(jv.DiscreteUniform(low, high).sample(RNG, 50_000, dtype=dtype)[0])
    assert x.dtype == dtype
    m, count = oracles.M1, high - low + 1
    lanes = [
        oracles.mrg32k3a(oracles.mrg32k3a_jump(RNG.to_state(), k * oracles.LANE), 300)[0]
        for k in range(4)
    ]
    u = [
        sum((z - 1) * m ** (3 - k) for k, z in enumerate(digits))
        for digits in zip(*lanes, strict=True)
    ]
    assert x[:300].tolist() == [low + (2 * v + 1) * count // (2 * m**4) for v in u]
    assert_count((x < low + count // 3).sum(), len(x), count // 3 / count)
    assert_count((x % 2).sum(), len(x), 0.5)


def test_overflow_is_an_error_that_names_the_dtype():
    law = jv.Geometric(np.exp(-25))
    assert_mean(law.sample(RNG, 10_000)[0], np.exp(25))
    for call in (law, jv.Poisson(3e9), jv.DiscreteUniform(0, 2**31), jv.Truncated(law, 5)):
        with pytest.raises(ValueError, match="dtype int32"):
            call.sample(RNG, dtype="int32")
    x = jax.jit(lambda law: law.sample(RNG, 9, dtype="int32")[0])(jv.Geometric([np.exp(-32), 1]))
    assert x.tolist() == [[-(2**31), 0]] * 9


@pytest.mark.slow
def test_bad_traced_rates_are_marked_at_once(x64):
    rates = jnp.array([np.nan, np.inf, -1, 3])
    for method in ("inversion", "product"):
        x = jax.jit(lambda r, m=method: jv.Poisson(r).sample(RNG, method=m)[0])(rates)
        assert (x == np.iinfo(x.dtype).min).tolist() == [True, True, True, False]
    x = jax.jit(lambda rate: jv.Poisson(rate).sample(RNG, 3000)[0])(np.nan)
    assert (x == np.iinfo(x.dtype).min).all()


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (jv.Poisson(0), 0),
        (jv.Bernoulli(0), 0),
        (jv.Bernoulli(1), 1),
        (jv.Binomial(0, 0.3), 0),
        (jv.Binomial(7, 1), 7),
        (jv.Binomial(7, 0), 0),
        (jv.NegativeBinomial(2, 1), 0),
        (jv.Geometric(1, start=3), 3),
        (jv.DiscreteUniform(4, 4), 4),
    ],
)
def test_degenerate_laws_give_their_one_value(law, value):
    assert (law.sample(RNG, 7)[0] == value).all()
    assert (law.sample(RNG, N)[0] == value).all()


def test_many_small_draws_under_vmap_match_one_by_one(x32):
    x = jax.vmap(lambda rng: jv.Poisson(30).sample(rng, 100)[0])(RNG.stream(jnp.arange(300)))
    assert_fits(x, stats.poisson(30))
    assert_array_equal(x[299], jv.Poisson(30).sample(RNG.stream(299), N)[0][:100])


@pytest.mark.slow
def test_multinomial():
    n, probs = np.array([10, 1000]), np.array([0.2, 0, 0.5, 0.3, 0])
    law = jv.Multinomial(n, 10 * probs)
    x = np.asarray(law.sample(RNG, 20_000)[0])
    assert (x.sum(-1) == n).all()
    assert_mean(x, law.mean())
    assert_mean((x - law.mean()) ** 2, n[:, None] * probs * (1 - probs))
    assert_allclose(law.log_prob(x[0]), stats.multinomial.logpmf(x[0], n, probs))
    assert law.log_prob(x[0, 0])[1] == -np.inf
    assert jv.Multinomial(5, [1]).sample(RNG, 2)[0].tolist() == [[5], [5]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jv.Poisson(2e15), "rate must be from 0 to 1e\\+15"),
        (lambda: jv.Poisson(2e6).sample(RNG, method="product"), "at most 1000000"),
        (lambda: jv.Binomial(2.5, 0.5), "n must be a whole number"),
        (lambda: jv.Binomial(2, 1.5), "p must be from 0 to 1"),
        (lambda: jv.DiscreteUniform(3, 2), "high must be at least low"),
        (lambda: jv.DiscreteUniform(-1, 2).sample(RNG, dtype="uint8"), "dtype uint8"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
