"""The gamma, beta, t and Dirichlet laws over their whole range."""

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from tests.fit import N, assert_count, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(3)
P = np.array([1e-200, 1e-40, 1e-12, 1e-3, 0.2, 0.5])


@pytest.mark.parametrize("a", [1e-6, 1e-3, 0.2, 0.999, 1, 1.001, 7, 300, 1e5, 1e9, 1e12])
def test_gamma_fits(a, x64):
    law = jv.Gamma(a)
    a = float(law.concentration)
    # SciPy's lower tail is inaccurate for huge a, where the skewness, 2 / sqrt(a), is negligible.
    assert_fits(law.sample(RNG, N)[0], stats.gamma(a) if a < 1e8 else stats.norm(a, np.sqrt(a)))


@pytest.mark.parametrize("a", [1e-30, 1e-6, 0.3])
def test_log_draws_do_not_underflow(a, x64):
    t, rng = jv.Gamma(a, scale=2).sample_log(RNG, N)
    assert_fits(t, stats.loggamma(a, np.log(2)))
    x, same = jv.Gamma(a, scale=2).sample(RNG, N)
    assert_allclose(np.exp(t), x, rtol=1e-4 if x.itemsize == 4 else 1e-12, atol=1e-36)
    assert rng.to_state() == same.to_state()


@pytest.mark.parametrize(
    ("a", "b"), [(0.05, 0.3), (0.5, 0.5), (1, 1), (0.3, 500), (4e3, 2), (1e6, 3e6)]
)
@pytest.mark.slow
def test_beta_fits(a, b, x64):
    assert_fits(jv.Beta(a, b).sample(RNG, N)[0], stats.beta(a, b))


@pytest.mark.parametrize("df", [0.3, 1, 2, 30, 1e12])
def test_t_fits(df, x64):
    assert_fits(jv.StudentT(df).sample(RNG, N)[0], stats.t(df))


@pytest.mark.slow
def test_tiny_shapes(x64):
    x = np.asarray(jv.Beta(1e-3, 1e-3).sample(RNG, N)[0])
    assert_count((x < 0.5).sum(), N, 0.5)
    assert_count((abs(x - 0.5) < 0.4).sum(), N, 1 - 2 * stats.beta.cdf(0.1, 1e-3, 1e-3))
    assert not (x == 0.5).any()
    rows = np.asarray(jv.Dirichlet([1e-4] * 3).sample(RNG, N)[0])
    assert_allclose(rows.sum(1), 1, 1e-6)
    assert_mean(rows, 1 / 3)


@pytest.mark.slow
def test_dirichlet_batches_chunks_and_formulas():
    a = np.array([[0.5, 2, 3], [9, 1, 1]])
    law = jv.Dirichlet(a)
    x, rng = law.sample(RNG, 800_000)
    assert_allclose(x[-5:], law.sample(RNG.advance(6 * 799_995), 5)[0], 1e-12)
    assert rng.to_state() == RNG.advance(x.size).to_state()
    assert_mean(x, law.mean())
    for i, truth in enumerate(map(stats.dirichlet, a)):
        assert_allclose(law.log_prob(x[0])[i], truth.logpdf(np.asarray(x[0, i])), 1e-12)
        assert_allclose([law.mean()[i], law.variance()[i]], [truth.mean(), truth.var()])
    assert (law.log_prob([0.5, 0.6, 0.1]) == -np.inf).all()


def _tail(log_density, t, side, scale):
    """The integral from t outwards, by mpmath."""
    start = log_density(t)
    points = [0, *(scale * 2**k for k in range(-4, 12, 1))]
    return mp.exp(start) * mp.quad(
        lambda s: mp.exp(log_density(t + side * s) - start),
        points,
        method="gauss-legendre",
        maxdegree=3,
    )


@pytest.mark.parametrize("a", [1e-6, 0.3, 3.9, 4.1, 60, 1e4, 1e8, 1e12])
@pytest.mark.slow
def test_gamma_functions_against_mpmath(a):
    law = jv.Gamma(a)
    for side, quantile, probability in ((-1, law.icdf, law.cdf), (1, law.isf, law.sf)):
        x = np.asarray(quantile(P))
        for p, point, ours in zip(P, x, probability(x), strict=True):
            if point > 1e-300:
                with mp.workdps(40):
                    z = mp.mpf(point)
                    density = mp.exp(a * mp.log(z) - z - mp.loggamma(a))
                    if a > 100:
                        exact = _tail(
                            lambda t: a * t - mp.exp(t) - mp.loggamma(a),
                            mp.log(z),
                            side,
                            a**-0.5 / 8,
                        )
                    else:
                        exact = mp.gammainc(
                            a, *((0, z) if side < 0 else (z, mp.inf)), regularized=True
                        )
                    assert abs(float(ours) / exact - 1) < 1e-10
                    assert abs(exact - p) / density < 1e-10


