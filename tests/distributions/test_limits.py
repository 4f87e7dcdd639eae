"""Parameters on the edge of their range, and dtypes that cannot carry a mark."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

import jaxvariate as jv
from tests.fit import assert_count

RNG, N = jv.MRG32k3a.from_seed(22), 2000
slow = pytest.mark.slow
# From a vanishing parameter: the law, its low and its high value, and the chance of the low one.
LIMITS = {
    "Gamma": (jv.Gamma, 0, 0, 1),
    "Gamma's rate": (lambda t: jv.Gamma(0.5, rate=t), inf, inf, 1),
    "ChiSquare": (jv.ChiSquare, 0, 0, 1),
    "InverseGamma": (jv.InverseGamma, inf, inf, 1),
    "Beta's a": (lambda t: jv.Beta(t, 1e-20), 0, 0, 1),
    "Beta's b": (lambda t: jv.Beta(2, t), 1, 1, 1),
    "Beta": (lambda t: jv.Beta(t, t), 0, 1, 0.5),
    "Kumaraswamy's a": (lambda t: jv.Kumaraswamy(t, 2), 0, 0, 1),
    "Kumaraswamy's b": (lambda t: jv.Kumaraswamy(2, t), 1, 1, 1),
    "F's df1": (lambda t: jv.F(t, 5), 0, 0, 1),
    "F's df2": (lambda t: jv.F(5, t), inf, inf, 1),
    "StudentT": (jv.StudentT, -inf, inf, 0.5),
    "Weibull": (jv.Weibull, 0, inf, 1 - np.exp(-1)),
    "LogLogistic": (jv.LogLogistic, 0, inf, 0.5),
    "Pareto": (jv.Pareto, inf, inf, 1),
    "InverseGaussian's mu": (lambda t: jv.InverseGaussian(t, 1), 0, 0, 1),
    "InverseGaussian's concentration": (lambda t: jv.InverseGaussian(1, t), 0, 0, 1),
    "NoncentralChiSquare": (lambda t: jv.NoncentralChiSquare(t, 0), 0, 0, 1),
    "Geometric": (jv.Geometric, inf, inf, 1),
    "BetaBinomial": (lambda t: jv.BetaBinomial(4, t, t), 0, 4, 0.5),
    "Dirichlet": (lambda t: jv.Dirichlet(jnp.full(4, t)), 0, 1, 0.75),
    "LKJCholesky": (lambda t: jv.LKJCholesky(2, t), 0, 0, 1),
    "Wishart": (lambda t: jv.Wishart(t, np.eye(1)), 0, 0, 1),
    "MultivariateStudentT": (lambda t: jv.MultivariateStudentT(t, 0, np.eye(2)), -inf, inf, 0.5),
}


def cases(names, quick):
    return [pytest.param(name, marks=[slow] * (name not in quick)) for name in names]


@pytest.mark.slow
@pytest.mark.parametrize("name", LIMITS)
def test_a_parameter_of_zero_gives_the_limit(name, x64):
    build, low, high, chance = LIMITS[name]

    def draw(t):
        return build(t).sample(RNG, N, dtype=float)[0].reshape(N, -1)[:, -1]

    for x in (draw(0.0), jax.jit(draw)(0.0), jax.jit(draw)(-0.0)):
        assert set(np.asarray(x).tolist()) == {low, high}
        assert_count((x == low).sum(), N, chance)
    if x64 and not build(0.0)._discrete:
        assert np.isfinite(jax.jit(jax.grad(lambda t: jnp.tanh(draw(t)).sum()))(0.0))


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in LIMITS if "Noncentral" not in n][:-4])
def test_the_formulas_at_zero_are_the_limits(name):
    build, low, high, chance = LIMITS[name]
    law, between = build(0.0), 2 if name in ("Pareto", "Geometric", "BetaBinomial") else 0.5
    assert law.cdf(between) == pytest.approx(chance * (low < between), abs=1e-12)
    assert law.log_prob(between) < -600
    assert law.icdf([0.3, 0.9]).tolist() == [low, high]
    if low == high < inf:
        assert (law.support(), law.log_prob(low)) == ((low, low), inf)


@pytest.mark.parametrize("build", [jv.Beta, lambda *a: jv.Dirichlet(a)], ids=["Beta", "Dirichlet"])
def test_the_tiniest_concentrations_keep_their_odds(build, x64):
    least = 2 * float(np.finfo(float if x64 else np.float32).tiny)
    x = np.asarray(build(least, 3 * least).sample(RNG, N)[0]).reshape(N, -1)[:, 0]
    assert set(x.tolist()) == {0, 1}
    assert_count(x.sum(), N, 0.25)


@slow
def test_a_vague_hierarchy_has_values_and_a_gradient(x32):
    def total(a):
        concentration, rng = jv.Gamma(a).sample(RNG, (500, 3))
        shares, rng = jv.Dirichlet(concentration).sample(rng)
        return shares[:, 0].sum() + jv.Gamma(concentration).sample(rng)[0].sum()

    assert np.isfinite(jax.jit(jax.value_and_grad(total))(0.01)).all()


def test_the_score_function_refuses_a_concentration_of_zero():
    with pytest.raises(ValueError, match="concentration is on the edge"):
        jax.grad(lambda a: jv.score_function(jnp.sin, jv.Gamma(a), RNG, 8)[0])(0.0)


# The law, then bad parameters and the nearest valid ones.
NEAREST = {
    "Bernoulli": (jv.Bernoulli, [[1.5, -1, nan, 0.5]], [[1, 0, 0, 0.5]]),
    "Binomial": (jv.Binomial, [[7, -2, 6.9], [1.0000001, 0.5, 0.5]], [[7, 0, 7], [1, 0.5, 0.5]]),
    "Geometric": (lambda p: jv.Geometric(p, start=1), [[1.1]], [[1]]),
    "Poisson": (jv.Poisson, [[-1, nan, 3]], [[0, 0, 3]]),
    "NegativeBinomial": (jv.NegativeBinomial, [[3, -1], [1.5, 0.5]], [[3, 0], [1, 0.5]]),
    "Hypergeometric": (jv.Hypergeometric, [3, 4, 9], [3, 4, 7]),
    "BetaBinomial": (jv.BetaBinomial, [5, 2, -1], [5, 2, 0]),
    "LogSeries": (jv.LogSeries, [-0.5], [0]),
    "DiscreteUniform": (jv.DiscreteUniform, [[5, -3], [2, 3]], [[5, 0], [5, 3]]),
    "Categorical": (jv.Categorical, [[[-1, 1, 2], [0, 0, 0]]], [[[0, 1, 2], [1, 1, 1]]]),
    "logits": (lambda x: jv.Categorical(logits=x), [[nan, 0, inf]], [[-inf, -inf, 0]]),
    "Multinomial": (jv.Multinomial, [9, [-0.1, 1, 2]], [9, [0, 1, 2]]),
    "MultivariateHypergeometric": (jv.MultivariateHypergeometric, [[2, 3], 9], [[2, 3], 5]),
    "Truncated": (lambda p: jv.Truncated(jv.Binomial(9, p), 2), [1.2], [1]),
    "Mixture": (
        lambda w, p: jv.Mixture(w, [jv.Poisson(3), jv.Binomial(9, p)]),
        [[-1, 1], 1.2],
        [[0, 1], 1],
    ),
}


@pytest.mark.parametrize("name", cases(NEAREST, ("Bernoulli", "Categorical", "DiscreteUniform")))
def test_an_unsigned_dtype_takes_the_nearest_valid_parameters(name, x32):
    build, bad, nearest = NEAREST[name]
    wanted = build(*nearest).sample(RNG, 50)[0]
    draw = jax.jit(lambda *given: build(*given).sample(RNG, 50, dtype="uint16")[0])
    assert_array_equal(draw(*map(np.array, bad)), wanted)


def test_an_unsigned_dtype_saturates_under_tracing_and_is_refused_outside(x32):
    draw = jax.jit(lambda rate: jv.Poisson(rate).sample(RNG, dtype="uint8")[0])
    assert draw(1000.0) == 255
    for law in (jv.Poisson(1000), jv.Zipf(1.1)):
        with pytest.raises(ValueError, match="uint8"):
            law.sample(RNG, 50, dtype="uint8")


def test_a_choice_among_booleans_takes_the_nearest_valid_weights():
    draw = jax.jit(lambda w: jv.choice(jnp.array([False, True]), RNG, 50, weights=w)[0])
    assert draw(np.array([-1.0, 1])).all()
