"""Draws' slopes that come from closed forms, short rules or simpler draws, and not from tails."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from tests.fit import assert_mean

RNG = jv.MRG32k3a.from_seed(31)


def with_slopes(function, theta):
    """Values, and for each row of theta their slopes in it. Each column is one law."""

    def each(theta):
        pairs = [
            jax.jvp(function, (theta,), (row[:, None] + 0 * theta,)) for row in jnp.eye(len(theta))
        ]
        return pairs[0][0], jnp.stack([slope for _, slope in pairs])

    return map(np.float64, jax.jit(each)(jnp.asarray(theta, float)))


def implicit_slopes(log_tail, x, theta):
    """From an mpmath function of (x, *theta) that is monotone in x, by its partial derivatives."""
    with mp.workdps(60):
        args = [mp.mpf(y) for y in (x, *theta)]
        steps = [(abs(y) or 1) * mp.mpf(10) ** -25 for y in args]
        base = log_tail(*args)
        in_x, *others = (
            (log_tail(*args[:i], args[i] + h, *args[i + 1 :]) - base) / h
            for i, h in enumerate(steps)
        )
        return [float(-y / in_x) for y in others]


@pytest.mark.slow
def test_an_inverse_gaussian(x64):
    def level(x, mu, k):
        root = mp.sqrt(k / x)
        return mp.ncdf(root * (x / mu - 1)) + mp.exp(2 * k / mu) * mp.ncdf(-root * (x / mu + 1))

    theta = np.float32([np.geomspace(1e-3, 1e3, 30), np.geomspace(30, 1e-3, 30)])
    x, slopes = with_slopes(lambda t: jv.InverseGaussian(*t).sample(RNG)[0], theta)
    wanted = [implicit_slopes(level, y, t.tolist()) for y, t in zip(x, theta.T, strict=True)]
    # The slopes in the logs of the two parameters add up to the draw.
    assert (abs(slopes - np.transpose(wanted)) * theta <= (1e-12 if x64 else 2e-6) * x).all()


def angle_slope(angle, kappa, dimension):
    """By mpmath's quadrature of the score, from the angle to the nearer end of its mass."""
    with mp.workdps(30):
        mean = mp.besseli(dimension / 2, kappa) / mp.besseli(dimension / 2 - 1, kappa)

        def part(t):
            height = (mp.sin(t) / mp.sin(angle)) ** (dimension - 2)
            return (mp.cos(t) - mean) * height * mp.exp(kappa * (mp.cos(t) - mp.cos(angle)))

        end = 0 if mp.cos(angle) > mean else min(mp.pi, angle + 12 / mp.sqrt(kappa))
        return float(mp.quad(part, mp.linspace(mp.mpf(angle), end, 5)))


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3, 7, 100])
def test_the_angle_of_a_von_mises_or_fisher_draw(dimension, x64):
    def angle(theta):
        if dimension == 2:
            return abs(jv.VonMises(0, theta[0]).sample(RNG)[0])
        x = jv.VonMisesFisher(np.eye(dimension)[0], theta[0]).sample(RNG)[0]
        return jnp.arctan2(jnp.linalg.norm(x[:, 1:], axis=-1), x[:, 0])

    kappa = np.float32(np.geomspace(1e-3, 1e9, 40))
    x, (slopes,) = with_slopes(angle, [kappa])
    wanted = [angle_slope(*pair, dimension) for pair in zip(x, kappa.tolist(), strict=True)]
    assert_allclose(slopes, wanted, 1e-9 if x64 else 1e-5)


def test_a_truncated_normal_and_its_log_density_far_out_and_narrow(x32):
    def both(theta):
        law = jv.Truncated(jv.Normal(*theta[:2]), *theta[2:])
        return jnp.stack(law.sample_and_log_prob(RNG)[0])

    @mp.workdps(60)
    def exactly(u, *theta):
        loc, scale, low, high = theta
        sign = 1 if low + high > 2 * loc else -1
        first, last = (mp.ncdf(sign * (loc - end) / scale) for end in (low, high))
        level, z = (
            mp.log(first + u * (last - first)),
            sign * ((low if sign > 0 else high) - loc) / scale,
        )
        z = mp.findroot(lambda z: mp.log(mp.ncdf(-z)) - level, max(z, 0))
        return loc + sign * scale * z, mp.log(mp.npdf(z) / abs(first - last) / scale)

    theta = np.float32(
        [
            [0, 1, -1, 2],
            [0.5, 2, 1, 3],
            [0, 1, 40, 1e4],
            [3, 0.01, -1, 0],
            [0, 1, 1, 1.001],
            [0, 9, -1e-3, 1],
        ]
    ).T
    with jax.enable_x64(True):
        levels = np.asarray(jv.Uniform().sample(RNG, 6)[0])
    values, slopes = with_slopes(both, theta)
    for j, u in enumerate(levels.tolist()):
        with mp.workdps(60):
            given, step = [mp.mpf(t) for t in theta[:, j].tolist()], mp.mpf(10) ** -20
            wanted = np.array(exactly(u, *given))
            moved = [exactly(u, *given[:i], given[i] + step, *given[i + 1 :]) for i in range(4)]
            changes = np.float64((np.array(moved) - wanted) / step)
        assert_allclose(values[:, j], np.float64(wanted), 1e-5, 1e-6)
        assert_allclose(slopes[..., j], changes, 1e-5, 1e-5)