@pytest.mark.parametrize(
    ("a", "b"), [(1e-4, 2), (0.5, 0.5), (2, 4), (7.9, 8.1), (0.2, 3e4), (5e3, 900)]
)
@pytest.mark.slow
def test_beta_functions_against_scipy(a, b):
    law, p = jv.Beta(a, b), P[1:]
    x = special.betaincinv(a, b, p), special.betainccinv(a, b, p)
    assert_allclose([law.icdf(p), law.isf(p)], x, 1e-10, 1e-300)
    x = np.clip(x, 1e-300, 1 - 1e-16)
    assert_allclose(law.cdf(x[0]), special.betainc(a, b, x[0]), 1e-10)
    assert_allclose(law.sf(x[1]), special.betaincc(a, b, x[1]), 1e-10)


@pytest.mark.parametrize("df", [0.9, 1, 2.5, 40, 1e5, 1e14])
@pytest.mark.slow
def test_t_functions_against_mpmath(df):
    law, p = jv.StudentT(df), np.array([*P[:-1], 0.5 - 1e-12])
    x = np.asarray(law.isf(p))
    assert (law.icdf(p) == -x).all()
    assert law.icdf(0.5) == 0
    for wanted, point, ours in zip(p, x, law.sf(x), strict=True):
        with mp.workdps(40):
            nu, t = mp.mpf(df), mp.log(point)
            constant = mp.loggamma((nu + 1) / 2) - mp.loggamma(nu / 2) - mp.log(nu * mp.pi) / 2

            def log_density(t, nu=nu, constant=constant):
                return constant + t - (nu + 1) / 2 * mp.log1p(mp.exp(2 * t) / nu)

            if point < 1:
                exact = 0.5 - _tail(log_density, t, -1, 1)
            elif df < 100:
                exact = (
                    mp.betainc(nu / 2, 0.5, 0, nu / (nu + mp.mpf(point) ** 2), regularized=True) / 2
                )
            else:
                exact = _tail(log_density, t, 1, 0.002)
            assert abs(float(ours) / exact - 1) < 1e-10
            assert abs(exact - wanted) / mp.exp(log_density(t)) < 1e-10


@given(st.floats(-3, 8), st.floats(-3, 8), st.floats(0.01, 0.99))
@pytest.mark.slow
def test_beta_quantiles_always_converge(log_a, log_b, p):
    a, b = 10**log_a, 10**log_b
    assert jv.Beta(a, b).icdf(p) == pytest.approx(special.betaincinv(a, b, p), rel=1e-8, abs=1e-300)


def test_convolution_in_textbook_order_and_for_large_k(x32):
    x, _ = jv.Erlang(2, rate=20).sample(jv.Replay([0.937, 0.217]), method="convolution")
    assert x == pytest.approx(-np.log(0.937 * 0.217) / 20)
    assert_fits(jv.Erlang(1000).sample(RNG, 20_000, method="convolution")[0], stats.gamma(1000))


@pytest.mark.parametrize(
    "law", [jv.Gamma(2.5), jv.Dirichlet(np.ones(16)), jv.MultivariateNormal(0, np.eye(16))]
)
@pytest.mark.slow
def test_working_memory_at_1e8_values(law, on_a_cpu):
    n = 10**8 // int(np.prod(law.event_shape))
    compiled = jax.jit(lambda law, rng: law.sample(rng, n)).lower(law, RNG).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 8e8 / 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jv.Gamma(-1), "concentration must be from 0 to 1e\\+15, got -1"),
        (lambda: jv.Erlang(2.5), "k must be a whole number"),
        (lambda: jv.Erlang(1e7).sample(RNG, method="convolution"), "at most 1000000"),
        (lambda: jv.Beta(0.5, 2).sample(RNG, method="box_rejection"), "a must be from 1 to 1000"),
        (lambda: jv.StudentT(1e20), "df must be from"),
        (lambda: jv.Dirichlet(2.0), "non-empty vector"),
        (lambda: jv.Dirichlet([1, 2]).log_prob([1.0]), "event shape"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
