"""Derivatives beyond the row-by-row checks in `test_contracts.py`."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from tests.fit import assert_mean

RNG = jv.MRG32k3a.from_seed(9)
STREAMS = RNG.stream(np.arange(400))


def draws(law, n=20_000):
    return law.sample(RNG, n)[0]


@jax.jit
def gamma_derivatives(a):
    def value_and_slope(a):
        return jax.jvp(lambda a: draws(jv.Gamma(a)), (a,), (jnp.ones_like(a),))

    (x, slope), (_, bend) = jax.jvp(value_and_slope, (a,), (jnp.ones_like(a),))
    return x, slope, bend


@pytest.mark.parametrize("a", [0.3, 2.5, 40.0])
@pytest.mark.slow
def test_second_derivative_of_gamma_draws(a, x64):
    x, slope, bend = (np.asarray(y, float) for y in gamma_derivatives(jnp.asarray(a)))
    # E[X] = a and E[X^2] = a (a + 1).
    assert_mean(np.stack([slope, bend, 2 * slope**2 + 2 * x * bend], 1), [1, 0, 2])
    p, h = special.gammainc(a, x[:50]), 1e-3 * a
    wanted = (special.gammaincinv(a + h, p) - 2 * x[:50] + special.gammaincinv(a - h, p)) / h**2
    assert_allclose(bend[:50], wanted, 1e-3, 1e-6)


@pytest.mark.parametrize("theta", [(0.05, 0.3), (2.0, 4.0), (700.0, 0.8)])
@pytest.mark.slow
def test_beta_derivatives_through_its_two_gammas(theta, x64):
    def powers(theta):
        law = jv.Beta(*theta)
        return jnp.stack([draws(law), draws(law) ** 2, law.sample_log(RNG, 20_000)[0]], 1)

    def moments(a, b):
        return [a / (a + b), a * (a + 1) / (a + b) / (a + b + 1), mp.digamma(a) - mp.digamma(a + b)]

    def wanted(*order):
        return [float(mp.diff(lambda *t, i=i: moments(*t)[i], theta, order)) for i in range(3)]

    slopes = np.float64(jax.jit(jax.jacfwd(powers))(jnp.array(theta)))
    bends = np.float64(jax.jit(jax.jacfwd(jax.jacfwd(powers)))(jnp.array(theta)))
    assert_mean(slopes, np.transpose([wanted(1, 0), wanted(0, 1)]))
    assert_mean(bends[:, :, 0], np.transpose([wanted(2, 0), wanted(1, 1)]))


@pytest.mark.parametrize("a", [1e-37, 1e-6, 1e6, 1e15])
@pytest.mark.slow
def test_gamma_derivatives_are_finite_at_the_limits(a, x64):
    _, slope, bend = gamma_derivatives(jnp.asarray(a * 1.001 if a < 1 else a))
    assert np.isfinite([slope, bend]).all()
    assert a < 1 or abs(slope - 1).max() < 0.01


def test_second_derivatives_of_closed_forms(x64):
    z = np.asarray(draws(jv.Normal(), 50), float)
    hessian = jax.hessian(lambda sigma: draws(jv.LogNormal(0, sigma), 50).sum())(0.5)
    assert hessian == pytest.approx((z * z * np.exp(0.5 * z)).sum(), rel=1e-4)


@pytest.mark.parametrize("others", [[1.0, 2.0], [2.5e-37, 2.5e-37]])
def test_dirichlet_with_a_tiny_concentration(others, x32):
    slopes = jax.grad(lambda a: (draws(jv.Dirichlet(a), 1000) @ jnp.arange(3.0)).mean())
    assert np.isfinite(slopes(jnp.array([2.5e-37, *others]))).all()


@pytest.mark.parametrize(
    ("build", "points"),
    [
        (jv.Beta, [(1e-3, 1e-3), (1e-30, 5), (1e9, 1e12)]),
        (jv.StudentT, [(0.5, 0, 0), (1e15, 0, 1)]),
        (jv.Triangular, [(0, 0, 1), (0, 1, 1), (1, 1, 1)]),
        (
            lambda s, low, high: jv.Truncated(jv.Normal(0, s), low, high),
            [(1, 40, np.inf), (1, -np.inf, np.inf)],
        ),
        (lambda k, s: jv.Weibull(k, scale=s), [(0.1, 1), (1e6, 0)]),
    ],
)
@pytest.mark.slow
def test_no_nan_at_extreme_parameters(build, points, x32):
    gradient = jax.jit(jax.grad(lambda theta: draws(build(*theta), 1000).mean()))
    for theta in points:
        assert np.isfinite(gradient(jnp.array(theta, float))).all(), theta


@pytest.mark.parametrize(
    ("build", "reference"),
    [
        (jv.Normal, stats.norm),
        (jv.Beta, stats.beta),
        (jv.StudentT, stats.t),
        (lambda a, s: jv.Gamma(a, scale=s), lambda a, s: stats.gamma(a, 0, s)),
    ],
    ids=["normal", "beta", "t", "gamma"],
)
@pytest.mark.slow
def test_cdf_and_icdf_in_their_argument_and_parameters(build, reference):
    for ours, theirs in (("cdf", "cdf"), ("icdf", "ppf")):
        gradient = jax.jit(jax.grad(lambda t, name=ours: getattr(build(*t[1:]), name)(t[0])))
        for theta in np.array([[0.5, 1.5, 0.5], [0.2, 9.0, 30.0]]):
            values = [
                [getattr(reference(*t[1:]), theirs)(t[0]) for t in (theta + h, theta - h)]
                for h in 1e-4 * np.eye(3)
            ]
            assert_allclose(gradient(theta), np.array(values) @ [5e3, -5e3], 1e-5, 1e-8)


@pytest.mark.slow
def test_truncated_gamma_in_its_shape_and_bounds():
    def quantile(a, low, high, u=0.3):
        start, end = (mp.gammainc(a, 0, x, regularized=True) for x in (low, high))
        return mp.findroot(
            lambda x: mp.gammainc(a, 0, x, regularized=True) - start - u * (end - start), 2
        )

    def draw(theta):
        return jv.Truncated(jv.Gamma(theta[0]), *theta[1:]).sample(jv.Replay([0.3]))[0]

    wanted = [
        float(mp.diff(quantile, (2.5, 1, 6), order)) for order in np.eye(3, dtype=int).tolist()
    ]
    assert_allclose(jax.grad(draw)(np.array([2.5, 1, 6])), wanted, 1e-8)


def test_data_and_values():
    data = jnp.array([3.0, 1.0, 2.0])
    for build in (jv.Empirical, lambda x: jv.Categorical([1, 1, 1], values=x)):
        slopes = jax.grad(lambda x, build=build: draws(build(x), 100).sum())(data)
        assert slopes.tolist() == [(draws(build(data), 100) == x).sum() for x in data]


@pytest.mark.slow
def test_a_truncated_histogram_in_reverse_mode():
    def mean(counts):
        return draws(jv.Truncated(jv.Histogram(counts, [0, 1, 3]), 0.5), 1000).mean()

    counts = np.array([1.0, 2.0])
    wanted = [(mean(counts + h) - mean(counts - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    assert_allclose(jax.grad(mean)(counts), wanted, 1e-5)


def test_a_singular_covariance_along_its_own_rank():
    def draw(s):
        return draws(jv.MultivariateNormal(0, s * s * jnp.ones((2, 2))), 5).sum()

    assert jax.grad(draw)(2.0) == pytest.approx(draw(2.0) / 2)


@pytest.mark.slow
def test_a_chunked_draw_in_reverse_mode(x32):
    def mean_square(s):
        return (draws(jv.MultivariateNormal(0, s * jnp.eye(4)), 1_100_000) ** 2).mean()

    value, slope = jax.value_and_grad(mean_square)(2.0)
    assert slope == pytest.approx(float(value) / 2, rel=1e-3)


@pytest.mark.slow
def test_accept_reject_with_a_fixed_jump_or_a_moving_end():
    def slopes(build, theta):
        return jax.jit(jax.jacfwd(lambda t: draws(build(t), 200)))(theta)

    def above_one(loc):
        return jv.AcceptReject.conditioned(jv.Normal(loc), lambda z: z > 1)

    x = np.asarray(draws(above_one(0.5), 200))
    change = [stats.truncnorm.cdf(x, 1 - loc, np.inf, loc) for loc in (0.5 + 1e-5, 0.5 - 1e-5)]
    wanted = (change[1] - change[0]) / 2e-5 / stats.truncnorm.pdf(x, 0.5, np.inf, 0.5)
    assert_allclose(slopes(above_one, 0.5), wanted, 1e-5, 1e-7)

    def ramp(high):
        return jv.AcceptReject.box(jnp.log, 0, high, 3)

    assert_allclose(slopes(ramp, 2.0), draws(ramp(2.0), 200) / 2, 1e-7)


@pytest.mark.slow
def test_a_gap_in_the_support_gives_nan_and_not_a_biased_slope():
    def outside(loc):
        return draws(jv.AcceptReject.conditioned(jv.Normal(loc), lambda z: abs(z) > 1), 50).sum()

    def gapped(counts, edges):
        return draws(jv.Histogram(counts, edges), 50).sum()

    assert np.isnan(jax.grad(outside)(0.0))
    by_counts, by_edges = jax.grad(gapped, (0, 1))(np.array([1.0, 0, 1]), np.arange(4.0))
    assert np.isnan(by_counts).all()
    assert by_edges.sum() == pytest.approx(50)


def test_a_moving_jump_is_refused():
    with pytest.raises(TypeError, match="may move a jump"):
        jax.grad(lambda c: draws(jv.AcceptReject.conditioned(jv.Normal(), lambda z: z > c)).sum())(
            1.0
        )


@pytest.mark.slow
def test_a_plain_draw_pays_nothing_and_reverse_mode_stores_no_loop(on_a_cpu):
    def mean(a, rng):
        return jv.Gamma(a).sample(rng, 2**22)[0].mean()

    plain, gradient = (jax.jit(f).lower(2.5, RNG).compile() for f in (mean, jax.grad(mean)))
    assert plain.as_text().count(" while(") == gradient.as_text().count(" while(")
    assert plain.cost_analysis()["flops"] < gradient.cost_analysis()["flops"]
    assert gradient.memory_analysis().temp_size_in_bytes < 8 * 8 * 2**22


def _tilted(theta):
    return jv.AcceptReject.box(lambda x: theta * (x.sum() - 2), [0, 0], [1, 1], 1)


@pytest.mark.parametrize(
    ("build", "function", "theta", "wanted"),
    [
        (jv.Poisson, jnp.square, 3.0, 7),
        (lambda p: jv.Binomial(10, p), lambda k: k, 0.3, 10),
        (lambda w: jv.Categorical([w, 1, 2]), lambda k: k == 0, 1.0, 3 / 16),
        (lambda p: jv.Multinomial(4, [p, 1 - p]), lambda x: x[0], 0.3, 4),
        (lambda m: jv.Normal([m, m]), lambda x: (x > 0).all(), 0.0, stats.norm.pdf(0)),
        # The slope of a tilted mean is the variance.
        (_tilted, lambda x: x[0], 1.0, 1 - np.e / (np.e - 1) ** 2),
    ],
    ids=["poisson", "binomial", "categorical", "multinomial", "step", "unnormalised"],
)
@pytest.mark.slow
def test_score_function_is_unbiased_even_for_small_n(build, function, theta, wanted, x32):
    def estimate(theta, rng):
        return jv.score_function(function, build(theta), rng, 3)[0]

    slopes = jax.jit(jax.vmap(jax.grad(estimate), (None, 0)))(theta, RNG.stream(np.arange(30_000)))
    assert_mean(slopes, wanted)
    assert abs(slopes.mean() / wanted - 1) < 0.1


@pytest.mark.slow
def test_score_function_value_baseline_and_second_derivative():
    def estimate(p, rng, shift=0):
        return jv.score_function(lambda k: p * k + shift, jv.Bernoulli(p), rng, 50)[0]

    assert estimate(0.3, RNG) == pytest.approx(0.3 * draws(jv.Bernoulli(0.3), 50).mean())
    assert jax.grad(estimate)(0.3, RNG, 1000) == pytest.approx(jax.grad(estimate)(0.3, RNG))
    assert_mean(jax.vmap(jax.hessian(estimate), (None, 0))(0.3, STREAMS), 2)


@pytest.mark.slow
def test_score_function_keeps_its_second_derivative_inside_a_scan():
    def square(p):
        return jv.score_function(lambda k: p * k, jv.Bernoulli(p), RNG, 50)[0] ** 2

    def in_a_scan(p):
        return jax.lax.map(square, p[None])[0]

    assert jax.hessian(in_a_scan)(jnp.array(0.3)) == pytest.approx(jax.hessian(square)(0.3))


def test_score_function_refuses_a_moving_support():
    with pytest.raises(TypeError, match="biased in high"):
        jax.grad(lambda b: jv.score_function(jnp.square, jv.Uniform(0, b), RNG, 9)[0])(1.0)
