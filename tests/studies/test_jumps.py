"""A derivative across a jump is refused, and one across a kink is served."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import jaxvariate as jv

RNG, N = jv.MRG32k3a.from_seed(43), 100_000
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]
pytestmark = pytest.mark.usefixtures("x32")


def of_draw(law, function):
    return lambda rng, theta: function(law.sample(rng)[0], theta)


def down_and_out(rng, spot):
    path = spot * jnp.exp(jnp.cumsum(jv.Normal(0, 0.04).sample(rng, 25)[0]))
    return jnp.maximum(path[-1] - 100, 0) * (path.min() > 90)


def into_a_law(rng, a):
    x, rng = jv.Normal().sample(rng)
    return jv.Poisson(jnp.where(x > a, 1 + x - a + 1, 1)).sample(rng)[0]


def work_by(rng, horizon):
    def turn(carry):
        wait, rng = jv.Exponential().sample(carry[1])
        return carry[0] + wait, rng

    return lax.while_loop(lambda carry: carry[0] < horizon, turn, (0.0, rng))[0]


Z = jv.Normal()
JUMPS = {
    "an order cost": (of_draw(jv.Gamma(4.0), lambda x, s: 20 * (10 - x < s) + (10 - x) / 2), 6.0),
    "a knock-out": (
        of_draw(jv.LogNormal(0, 0.4), lambda x, b: jnp.maximum(x - 1, 0) * (x < b)),
        1.5,
    ),
    "a shifted step": (of_draw(Z, lambda z, t: jnp.where(z + t > 0, z + t + 1, 0)), 0.0),
    "a tiny shift": (of_draw(Z, lambda z, t: jnp.where(z + t > 0, z + t + 1, 0)), 1e-4),
    "wide noise": (of_draw(Z, lambda z, t: jnp.where(300 * z > t, 300 * z + 50, 0)), 1.0),
    "a barrier's delta": (down_and_out, 100.0),
    "a quotient": (
        of_draw(jv.Weibull(2.0), lambda x, a: jnp.where(x < a, 5, 1) / jnp.minimum(x + 0.1, a)),
        0.5,
    ),
    "a rounding": (of_draw(Z, lambda z, t: z * t - jnp.floor(z * t)), 2.0),
    "a choice": (lambda rng, t: (z := Z.sample(rng, 2)[0])[jnp.argmax(z + jnp.array([t, 0]))], 0.5),
    "a branch": (of_draw(Z, lambda z, t: lax.cond(z > t, lambda: z, lambda: 0.0)), 1.0),
    "a loop's end": (work_by, 3.0),
    "a law's parameter": (into_a_law, 0.3),
}


def mean_of(model, n=N, **options):
    return lambda theta: jv.expectation(model, RNG, n, args=(theta,), **options)[0]


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x == "a shifted step" else in_ci) for x in JUMPS]
)
def test_a_jump_is_refused(name):
    model, theta = JUMPS[name]
    with pytest.raises(TypeError, match=r"Normal\(-a\)"):
        jax.grad(mean_of(model, 1000))(theta)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_by_replicate_and_quasi_too_and_under_jit_only_where_it_jumps():
    def model(rng, t, scale):
        x = jv.Normal(t).sample(rng)[0]
        return {"step": scale * (x > 0), "smooth": x * scale}

    for study in (model, jv.quasi(model, 512)):

        def slopes(name, study=study):
            def mean(*theta):
                return jv.replicate(study, RNG, 500, args=theta)[0].mean[name]

            return jax.jit(jax.grad(mean, (0, 1)))(0.0, 2.0)

        assert np.isnan((step := slopes("step"))[0]) and abs(step[1] - 0.5) < 0.08
    assert slopes("smooth", model)[0] == pytest.approx(2)
    with pytest.raises(TypeError, match="jumps"):
        jax.grad(lambda t: jv.replicate(JUMPS["a branch"][0], RNG, 500, args=(t,))[0].mean)(1.0)


def lindley(rng, scale):
    def customer(wait, x):
        later = wait + scale * x[0] - x[1]
        return jnp.where(later > 0, later, 0), None

    return lax.scan(customer, 0.0, jv.Exponential().sample(rng, (1, 2))[0])[0]


def call(rng, spot):
    price = spot * jnp.exp(jv.Normal(0, 0.2 / 250**0.5).sample(rng, 250)[0]).prod()
    return jnp.where(price > 130, price - 130, 0)


def gamma_excess(rng, a):
    x = jv.Gamma(a).sample(rng)[0]
    return jnp.where(x > 2, x - 2, 0) + jnp.where(x < 2, x - 2, 0)


# The model, the parameter, the slope, and the standard deviation of one run's.
KINKS = {
    "a where": (of_draw(Z, lambda z, t: jnp.where(z > t, z - t, 0)), 0.0, -0.5, 0.5),
    "a curve": (
        of_draw(Z, lambda z, t: (z > t) * (z * z - t * t)),
        1.0,
        -2 * stats.norm.sf(1),
        0.8,
    ),
    "a queue": (lindley, 1.0, 0.75, 1.2),
    "a far strike": (call, 100.0, np.exp(0.02) * stats.norm.sf(np.log(1.3) / 0.2 - 0.2), 0.5),
    "a draw by rejection": (gamma_excess, 1.5, 1, 0.5),
    "a switch elsewhere": (
        of_draw(Z, lambda z, t: jnp.where(z > t, z - t, 0) + 5 * (t > 0.1)),
        0.0,
        -0.5,
        0.5,
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x == "a where" else in_ci) for x in KINKS]
)
def test_a_kink_is_served(name):
    model, theta, slope, spread = KINKS[name]
    assert abs(jax.grad(mean_of(model, pathwise=True))(theta) - slope) < 3.9 * spread / N**0.5


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("second", [jax.hessian, lambda f: jax.grad(jax.grad(f))])
@pytest.mark.parametrize("kink", [lambda x: jnp.maximum(x, 0), jax.nn.relu, abs])
def test_the_second_derivative_of_a_kink(kink, second):
    assert np.isnan(jax.jit(second(mean_of(of_draw(Z, lambda z, t: kink(z + t)), 1000)))(0.0))
    smooth = second(mean_of(of_draw(Z, lambda z, t: kink(z + t) ** 3)))(0.0)
    in_a_law = second(mean_of(lambda rng, t: kink(jv.Normal(t).sample(rng)[0])))(0.0)
    sides = 2 if kink is abs else 1
    assert abs(smooth / sides - 6 * 0.3989) < 0.05 and abs(in_a_law / sides - 0.3989) < 0.03


def test_a_bad_parameter_under_plain_grad():
    with pytest.raises(ValueError, match=r"scale must be .*-0.5"):
        jax.grad(lambda k: jv.Normal(0, -k).log_prob(1.0))(0.5)