@pytest.mark.slow
def test_noncentral_chi_square_derivatives_are_unbiased_to_second_order(x64):
    def powers(theta):
        x = jv.NoncentralChiSquare(*theta).sample(RNG, 4000)[0]
        return jnp.stack([x, x * x], 1)

    slopes, bends = jax.jit(jax.jacfwd(powers)), jax.jit(jax.jacfwd(jax.jacfwd(powers)))
    for k, c in [(0.75, 3.0), (4.0, 0.0), (2.0, 0.01), (30.0, 400.0)]:
        # E[X] = k + c, and E[X^2] = (k + c)^2 + 2 k + 4 c.
        assert_mean(slopes(jnp.array([k, c])), [[1, 1], [2 * (k + c) + 2, 2 * (k + c) + 4]])
        assert_mean(bends(jnp.array([k, c])), [np.zeros((2, 2)), np.full((2, 2), 2)], 1e-6)


MIXTURES = {
    "a batch with one scale": (
        lambda t: jv.Mixture(t[:2], jv.Normal(t[2:4], t[4])),
        lambda t: [stats.norm(t[2], t[4]), stats.norm(t[3], t[4])],
    ),
    "a long batch": (
        lambda t: jv.Mixture(jnp.tile(t[:2], 3), jv.Logistic(t[2] * np.arange(6), t[3] + t[4])),
        lambda t: [stats.logistic(t[2] * k, t[3] + t[4]) for k in range(6)],
    ),
    "gamma and lognormal": (
        lambda t: jv.Mixture(t[:2], [jv.Gamma(t[2], scale=t[3]), jv.LogNormal(t[3], t[4])]),
        lambda t: [stats.gamma(t[2], 0, t[3]), stats.lognorm(t[4], 0, np.exp(t[3]))],
    ),
    "t and Weibull": (
        lambda t: jv.Mixture(t[:2], [jv.StudentT(t[2], t[3]), jv.Weibull(t[2], scale=t[4])]),
        lambda t: [stats.t(t[2], t[3]), stats.weibull_min(t[2], 0, t[4])],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIXTURES)
def test_a_mixture_is_implicit_in_every_parameter(name, x64):
    build, parts = MIXTURES[name]
    theta = np.array([0.5, 1.5, 2.5, 0.75, 1.25])

    def mixed(formula, t, x):
        weights = np.resize(t[:2], len(parts(t)))
        return np.average([getattr(law, formula)(x) for law in parts(t)], 0, weights)

    def draw(theta):
        return build(theta).sample(RNG, 200)[0]

    x = np.float64(draw(jnp.asarray(theta)))
    changes = [mixed("cdf", theta - h, x) - mixed("cdf", theta + h, x) for h in 1e-5 * np.eye(5)]
    wanted = np.transpose(changes / (2e-5 * mixed("pdf", theta, x)))
    assert_allclose(jax.jit(jax.jacrev(draw))(jnp.asarray(theta)), wanted, 2e-5, 2e-5)


@pytest.mark.slow
def test_a_mixtures_second_derivatives(x32):
    def square(t):
        return jv.Mixture([t[0], 1 - t[0]], jv.Normal(t[1:], 1.0)).sample(RNG, 4000)[0] ** 2

    # E[X^2] = 1 + w a^2 + (1 - w) b^2.
    bends = jax.jit(jax.jacfwd(jax.jacfwd(square)))(jnp.array([0.25, 1.0, -0.5]))
    assert_mean(np.float64(bends), [[0, 2, 1], [2, 0.5, 0], [1, 0, 1.5]])


@pytest.mark.slow
@pytest.mark.parametrize("a", [1e-4, 0.3, 7.0, 1e9])
def test_a_gamma_draw_and_its_log_density_from_one_loop(a, x32):
    def both(theta):
        return jnp.stack(jv.Gamma(theta[0], scale=theta[1]).sample_and_log_prob(RNG)[0])

    theta = np.float32([[a], [2.0]]) * np.ones(2000, "f4")
    (x, logs), slopes = with_slopes(both, theta)
    assert_allclose(x, jv.Gamma(theta[0], scale=theta[1]).sample(RNG)[0], 1e-6)
    assert_mean(-logs, stats.gamma(a, 0, 2).entropy())
    assert_mean(-slopes[0, 1], 1 + (1 - a) * special.polygamma(1, a) if a < 1e6 else 0.5 / a, 1e-8)
    assert_allclose(slopes[1], [x / 2, np.full_like(x, -0.5)], 1e-5, 1e-37)


@pytest.mark.parametrize(
    "name",
    [
        "normal",
        pytest.param("gamma", marks=pytest.mark.slow),
        pytest.param("truncated", marks=pytest.mark.slow),
        pytest.param("mixture", marks=pytest.mark.slow),
    ],
)
def test_a_draw_keeps_its_slope_in_a_scan_that_is_first_differentiated_in_something_else(name, x32):
    build = {
        "normal": lambda t: jv.Normal(0, t),
        "gamma": jv.Gamma,
        "truncated": lambda t: jv.Truncated(jv.Normal(t), 0, 3),
        "mixture": lambda t: jv.Mixture([1, 1], [jv.Normal(t), jv.Normal(0, t)]),
    }[name]

    def term(theta, weight):
        x, log_prob = build(theta).sample_and_log_prob(RNG)[0]
        return weight * (x + 10 * log_prob)

    def in_a_scan(theta, weight):
        return jax.lax.map(lambda pair: term(*pair), (theta[None], weight[None]))[0]

    theta, weight = jnp.float32(1.5), jnp.float32(1)
    mixed = jax.jit(jax.jacfwd(jax.grad(in_a_scan, 1)))(theta, weight)
    assert_allclose(mixed, jax.jit(jax.grad(term))(theta, weight), 1e-4)
