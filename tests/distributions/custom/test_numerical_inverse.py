import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import jaxvariate as jv
from tests.fit import assert_fits

from_density = jv.NumericalInverse.from_density
_GENERATOR = np.random.default_rng(1)
U = np.concatenate([_GENERATOR.random(50_000), 10 ** _GENERATOR.uniform(-19, -1, 5000)])


def mixture(*laws):
    return lambda x: np.mean([law.cdf(x) for law in laws], 0)


def worst_error(law, cdf):
    return abs(cdf(np.asarray(law.sample(jv.Replay(U), len(U))[0])) - U).max()


CASES = {
    "a law": (lambda: jv.NumericalInverse(jv.Gamma(0.4)), stats.gamma(0.4).cdf),
    "unnormalised, far away": (
        lambda: from_density(lambda x: 900 - (x - 1e4) ** 2 / 2),
        stats.norm(1e4).cdf,
    ),
    "heavy tails": (lambda: from_density(lambda x: -jnp.log1p(x * x)), stats.cauchy.cdf),
    "a pole": (lambda: from_density(lambda x: -0.7 * jnp.log(x) - x, 0), stats.gamma(0.3).cdf),
    "a kink": (lambda: from_density(lambda x: -abs(x - 0.37)), stats.laplace(0.37).cdf),
    "two modes": (
        lambda: from_density(
            lambda x: jnp.logaddexp(norm.logpdf(x, -30, 0.1), norm.logpdf(x, 5, 2))
        ),
        mixture(stats.norm(-30, 0.1), stats.norm(5, 2)),
    ),
    "a gap": (
        lambda: from_density(lambda x: jnp.where((x < 1.1) | (x > 2.3), 0, -jnp.inf), 0.1, 3.3),
        mixture(stats.uniform(0.1, 1), stats.uniform(2.3, 1)),
    ),
    "a hidden spike": (
        lambda: from_density(
            lambda x: jnp.logaddexp(norm.logpdf(x), norm.logpdf(x, 0.7, 1e-6)),
            points=[0.7],
            u_error=1e-10,
        ),
        mixture(stats.norm(), stats.norm(0.7, 1e-6)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_error_in_u_is_within_the_default(case):
    build, cdf = CASES[case]
    with jax.enable_x64(False):
        law = build()
    if case == "a law":  # Its parameter was rounded to float32.
        cdf = stats.gamma(float(np.float32(0.4))).cdf
    error = worst_error(law, cdf)
    assert max(error, law.u_error) <= 1e-10
    assert error <= 2 * law.u_error + 1e-12


def test_the_error_can_be_set():
    def cusp(x):
        return jnp.log(x * x) - x * x / 2

    for wanted in (1e-6, 1e-13):
        law = from_density(cusp, u_error=wanted)
        assert wanted / 100 < law.u_error <= wanted
        assert worst_error(law, lambda x: stats.norm.cdf(x) - x * stats.norm.pdf(x)) <= wanted


def test_an_error_that_floats_cannot_reach_is_reported():
    with pytest.warns(RuntimeWarning, match="near x = 1 .* neighbouring float64 values"):
        law = from_density(lambda x: -0.5 * jnp.log(x * (1 - x)), 0, 1)
    assert 1e-10 < law.u_error < 1e-8
    assert worst_error(law, stats.beta(0.5, 0.5).cdf) < 1e-10


def test_built_under_jit_from_constants_and_truncated():
    def draw(rng):
        return jv.Truncated(jv.NumericalInverse(jv.Normal()), 20).sample(rng, 2**14)[0]

    assert_fits(jax.jit(draw)(jv.MRG32k3a.from_seed(1)), stats.truncnorm(20, np.inf))


def test_moments_that_do_not_exist():
    law = from_density(lambda x: -2.5 * jnp.log(x), 1)
    assert [law.mean(), law.variance()] == pytest.approx([3, np.inf], rel=1e-5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: from_density(lambda x: -jnp.log(x), 0, 1), ValueError, "not integrable.*at 0"),
        (lambda: from_density(lambda x: -jnp.log(x), 1), ValueError, "not integrable.*tail"),
        (lambda: from_density(lambda x: jnp.log(x) - x * x), ValueError, "NaN at x = -1"),
        (lambda: from_density(lambda x: -jnp.inf), ValueError, "zero wherever"),
        (lambda: from_density(lambda x: -(x.astype("float32") ** 2)), ValueError, "too rough"),
        (lambda: from_density(jnp.sin, 1, 1), ValueError, "high must be above low"),
        (lambda: jv.NumericalInverse(jv.Normal(), u_error=0), ValueError, "u_error must be"),
        (lambda: jv.NumericalInverse(jv.Pareto(0.01)), ValueError, "overflows"),
        (lambda: jv.NumericalInverse(jv.Poisson(1)), TypeError, "one continuous"),
        (
            lambda: jax.jit(lambda s: jv.NumericalInverse(jv.Normal(s)))(1.0),
            TypeError,
            "score_func",
        ),
        (
            lambda: jax.grad(lambda s: from_density(lambda x: -s * x, 0))(1.0),
            TypeError,
            "score_func",
        ),
    ],
)
def test_what_cannot_be_done_says_why(call, error, message):
    with pytest.raises(error, match=message):
        call()
