"""Maps and distribution functions with poles, folds, atoms and jumps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(25)
pytestmark = pytest.mark.usefixtures("x32")


def test_an_end_is_the_limit_from_inside():
    law = jv.Transformed(jv.Uniform(-1, 0), jnp.reciprocal, jnp.reciprocal)
    assert_allclose([law.cdf(-2), law.log_prob(-2)], [0.5, np.log(0.25)], 1e-6)
    share = jv.Transformed(jv.Exponential(), lambda x: x / (1 + x))
    assert_allclose(share.support(), [0, 1])


def test_a_map_that_folds_a_vector_has_no_density():
    def law(loc):
        return jv.Transformed(jv.MultivariateNormal(loc, np.eye(2)), jnp.square, jnp.sqrt)

    with pytest.raises(ValueError, match="must rise or fall"):
        law(0.0).log_prob([1, 1])
    assert np.isnan(jax.jit(lambda loc: law(loc).log_prob([1, 1]))(0.0))


@pytest.mark.parametrize("sign", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_a_flat_stretch_is_an_atom(sign):
    law = jv.Transformed(jv.Normal(), lambda x: sign * jnp.clip(x, 0, 1), lambda y: sign * y)
    y = np.sort(sign * np.array([0, 0.5, 1]))
    wanted = [0.5, stats.norm.cdf(0.5), 1] if sign > 0 else [*stats.norm.sf([1, 0.5]), 1]
    assert_allclose(law.cdf(y), wanted, 1e-6)
    logs = [np.log(0.5), stats.norm.logpdf(0.5), stats.norm.logsf(1)]
    assert_allclose(law.log_prob(y), logs[::sign], 1e-6)


def _with_atom(w):
    return jv.InverseTransform.from_cdf(
        lambda x: jnp.where(x < 0, 0, 1 - (1 - w) * jnp.exp(-x)), -1, np.inf
    )


def _with_gap(w):
    return jv.InverseTransform.from_cdf(
        lambda x: w * x.clip(0, 1) + (1 - w) * (x - 2).clip(0, 1), 0, 3
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda t: jv.InverseTransform(lambda u: jnp.where(u < t, u, u + 1)),
        lambda t: jv.Transformed(jv.Normal(t), jnp.floor),
        *(
            pytest.param(build, marks=pytest.mark.slow)
            for build in (
                _with_atom,
                _with_gap,
                lambda t: jv.Transformed(jv.Normal(), lambda x: jnp.where(x < t, x, x + 0.01)),
            )
        ),
    ],
)
def test_mass_that_crosses_a_jump_has_no_slope(build):
    assert np.isnan(jax.grad(lambda t: build(t).sample(RNG, 100)[0].mean())(0.3))


@pytest.mark.slow
def test_a_kink_that_moves_keeps_its_slope():
    def mean(t):
        return jv.Transformed(jv.Normal(), lambda x: jnp.where(x < t, x, 2 * x - t)).mean()

    assert jax.grad(mean)(0.3) == pytest.approx(-stats.norm.sf(0.3), 1e-4)


@pytest.mark.parametrize(
    "inner",
    [
        lambda t: jv.Uniform(0, t),
        lambda t: jv.Mixture([1, 1], [jv.Uniform(), jv.Truncated(jv.Normal(), 0, t)]),
    ],
)
def test_a_jump_inside_our_own_formula_is_seen(inner):
    with pytest.raises(TypeError, match="may move a jump"):
        jax.grad(lambda t: jv.AcceptReject(inner(t).log_prob, jv.Uniform(0, 2), 3).mean())(1.0)


def test_nan_in_gives_nan_out():
    assert np.isnan(jv.InverseTransform(lambda u: u, log_prob=lambda x: 0.0).log_prob(np.nan))
    assert np.isnan(jv.AcceptReject.box(lambda x: 0.0, 0, 1, 1).log_prob(np.nan))
    assert np.isnan(jv.Multinomial(3, [1, 2]).log_prob([np.nan, 1]))
