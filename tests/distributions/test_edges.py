"""Formulas and draws at the edges of their ranges. Values are from mpmath or by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from tests.fit import assert_count, assert_fits

RNG = jv.MRG32k3a.from_seed(16)


def test_nothing_large_cancels_in_multivariate_formulas(x64):
    assert_allclose(jv.Multinomial(3e8, [1, 1, 1]).log_prob([10**8] * 3), -19.70925, 1e-6)
    assert_allclose(
        jv.Dirichlet([1e8] * 3).log_prob([1 / 3] * 3), 19.3293344, 1e-8 if x64 else 1e-6
    )
    assert_allclose(jv.Weibull(1e8).variance(), 1.644934e-16, 1e-6)
    assert_allclose(jv.Dirichlet([1e15, 1e-3]).variance(), [1e-33, 1e-33], 1e-6)
    assert_allclose(jv.Multinomial(1, [1, 1e-20]).variance(), [1e-20, 1e-20], 1e-6)
    assert_allclose(jv.Categorical([1, 1e-20]).log_prob(0), -1e-20, 1e-6)
    assert jv.Dirichlet(np.ones(10**5)).log_prob(np.full(10**5, 1.09e-5)) == -np.inf
    assert_allclose(jv.Normal().log_cdf(-50), -1254.83136, 1e-7)


def test_a_dirichlet_has_the_usual_slopes():
    a, x = np.array([1.0, 2.5, 40.0]), np.array([0.1, 0.2, 0.7])
    in_a, in_x = jax.grad(lambda a, x: jv.Dirichlet(a).log_prob(x), (0, 1))(a, x)
    assert_allclose(in_x, (a - 1) / x, atol=1e-11)
    assert_allclose(in_a, np.log(x) - special.psi(a) + special.psi(a.sum()), 1e-11)


SLOPES = {
    "Poisson": (lambda r: jv.Poisson(r).log_prob(0), 0.0, -1),
    "Bernoulli": (lambda p: jv.Bernoulli(p).log_prob(1), 1.0, 1),
    "Binomial": (lambda p: jv.Binomial(10, p).log_prob(10), 1.0, 10),
    "Beta": (lambda x: jv.Beta(1, 8).log_prob(x), 0.0, -7),
    "Exponential": (lambda u: jv.Exponential().icdf(u), 0.0, 1),
    "Geometric": (lambda p: jv.Geometric(p).log_prob(0), 1.0, 1),
    "NegativeBinomial": (lambda n: jv.NegativeBinomial(n, 0.5).log_prob(0), 0.0, -np.log(2)),
    "Gamma": (lambda x: jv.Gamma(1, scale=2).log_prob(x), 0.0, -0.5),
    "Uniform": (lambda x: jv.Uniform(1, 5).cdf(x), 5.0, 0.25),
    "Gumbel": (lambda s: jv.Gumbel(0, s).mean(), 0.0, np.euler_gamma),
    "never": (lambda r: jv.Exponential(rate=r).cdf(3.0), 0.0, 3),
    "Categorical": (lambda w: jv.Categorical([w, 2.0]).cdf(0), 0.0, 0.5),
    "Multinomial": (lambda w: jv.Multinomial(4, [w, 2.0]).log_prob([0, 4]), 0.0, -2),
    "Histogram": (lambda x: jv.Histogram([1, 3], [0, 1, 2]).cdf(x), 1.0, 0.75),
    "Mixture": (
        lambda w: jv.Mixture([w, 1.0], [jv.Normal(1), jv.Normal()]).log_prob(1.0),
        0.0,
        np.exp(0.5) - 1,
    ),
}


@pytest.mark.parametrize("name", SLOPES)
def test_a_slope_at_an_edge_is_one_sided(name, x64):
    function, at, slope = SLOPES[name]
    assert_allclose(jax.jit(jax.grad(function))(at), slope, 1e-6)


@pytest.mark.slow
def test_the_score_function_at_a_pole(x32):
    def beta(a):
        return jv.score_function(lambda x: x > 0.5, jv.Beta(a, 0.5), RNG, 400_000)[0]

    def dirichlet(a):
        return jv.score_function(lambda x: x[0], jv.Dirichlet([30, 69.998, a]), RNG, 400_000)[0]

    # 4.5 standard errors, from the scores' variances.
    assert_allclose(jax.jit(jax.value_and_grad(beta))(0.5), [0.5, 0.58312], atol=0.006)
    mean, slope = jax.jit(jax.value_and_grad(dirichlet))(0.002)
    assert abs(mean - 0.3) < 4e-4
    assert abs(slope + 0.003) < 0.12


@pytest.mark.slow
def test_the_score_function_when_most_draws_underflow(x64):
    def share_above_one(a):
        return jv.score_function(lambda x: x > 1e-30, jv.Gamma(a), RNG, 400_000)[0]

    slope = (stats.gamma.sf(1e-30, 0.00101) - stats.gamma.sf(1e-30, 0.00099)) / 2e-5
    assert_allclose(jax.grad(share_above_one)(0.001), slope, 0.03)


@pytest.mark.parametrize(
    ("law", "function", "at", "slope"),
    [
        (jv.Poisson, lambda x: x, 0.0, 1),
        (lambda p: jv.Binomial(5, p), lambda x: x * x, 1.0, 45),
        (lambda w: jv.Categorical([w, 2.0], values=[7, 3]), lambda x: x, 0.0, 2),
        (lambda w: jv.Multinomial(4, [w, 2.0]), lambda x: x[0], 0.0, 2),
    ],
)
def test_the_score_function_at_a_boundary_parameter(law, function, at, slope, x32):
    found = jax.jit(jax.grad(lambda t: jv.score_function(function, law(t), RNG, 8)[0]))(at)
    assert_allclose(found, slope, 1e-5)


def test_the_score_function_refuses_the_edges_that_it_cannot_serve():
    slope = jax.grad(lambda s: jv.score_function(jnp.sin, jv.Normal(0, s), RNG, 8)[0])
    with pytest.raises(ValueError, match="scale is on the edge"):
        slope(0.0)
    assert np.isnan(jax.jit(slope)(0.0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (lambda: jv.Truncated(jv.Pareto(1.01), 2), 202, np.inf),
        (lambda: jv.Truncated(jv.Pareto(0.9), 2), np.inf, np.inf),
        (lambda: jv.Truncated(jv.Beta(0.1, 0.1), 0, 1), 0.5, 0.25 / 1.2),
        (lambda: jv.Truncated(jv.Normal(), 1, 1 + 2.0 ** (-22)), 1, 2.0 ** (-44) / 12),
    ],
)
def test_truncated_moments_miss_no_tail_and_no_pole(law, mean, variance, x64):
    assert_allclose([law().mean(), law().variance()], [mean, variance], 2e-5)


@pytest.mark.slow
def test_the_scale_comes_before_the_range_is_lost(x32):
    tiny, n = np.finfo(np.float32).tiny, 2**16
    zeros = np.sum(jv.Gamma(0.01, scale=1e9).sample(RNG, n)[0] == 0)
    assert_count(zeros, n, stats.gamma.cdf(float(tiny) / 1e9, 0.01))
    assert_fits(jv.Uniform(0, 1e-30).sample(RNG, n)[0], stats.uniform(0, 1e-30))
    assert len(np.unique(jv.LogNormal(45, 1e-6).sample(RNG, n)[0])) > 48
    overflows = np.isinf(jv.Pareto(0.05, scale=1e-30).sample(RNG, n)[0]).sum()
    assert_count(overflows, n, (1e-30 / 3.4028e38) ** 0.05)
    overflows = np.isinf(jv.StudentT(0.05, 0, 1e-30).sample(RNG, n)[0]).sum()
    assert_count(overflows, n, 2 * stats.t.sf(3.4028e68, 0.05))


@pytest.mark.slow
def test_logs_of_beta_and_dirichlet_draws(x64):
    for law in (jv.Beta(0.7, 3), jv.Dirichlet([0.7, 3, 1])):
        assert_allclose(np.exp(law.sample_log(RNG, 5000)[0]), law.sample(RNG, 5000)[0], 3e-5)
    # Far below 1, X^a of a Beta(a, b) is uniform.
    for logs in (
        jv.Beta(1e-6, 2).sample_log(RNG, 5000)[0],
        jv.Dirichlet([1e-6, 1, 1]).sample_log(RNG, 5000)[0][:, 0],
    ):
        assert_fits(np.exp(1e-6 * np.asarray(logs, float)), stats.uniform())


@pytest.mark.slow
def test_limits_that_people_use(x64):
    never = jv.Exponential(rate=0)
    assert (never.sample(RNG, 3)[0] == np.inf).all()
    assert (never.cdf(9), never.mean()) == (0, np.inf)
    assert not jv.NegativeBinomial(0, 0.3).sample(RNG, 3)[0].any()
    assert jv.NegativeBinomial(0, 0.3).log_prob(0) == 0
    assert_fits(jv.StudentT(np.inf).sample(RNG, 2**16)[0], stats.norm())
    assert_allclose(jv.StudentT(np.inf).log_prob(1e9), stats.norm.logpdf(1e9), 1e-6)
    first = jax.grad(lambda rate: jv.Exponential(rate=rate).sample(RNG)[0].min())
    assert np.isfinite(first(jnp.array([0.0, 2.0]))).all()


def test_a_clock_that_cannot_advance_says_so(x32):
    process = jv.PoissonProcess(1, np.inf)
    with pytest.raises(ValueError, match=r"no longer advance.*origin"):
        process.next_arrival(RNG, 2.0**28)
    later = jax.jit(lambda t: process.next_arrival(RNG, t)[0])(np.array([2.0**28, 1000]))
    assert np.isnan(later[0])
    assert later[1] > 1000
    with jax.enable_x64(True):
        assert process.next_arrival(RNG, 2.0**28)[0] > 2**28


def test_no_spread_is_not_precision(x64):
    def hit(rng):
        return jv.Bernoulli(1e-4).sample(rng)[0]

    assert jv.replicate_until(hit, RNG, 1e-5, max_n=10**7)[0].n > 10**6
    with pytest.warns(RuntimeWarning, match="never varied"):
        jv.replicate_until(lambda rng: 0.1 + 0 * hit(rng), RNG, 1e-5, max_n=1000)
