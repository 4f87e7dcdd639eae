import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from tests import oracles
from tests.fit import N, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(8)


@pytest.mark.parametrize(
    ("loc", "scale", "low", "high", "mean"),
    [
        (0, 1, 5.5, 1e6, 5.67141),
        (0, 1, 40, np.inf, 40.02497),
        (0, 1, -np.inf, -40, -40.02497),
        (0.5382424, 0.05, 0.80921564, 0.86921564, 0.817864),
    ],
)
def test_far_tails_of_the_normal(loc, scale, low, high, mean, x64):
    law = jv.Truncated(jv.Normal(loc, scale), low, high)
    x, _ = law.sample(RNG, N)
    assert_fits(x, stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale))
    assert_mean(x, mean, 5e-6)
    assert law.mean() == pytest.approx(mean, abs=6e-6)


@pytest.mark.parametrize(
    ("law", "low", "truth"),
    [
        (jv.Exponential(), 5000, stats.expon(5000)),
        (jv.Gamma(1), 5000, stats.expon(5000)),
        (jv.Laplace(), 5000, stats.expon(5000)),
        (jv.Logistic(), 5000, stats.expon(5000)),
        (jv.Gumbel(), 5000, stats.expon(5000)),
        (jv.Pareto(40), 1e30, stats.pareto(40, 0, 1e30)),
        (jv.Cauchy(), 1e30, stats.pareto(1, 0, 1e30)),
        (jv.StudentT(40), 1e30, stats.pareto(40, 0, 1e30)),
        (jv.HalfNormal(), 50, stats.truncnorm(50, np.inf)),
        (jv.Geometric(0.5), 5000, stats.geom(0.5, 4999)),
        (jv.Truncated(jv.Normal(), 0), 50, stats.truncnorm(50, np.inf)),
    ],
)
@pytest.mark.slow
def test_tails_that_underflow(law, low, truth):
    assert_fits(jv.Truncated(law, low).sample(RNG, 2**15)[0], truth)


@pytest.mark.parametrize(("low", "high"), [(1, np.inf), (2.5, 6), (400, 410), (3, 3)])
@pytest.mark.slow
def test_a_discrete_law_includes_both_ends(low, high):
    law = jv.Truncated(jv.Poisson(4), float(low), float(high))
    k = np.arange(np.ceil(low), min(high, 500) + 1)
    truth = stats.rv_discrete(values=(k, special.softmax(stats.poisson.logpmf(k, 4))))
    assert_fits(law.sample(RNG, 2**15)[0], truth)
    assert_allclose([law.mean(), law.cdf(k[0])], [truth.mean(), truth.pmf(k[0])], 1e-9)
    least = jv.MRG32k3a.from_state(oracles.mrg32k3a_giving(1))
    assert law.sample(least, 2**15)[0][0] == k[0]


@pytest.mark.slow
def test_laws_from_tables():
    law = jv.Truncated(jv.Categorical([4, 0, 1, 3, 9], values=[0.5, 1.5, 2.5, 3.5, 4.5]), 1, 3.5)
    assert_fits(law.sample(RNG, 2**15)[0] - 2.5, stats.bernoulli(0.75))
    assert law.mean() == pytest.approx(3.25)
    law = jv.Truncated(jv.Histogram([1, 3], [0, 1, 4]), 0.5, 2)
    assert_fits(law.sample(RNG, 2**15)[0], stats.uniform(0.5, 1.5))


@pytest.mark.slow
def test_bounds_for_each_element():
    low = np.array([-1.0, 3, 30])
    law = jv.Truncated(jv.Normal(), low, low + np.array([[1], [np.inf]]))
    truth = stats.truncnorm(low, low + np.array([[1], [np.inf]]))
    assert_mean(law.sample(RNG, 20_000)[0], truth.mean())
    assert_allclose(law.variance(), truth.var(), 1e-6)


@pytest.mark.slow
def test_heavy_tails_keep_their_infinite_moments():
    assert jv.Truncated(jv.Cauchy(), 0.0, np.array([1, np.inf])).mean().tolist() == pytest.approx(
        [2 * np.log(2) / np.pi, np.inf]
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.Truncated(jv.Normal(), 2, 1), ValueError, "interval is empty"),
        (lambda: jv.Truncated(jv.Normal(), 1, 1), ValueError, r"\[1.0, 1.0\] is empty"),
        (lambda: jv.Truncated(jv.Exponential(), -2, -1), ValueError, "Exponential gives it no"),
        (lambda: jv.Truncated(jv.Poisson(4), 1.2, 1.8), ValueError, "is empty"),
        (lambda: jv.Truncated(jv.Dirichlet([1, 1]), 0, 1), TypeError, "univariate"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("dtype", ["int8", "uint8"])
@pytest.mark.parametrize(
    "holder",
    [lambda law: jv.Truncated(law, 1, 1000), lambda law: jv.Mixture([1, 1], [jv.Poisson(2), law])],
    ids=["truncated", "mixed"],
)
@pytest.mark.slow
def test_overflow_is_refused_when_the_law_inside_has_no_bound(holder, dtype):
    with pytest.raises(ValueError, match=f"of the {dtype} values failed"):
        holder(jv.Zipf(1.2)).sample(jv.MRG32k3a.from_seed(1), 1000, dtype=dtype)


def test_integer_bounds_stay_exact_when_the_law_is_passed_into_jit(x32):
    low = 2**24 + 1  # Float32 would round it down.
    law = jv.Truncated(jv.DiscreteUniform(low - 5, low + 5), low, low + 2)
    x = jax.jit(lambda law: law.sample(jv.MRG32k3a.from_seed(1), 200)[0])(law)
    assert set(x.tolist()) == {low, low + 1, low + 2}
