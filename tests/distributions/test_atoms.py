"""Laws with both atoms and a continuous part: `log_prob` is a log mass at an atom."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as numpyro_laws
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxvariate as jv
from jaxvariate import diagnostics
from tests.fit import ALPHA
from tests.studies.unbiased import assert_unbiased, by_differences, slopes

RNG = jv.MRG32k3a.from_seed(36)
slow = pytest.mark.slow


def hurdle(w, rest):
    return jv.Mixture([w, 1 - w], [jv.Normal(0, 0), rest])


def test_the_likelihood_of_an_atom(x64):
    found = jax.value_and_grad(lambda w: hurdle(w, jv.LogNormal(6, 1)).log_prob(0))(0.9)
    assert_allclose(found, [np.log(0.9), 1 / 0.9], 1e-5)
    assert jv.Normal(0, 0).log_prob(0) == np.inf


def test_an_atom_adds_no_slope_in_the_other_parts(x32):
    def log_likelihood(a):
        return hurdle(0.7, jv.Gamma(a, rate=1.5)).log_prob([0, 1]).sum()

    assert jax.grad(log_likelihood)(2.0) == pytest.approx(np.log(1.5) - special.digamma(2), 1e-4)


E1, NORMAL = np.exp(-1), stats.norm()
# A law, an atom, P(X < it) and its mass, and another point with its density.
ATOMS = {
    "beside a pole": (lambda: hurdle(0.3, jv.Gamma(0.5)), 0, 0, 0.3, 1, 0.7 * E1 / np.pi**0.5),
    "inside": (lambda: hurdle(0.3, jv.Normal()), 0, 0.35, 0.3, 1, NORMAL.pdf(1) * 0.7),
    "in a batch": (
        lambda: jv.Mixture([3, 7], jv.Normal(0, [0, 1])), 0, 0.35, 0.3, 1, NORMAL.pdf(1) * 0.7
    ),
    "no degrees": (
        lambda: jv.NoncentralChiSquare(0, 1), 0, 0, np.exp(-0.5), 1, special.i1(1) * E1 / 2
    ),
    "censored above": (lambda: jv.Censored(jv.Exponential(), high=1), 1, 1 - E1, E1, 0, 1),
    "censored below": (lambda: jv.Censored(jv.Normal(), 1), 1, 0, NORMAL.cdf(1), 2, NORMAL.pdf(2)),
    "a censored hurdle": (
        lambda: jv.Censored(hurdle(0.3, jv.Exponential()), 0, 2), 0, 0, 0.3, 1, 0.7 * E1
    ),
    "a hurdle of a censored law": (
        lambda: hurdle(0.3, jv.Censored(jv.Exponential(), high=1)), 1, 1 - 0.7 * E1, 0.7 * E1, 0.5,
        0.7 * E1**0.5,
    ),
    "truncated": (
        lambda: jv.Truncated(hurdle(0.5, jv.Normal()), 0), 0, 0, 2 / 3, 1, NORMAL.pdf(1) * 2 / 3
    ),
    "stretched": (
        lambda: jv.Transformed(
            jv.Censored(jv.Exponential(), high=1), lambda x: 1.1 * x, lambda y: y / 1.1
        ),
        1.1, 1 - E1, E1, 0.55, E1**0.5 / 1.1,
    ),
    "flattened": (
        lambda: jv.Transformed(jv.Normal(), lambda x: jnp.maximum(x, 0), lambda y: y),
        0, 0, 0.5, 1, NORMAL.pdf(1),
    ),
    "a user's cdf": (
        lambda: jv.InverseTransform.from_cdf(lambda x: (x + (x >= 0.5)) / 2, 0, 1),
        0.5, 0.25, 0.5, 0.2, 0.5,
    ),
    "tied data": (lambda: jv.InterpolatedEmpirical([0, 1, 1, 1, 3]), 1, 0.25, 0.5, 2, 0.125),
}  # fmt: skip


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[slow] * (x != "censored above")) for x in ATOMS],
)
def test_every_atom_is_handled_alike(name, x32):
    build, atom, before, mass, point, density = ATOMS[name]
    law, n = build(), 2**14
    assert_allclose(np.exp(law.log_prob([atom, point])), [mass, density], 1e-5)
    assert_allclose([law.cdf(atom), law.sf(atom)], [before + mass, 1 - before - mass], 1e-5, 1e-7)
    assert law.icdf(before + mass / 2) == np.float32(atom)
    x = np.asarray(law.sample(RNG, n)[0])
    assert stats.binomtest((x == np.float32(atom)).sum(), n, mass).pvalue > ALPHA
    assert diagnostics.ks_test(x, law).pvalue > ALPHA
    assert diagnostics.chi_square_test(x, law).pvalue > ALPHA
    assert (
        diagnostics.ks_test(np.delete(x, np.flatnonzero(x == np.float32(atom))[::4]), law).pvalue
        < ALPHA
    )


def test_an_atom_at_no_degrees_of_freedom():
    assert jv.NoncentralChiSquare(0, 1).cdf(0) == pytest.approx(0.60653, 1e-5)


def test_the_far_tails_of_a_censored_law(x64):
    law = jv.Censored(jv.Normal(), -100, 40)
    assert_allclose(
        law.log_prob([-100, 40, 41]), [NORMAL.logcdf(-100), NORMAL.logsf(40), -np.inf], 1e-6
    )


@slow
def test_the_moments_and_slopes_of_a_censored_law():
    def law(scale, high):
        return jv.Censored(jv.Exponential(scale=scale), high=high)

    wanted = [1 - 2 * E1, E1]
    assert law(2, 2).mean() == pytest.approx(2 * (1 - E1), 1e-9)
    assert_allclose(jax.grad(lambda *x: law(*x).mean(), (0, 1))(2.0, 2.0), wanted, 1e-6)
    drawn = jax.grad(lambda *x: law(*x).sample(RNG, 2**18)[0].mean(), (0, 1))(2.0, 2.0)
    assert_allclose(drawn, wanted, 0.02)
    mixed = jax.grad(lambda *x: hurdle(0.5, law(*x)).sample(RNG, 2**18)[0].mean(), (0, 1))(2.0, 2.0)
    assert_allclose(mixed, np.array(wanted) / 2, 0.02)


@slow
def test_a_censored_count(x32):
    law, k = jv.Censored(jv.Zipf(1.1), 2, 5), np.arange(2, 6)
    masses = np.diff(stats.zipf.cdf(k[:-1], 1.1), prepend=0, append=1)
    assert_allclose(np.exp(law.log_prob(k)), masses, 1e-5)
    assert_allclose([law.mean(), law.entropy()], [k @ masses, stats.entropy(masses)], 1e-5)
    x = np.asarray(jv.Censored(jv.Zipf(1.5), 2, 5).sample(RNG, 2**14, dtype="int8")[0])
    masses = np.diff(stats.zipf.cdf(k[:-1], 1.5), prepend=0, append=1)
    assert stats.chisquare(np.bincount(x)[2:], 2**14 * masses).pvalue > ALPHA
    assert set(jv.Censored(jv.Poisson(1), 0.5, 1).sample(RNG, 99)[0].tolist()) == {0.5, 1}


def fitted(law, data, start):
    loss = jax.jit(jax.value_and_grad(lambda x: -law(*jnp.exp(x)).log_prob(data).mean()))
    return np.exp(optimize.minimize(loss, np.log(start), jac=True).x)


@slow
def test_maximum_likelihood_for_a_hurdle_gamma():
    def law(odds, a, scale):
        return hurdle(odds / (1 + odds), jv.Gamma(a, scale=scale))

    x = np.asarray(law(1.5, 0.8, 3).sample(RNG, 20_000)[0])
    a, _, scale = stats.gamma.fit(x[x > 0], floc=0)
    found = fitted(law, x, [1, 2, 1])
    assert_allclose(found, [np.sum(x == 0) / np.sum(x > 0), a, scale], 1e-3)
    assert_allclose(found, [1.5, 0.8, 3], 0.06)


@slow
def test_maximum_likelihood_for_a_censored_weibull():
    limits = np.linspace(1, 3, 20_000)

    def law(shape, scale):
        return jv.Censored(jv.Weibull(shape, scale=scale), high=limits)

    x = np.asarray(law(1.7, 2).sample(RNG)[0])
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(x, x == limits), floc=0
    )
    found = fitted(law, x, [1, 1])
    assert_allclose(found, [shape, scale], 1e-3)
    assert_allclose(found, [1.7, 2], 0.03)


MEANS = {
    "hurdle": (lambda t: hurdle(t, jv.Exponential(scale=t)), lambda t: (1 - t) * t),
    "censored": (
        lambda t: jv.Censored(jv.Exponential(scale=t), high=0.5),
        lambda t: -t * np.expm1(-0.5 / t),
    ),
    "no degrees": (lambda t: jv.NoncentralChiSquare(0, t), lambda t: t),
}


@slow
@pytest.mark.parametrize("pathwise", [False, True])
@pytest.mark.parametrize("name", MEANS)
def test_expectation_counts_atoms(name, pathwise, x32):
    law, mean = MEANS[name]
    found = slopes(lambda rng, x: law(x[0]).sample(rng)[0], [0.3], pathwise=pathwise)
    assert_unbiased(found, by_differences(lambda x: mean(x[0]), [0.3]))


@slow
def test_in_numpyro_an_atom_is_observed_and_drawn_but_not_latent(x32):
    for law in (hurdle(0.3, jv.Exponential()), jv.Censored(jv.Normal(-NORMAL.ppf(0.3)), 0)):
        site = jv.to_numpyro(law)
        assert site.log_prob(0.0) == pytest.approx(np.log(0.3), 1e-5) and site.support(0.0)
        assert np.mean(site.sample(jax.random.key(0), (10_000,)) == 0) == pytest.approx(
            0.3, abs=0.02
        )
        with pytest.raises(TypeError, match="never reach its atoms"):
            numpyro_laws.biject_to(site.support)


@slow
def test_a_plot_shows_masses_apart_from_densities():
    law = hurdle(0.3, jv.Exponential())
    ax = diagnostics.plot_density(law.sample(RNG, 10_000)[0], law)
    assert ax.patches[0].get_data().values.max() < 0.8
    assert_allclose(ax.figure.axes[1].lines[0].get_xydata(), [[0, 0.3]])
    plt.close(ax.figure)


@slow
def test_a_saturated_draw_has_no_slope(x32):
    def entropy(scale):
        law = jv.Transformed(jv.Normal(0, scale), jnp.tanh, jnp.arctanh)
        return -law.log_prob(law.sample(RNG, 2**14)[0]).mean()

    assert np.isnan(jax.grad(entropy)(3.0))
    wanted = 1 / 0.5 - 2 * NORMAL.expect(lambda z: z * np.tanh(0.5 * z))
    assert jax.grad(entropy)(0.5) == pytest.approx(wanted, 0.03)


def test_a_subnormal_share_has_a_steep_slope(x64):
    x = jnp.array([1.2e-39, 0.5, 0.25, 0.25], np.float32)
    assert jax.grad(jv.Dirichlet([2.5, 10, 2, 3]).log_prob)(x)[0] > 1e37
