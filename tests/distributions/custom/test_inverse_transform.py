"""A user's own quantile or distribution function, and any law as a proposal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from jaxvariate import diagnostics
from tests.fit import assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(4)


def test_both_forms_give_the_same_values(x64):
    x, _ = jv.InverseTransform(lambda u: u ** (1 / 3)).sample(RNG, 100_000)
    solved = jv.InverseTransform.from_cdf(lambda x: x**3, 0, 1)
    assert_fits(x, stats.powerlaw(3))
    assert_allclose(solved.sample(RNG, 100_000)[0], x, 1e-14 if x64 else 2e-7)
    assert diagnostics.ks_test(x, solved).pvalue > 1e-5


@pytest.mark.slow
def test_infinite_ends_truncation_and_proposing():
    law = jv.InverseTransform.from_cdf(jax.nn.sigmoid, -np.inf, np.inf)
    wanted = jv.Truncated(jv.Logistic(), 1, 3).sample(RNG, 50)[0]
    assert_allclose(jv.Truncated(law, 1, 3).sample(RNG, 50)[0], wanted, 1e-12)
    assert_fits(jv.AcceptReject(lambda x: -x * x / 2, law, 4.1).sample(RNG, 200)[0], stats.norm())


def test_a_missing_formula_names_the_argument():
    law = jv.InverseTransform(jnp.sqrt)
    for use, name in (
        (lambda: law.cdf(0.5), "cdf="),
        (lambda: jv.Truncated(law, 0.5), "cdf="),
        (lambda: law.log_prob(0.5), "log_prob="),
        (lambda: jv.AcceptReject(jnp.log, law, 1).sample(RNG), "log_prob="),
    ):
        with pytest.raises(TypeError, match=name):
            use()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jv.InverseTransform(lambda u: -jnp.log(u)), "never decrease"),
        (lambda: jv.InverseTransform.from_cdf(lambda x: jnp.sin(8 * x), 0, 1), "never decrease"),
        (lambda: jv.InverseTransform.from_cdf(lambda x: x**3, 0, 2), "is 8 at the upper end"),
        (lambda: jv.InverseTransform.from_cdf(lambda x: x, 0.5, 1), "is 0.5 at the lower end"),
    ],
)
def test_a_wrong_function_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_wrong_function_is_marked_under_tracing():
    draw = jax.vmap(lambda slope: jv.InverseTransform(lambda u: slope * u).sample(RNG)[0])
    assert np.isnan(draw(np.array([1.0, -1.0]))).tolist() == [False, True]


@pytest.mark.slow
def test_multinomial_and_accept_reject_propose():
    law = jv.AcceptReject.conditioned(jv.Multinomial(10, [1, 1, 2]), lambda x: x[0] == 0)
    assert_fits(law.sample(RNG, 5000)[0][:, 1], stats.binom(10, 1 / 3))
    rising = jv.AcceptReject.box(jnp.log, 0, 1, 1)
    steeper = jv.AcceptReject(lambda x: 2 * jnp.log(x), rising, 0.5)
    assert_fits(steeper.sample(RNG, 5000)[0], stats.powerlaw(3))
    pair = jv.AcceptReject.conditioned(jv.Dirichlet([[1, 1], [2, 1]]), lambda x: x[0, 0] < 0.5)
    assert_mean(pair.sample(RNG, 5000)[0][..., 0], [0.25, 2 / 3])


def test_a_law_that_cannot_propose_says_why():
    disc = jv.AcceptReject.conditioned(jv.Uniform([-1, -1], 1), lambda x: x @ x < 1)
    with pytest.raises(TypeError, match="no known constant"):
        jv.AcceptReject(lambda x: -x @ x, disc, 4)
