"""Random nests of Truncated, Transformed and Mixture, against the same nests built on SciPy."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxvariate as jv
from tests.fit import ALPHA, assert_mean

RNG = jv.MRG32k3a.from_seed(25)
LEVELS = np.array([0.0013, 0.0717, 0.3119, 0.5303, 0.7901, 0.9873])


@dataclass
class Nest:
    """`law(t)` is ours and `cdf(x, t)` is the oracle, where t, near 1, moves every leaf."""

    name: str
    law: Callable
    cdf: Callable

    def quantile(self, p, t=1.0):
        def excess(s):
            return self.cdf(np.sinh(s), t) - p

        return np.sinh(optimize.brentq(excess, -200, 200, xtol=1e-15, rtol=1e-15, maxiter=500))


LEAVES = {
    "Normal": (lambda a: jv.Normal(a - 2, a), lambda a: stats.norm(a - 2, a)),
    "Logistic": (lambda a: jv.Logistic(a), lambda a: stats.logistic(a)),
    "Laplace": (lambda a: jv.Laplace(1, a), lambda a: stats.laplace(1, a)),
    "Gumbel": (lambda a: jv.Gumbel(-a), lambda a: stats.gumbel_r(-a)),
    "Uniform": (lambda a: jv.Uniform(-a, 1), lambda a: stats.uniform(-a, 1 + a)),
    "Exponential": (lambda a: jv.Exponential(rate=a), lambda a: stats.expon(0, 1 / a)),
    "Weibull": (jv.Weibull, stats.weibull_min),
    "GeneralizedPareto": (
        lambda a: jv.GeneralizedPareto(-a / 4),
        lambda a: stats.genpareto(-a / 4),
    ),
    "Gamma": (jv.Gamma, stats.gamma),
    "Beta": (lambda a: jv.Beta(a, 2), lambda a: stats.beta(a, 2)),
}
# The map, its inverse, that inverse in NumPy over the whole line, and whether it rises.
MAPS = {
    "affine": (lambda x: 1 - 2 * x, lambda y: (1 - y) / 2, lambda y: (1 - y) / 2, False),
    "asinh": (jnp.arcsinh, jnp.sinh, np.sinh, True),
    "decay": (
        lambda x: jnp.exp(-x / 4),
        lambda y: -4 * jnp.log(y),
        lambda y: -4 * np.log(np.maximum(y, 0)),
        False,
    ),
    "squash": (
        lambda x: jax.nn.sigmoid(x / 3),
        lambda y: 3 * jax.scipy.special.logit(y),
        lambda y: 3 * special.logit(np.clip(y, 0, 1)),
        True,
    ),
}


def nest(generator, depth):
    if depth == 0:
        name, a = generator.choice(list(LEAVES)), generator.uniform(0.8, 3)
        ours, theirs = LEAVES[name][0], functools.cache(LEAVES[name][1])
        return Nest(f"{name}({a:.3f})", lambda t: ours(a * t), lambda x, t: theirs(a * t).cdf(x))
    inner, kind = nest(generator, depth - 1), generator.integers(3)
    if kind == 0:
        low, high = (inner.quantile(generator.uniform(*p)) for p in ((0.02, 0.5), (0.7, 0.99)))
        high = np.inf if generator.random() < 0.3 else high

        def truncated(x, t):
            ends = inner.cdf(low, t), inner.cdf(high, t)
            return (inner.cdf(np.clip(x, low, high), t) - ends[0]) / (ends[1] - ends[0])

        name = f"Truncated({inner.name}, {low:.3f}, {high:.3f})"
        return Nest(name, lambda t: jv.Truncated(inner.law(t), low, high), truncated)
    if kind == 1:
        forward, inverse, back, rises = MAPS[name := generator.choice(list(MAPS))]
        return Nest(
            f"{name}({inner.name})",
            lambda t: jv.Transformed(inner.law(t), forward, inverse),
            lambda y, t: inner.cdf(back(y), t) if rises else 1 - inner.cdf(back(y), t),
        )
    other, w = nest(generator, 0), generator.uniform(0.2, 0.8)
    return Nest(
        f"Mixture({w:.2f}, {inner.name}, {other.name})",
        lambda t: jv.Mixture([w, 1 - w], [inner.law(t), other.law(t)]),
        lambda x, t: w * inner.cdf(x, t) + (1 - w) * other.cdf(x, t),
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # The oracle overflows far out.
@pytest.mark.parametrize("seed", [*range(4), 12])
def test_a_nest_agrees_with_itself_and_with_scipy(seed):
    case = nest(np.random.default_rng(seed), 2 + seed % 2)
    print(case.name)
    x = np.array([case.quantile(p) for p in LEVELS])

    def squashed(t):
        draws = case.law(t).sample(RNG, 20_000)[0]
        return jnp.arctan(draws), draws

    @jax.jit
    def ours(t):
        law = case.law(t)
        formulas = jax.jvp(law.cdf, (x,), (np.ones_like(x),)), law.log_prob(x), law.icdf(LEVELS)
        return formulas, jax.jvp(squashed, (t,), (1.0,), has_aux=True)[1:]

    ((cdf, rise), log_prob, quantiles), (slopes, draws) = jax.tree.map(np.asarray, ours(1.0))
    assert stats.kstest(draws, lambda x: case.cdf(x, 1.0)).pvalue > ALPHA
    assert_allclose(cdf, LEVELS, 1e-8)
    assert_allclose(np.exp(log_prob), rise, 1e-7)
    assert_allclose(case.cdf(quantiles, 1.0), LEVELS, 1e-8)
    # The mean of arctan(X) is pi / 2 less the integral of the cdf over the angle.
    edges = np.arctan([case.quantile(p) for p in special.expit(np.linspace(-14, 14, 29))])
    angles = np.unique(
        np.concatenate(
            [
                np.linspace(-np.pi / 2, np.pi / 2, 20_001),
                np.linspace(edges[:-1], edges[1:], 500).ravel(),
            ]
        )
    )
    change = (case.cdf(np.tan(angles), 1.0001) - case.cdf(np.tan(angles), 0.9999)) / 0.0002
    assert_mean(slopes, -np.trapezoid(change, angles), 1e-4)
