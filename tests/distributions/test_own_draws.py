"""Contract 10 and `sample_and_log_prob`, on seeded parameters over the documented ranges."""

import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxvariate as jv
from tests.fit import assert_mean
from tests.samplers import NOT_SMOOTH, ROWS

RNG = jv.MRG32k3a.from_seed(25)
MEMBERS, DRAWS = 96, 500
S = np.array([[2.0, 0.9], [0.9, 0.5]])
R = np.array([[1.0, 0.99], [0.99, 1.0]])


def spread(least, greatest, signed=False, whole=False):
    """Half on a log scale over the range, and half near 1, where programs are."""

    def draw(generator):
        wide = generator.uniform(np.log(least), np.log(greatest), MEMBERS)
        x = np.exp(np.where(np.arange(MEMBERS) % 2, wide, generator.normal(0, 3, MEMBERS)))
        x = np.append(x[2:].clip(least, greatest), [least, greatest])
        x = generator.permutation(x) * (generator.choice([-1, 1], MEMBERS) if signed else 1)
        return np.floor(x) if whole else x

    return draw


def chance(generator):
    return special.expit(generator.normal(0, 8, MEMBERS)).clip(1e-12, 1 - 1e-7)


LOC, SCALE, SHAPE = spread(1e-6, 1e9, True), spread(1e-15, 1e15), spread(1e-15, 1e14)
COUNT, SIGNED = spread(1, 1e9, whole=True), spread(1e-9, 100, True)
WITHOUT_ENTROPY = {
    *("SkewNormal", "NoncentralChiSquare", "NoncentralF", "RelaxedBernoulli"),
    *("RelaxedCategorical", "Mixture", "Transformed"),
}
LAWS = {
    **{
        x: (getattr(jv, x), LOC, SCALE)
        for x in ("Normal", "Cauchy", "Laplace", "Logistic", "Gumbel")
    },
    **{x: (getattr(jv, x), SCALE) for x in ("HalfNormal", "Rayleigh", "Maxwell")},
    **{x: (getattr(jv, x), SHAPE, SHAPE) for x in ("Beta", "F", "Kumaraswamy", "InverseGaussian")},
    **{
        x: (lambda a, s, x=x: getattr(jv, x)(a, scale=s), SHAPE, SCALE)
        for x in ("Gamma", "InverseGamma", "Weibull", "Pareto", "LogLogistic")
    },
    **{
        x: (getattr(jv, x), SIGNED, LOC, SCALE)
        for x in ("GeneralizedPareto", "GeneralizedExtremeValue")
    },
    "Uniform": (lambda a, w: jv.Uniform(a, a + w), LOC, SCALE),
    "Triangular": (lambda a, w, p: jv.Triangular(a, a + p * w, a + w), LOC, SCALE, chance),
    "Exponential": (lambda s: jv.Exponential(scale=s), spread(1e-37, 1e38)),
    "LogNormal": (jv.LogNormal, spread(1e-6, 1e3, True), spread(1e-12, 1e4)),
    "SkewNormal": (jv.SkewNormal, spread(1e-6, 1e14, True), LOC, SCALE),
    "StudentT": (jv.StudentT, SHAPE, LOC, SCALE),
    "GeneralizedNormal": (jv.GeneralizedNormal, spread(0.0101, 1e6), LOC, SCALE),
    "VonMises": (jv.VonMises, LOC, SHAPE),
    "ChiSquare": (jv.ChiSquare, SHAPE),
    "Erlang": (jv.Erlang, COUNT),
    "NoncentralChiSquare": (jv.NoncentralChiSquare, SHAPE, spread(1e-9, 9e11)),
    "NoncentralF": (jv.NoncentralF, *[spread(2e-6, 1e14)] * 2, spread(1e-9, 9e11)),
    "Bernoulli": (jv.Bernoulli, chance),
    "Geometric": (jv.Geometric, chance),
    "LogSeries": (jv.LogSeries, chance),
    "Poisson": (jv.Poisson, SHAPE),
    "Skellam": (jv.Skellam, SHAPE, SHAPE),
    "Binomial": (jv.Binomial, COUNT, chance),
    "NegativeBinomial": (jv.NegativeBinomial, spread(1e-9, 100), chance),
    "BetaBinomial": (jv.BetaBinomial, COUNT, SHAPE, SHAPE),
    "Hypergeometric": (
        lambda a, b, p: jv.Hypergeometric(a, b, np.floor(p * (a + b))),
        COUNT,
        COUNT,
        chance,
    ),
    "DiscreteUniform": (lambda a, n: jv.DiscreteUniform(a, a + n), COUNT, COUNT),
    "Zipf": (lambda s: jv.Zipf(1 + s), spread(2e-6, 900)),
    "Zipfian": (jv.Zipfian, spread(1e-9, 1000), COUNT),
    "Dirichlet": (lambda *a: jv.Dirichlet(np.stack(a, -1)), SHAPE, SHAPE, SHAPE),
    "RelaxedBernoulli": (jv.RelaxedBernoulli, spread(1e-6, 1e6), chance),
    "RelaxedCategorical": (
        lambda t, *w: jv.RelaxedCategorical(t, np.stack(w, -1)),
        spread(1e-6, 1e6),
        *[chance] * 3,
    ),
    "Multinomial": (
        lambda n, *p: jv.Multinomial(n, np.stack(p, -1)),
        COUNT,
        chance,
        chance,
        chance,
    ),
    "MultivariateHypergeometric": (
        lambda a, b, p: jv.MultivariateHypergeometric(
            np.stack([a, b, a], -1), np.floor(p * (2 * a + b))
        ),
        COUNT,
        COUNT,
        chance,
    ),
    "MultivariateNormal": (
        lambda m, s: jv.MultivariateNormal(m[:, None] * np.array([1, 2]), s[:, None, None] * S),
        LOC,
        SCALE,
    ),
    "MultivariateStudentT": (lambda df: jv.MultivariateStudentT(df, 0, S), SHAPE),
    "Wishart": (lambda df, s: jv.Wishart(1 + df, s[:, None, None] * S), SHAPE, SCALE),
    "LKJCholesky": (lambda a: jv.LKJCholesky(3, a), SHAPE),
    "VonMisesFisher": (lambda a: jv.VonMisesFisher([1, 2, 3], a), SHAPE),
    "UniformBall": (lambda p: jv.UniformBall(3, p=p), spread(0.0101, 1e12)),
    "Truncated": (lambda a, w: jv.Truncated(jv.Normal(), a, a + w), SIGNED, spread(1e-4, 1e9)),
    "Transformed": (
        lambda m, s: jv.Transformed(jv.Normal(m, s), jnp.tanh, jnp.arctanh),
        SIGNED,
        spread(1e-3, 100),
    ),
    "Mixture": (lambda a, b: jv.Mixture([1, 2], [jv.Gamma(a), jv.Beta(a, b)]), SHAPE, SHAPE),
    "GaussianCopula": (
        lambda a, xi: jv.GaussianCopula(R, [jv.Weibull(a), jv.GeneralizedPareto(xi)]),
        SHAPE,
        SIGNED,
    ),
    "StudentTCopula": (lambda df: jv.StudentTCopula(0.5 + df, R), SHAPE),
}
QUICK = ("GeneralizedPareto", "Transformed")


def spread_laws(name):
    build, *ranges = LAWS[name]
    generator = np.random.default_rng(zlib.crc32(name.encode()))
    # As JAX's arrays, since a law that float32 cannot resolve is otherwise refused.
    given = (each(generator) for each in ranges)
    return build(*(jnp.asarray(x) if np.result_type(x).kind == "f" else x for x in given))


def assert_usable(law, shape, **options):
    x, later = law.sample(RNG, shape, **options)
    (same, before_rounding), also_later = law.sample_and_log_prob(RNG, shape, **options)
    np.testing.assert_array_equal(same, x)
    assert also_later.to_state() == later.to_state()
    for name, logs in (("log_prob", law.log_prob(x)), ("sample_and_log_prob", before_rounding)):
        assert logs.shape == x.shape[: x.ndim - len(law.event_shape)]
        if (bad := np.argwhere(~(np.asarray(logs) > -np.inf))).size:
            place, member = tuple(bad[0]), law[bad[0][1]] if law.batch_shape else law
            pytest.fail(f"{len(bad)} times, {name} is {logs[place]}: {member} at {x[place]}")
    return x, before_rounding


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in LAWS]
)
def test_own_draws_have_a_density_over_the_whole_range(name, x64):
    assert_usable(spread_laws(name), DRAWS, dtype=float)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value")  # A point law's logs are infinite.
@pytest.mark.parametrize("name", [x for x in LAWS if x != "Zipf"])  # Its draws can pass float64.
def test_entropies_are_the_means_of_the_logs_over_the_whole_range(name):
    law = spread_laws(name)
    if name in WITHOUT_ENTROPY:
        with pytest.raises(TypeError, match="no entropy in closed form"):
            law.entropy()
        return
    entropy = np.asarray(law.entropy())
    logs = -np.asarray(law.sample_and_log_prob(RNG, 4000, dtype=float)[0][1])
    # Outcomes too rare to be drawn may add a little, and rounding is allowed for.
    slack = 6 * logs.std(0) / 4000**0.5 + 0.02 + 1e-6 * abs(entropy)
    good = (abs(logs.mean(0) - entropy) <= slack) | (logs.mean(0) == entropy)
    bad = [(law[i], entropy[i], logs.mean(0)[i]) for i in np.flatnonzero(~good)]
    assert not bad, bad[:2]


@pytest.mark.slow
# A Mixture's slope is NaN at a draw that was rounded to where it has no density.
@pytest.mark.parametrize("name", [x for x in LAWS if x not in NOT_SMOOTH | {"Erlang", "Mixture"}])
def test_slopes_of_finite_draws_are_numbers_over_the_whole_range(name, x64):
    law = jax.tree.map(jnp.asarray, spread_laws(name))
    direction = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0) * 2.0**-20, law)
    x, slopes = jax.jit(lambda *at: jax.jvp(lambda law: law.sample(RNG, 40)[0], *at))(
        (law,), (direction,)
    )
    bad = np.argwhere(np.isnan(slopes) & np.isfinite(x))
    assert not bad.size, (len(bad), law[bad[0][1]], x[tuple(bad[0])])


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [row for row in ROWS if row.name not in ("Stable", "AcceptReject2d", "Compound")],
    ids=str,
)
def test_at_ordinary_parameters_the_logs_are_those_of_the_values(row):
    x, logs = assert_usable(row.law, 200, method=row.method)
    np.testing.assert_allclose(logs, row.law.log_prob(x), 1e-7, 1e-7)


@pytest.mark.parametrize(
    "law",
    [
        jv.Gamma(0.003, scale=2),
        jv.Normal(1e6, 1e-3),
        *(
            pytest.param(law, marks=pytest.mark.slow)
            for law in [
                *(jv.Beta(0.01, 0.02), jv.F(0.02, 0.05), jv.InverseGamma(0.01), jv.Weibull(0.001)),
                *(jv.Dirichlet([0.01, 0.001, 2]), jv.Wishart(1.01, S), jv.LKJCholesky(3, 0.01)),
                *(jv.GeneralizedPareto(-30), jv.GeneralizedExtremeValue(-30), jv.Pareto(0.001)),
                *(jv.LogLogistic(0.001), jv.LogNormal(0, 1e3), jv.Kumaraswamy(0.001, 0.001)),
                *(jv.StudentT(3, 1e6, 1e-3), jv.MultivariateNormal([1e6, 0], 1e-6 * S)),
                jv.Gamma(1e14),
            ]
        ),
    ],
)
def test_the_logs_give_the_entropy_where_the_values_are_lost(law, x32):
    logs = law.sample_and_log_prob(RNG, 2**16)[0][1]
    assert_mean(-np.asarray(logs, float), float(law.entropy()), 1e-5)


@pytest.mark.parametrize("scale", [3.0, 30.0])
def test_the_entropy_of_a_squashed_normal_and_its_slope(scale, x32):
    def logs(scale):
        return jv.Transformed(jv.Normal(0, scale), jnp.tanh).sample_and_log_prob(RNG, 2**16)[0][1]

    def entropy(s):
        log_slope = stats.norm(0, s).expect(lambda x: 2 * (np.log(2) - np.logaddexp(x, -x)))
        return stats.norm(0, s).entropy() + log_slope

    values, slopes = (-np.asarray(x, float) for x in jax.jvp(logs, (scale,), (1.0,)))
    assert_mean(values, entropy(scale))
    assert_mean(slopes, (entropy(scale + 0.01) - entropy(scale - 0.01)) / 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda a: jv.Gamma(a, scale=a),
        lambda a: jv.InverseGamma(a, scale=a),
        lambda a: jv.Beta(a, 2 * a),
        lambda a: jv.F(a, 3 * a),
        lambda a: jv.Dirichlet(a * jnp.array([1, 2, 100])),
        lambda a: jv.Wishart(1 + a, a * S),
        lambda a: jv.LKJCholesky(3, a),
        lambda a: jv.MultivariateNormal(a, a * S),
        lambda a: jv.StudentT(100 * a, a, a),
        lambda a: jv.Weibull(a),
    ],
)
def test_the_logs_give_the_slope_of_the_entropy(build, x32):
    def entropy(a, rng):
        return -build(a).sample_and_log_prob(rng, 512)[0][1].mean()

    slopes = jax.jit(jax.vmap(jax.grad(entropy), (None, 0)))(0.02, RNG.stream(np.arange(128)))
    wanted = float(jax.grad(lambda a: build(a).entropy())(0.02))
    assert_mean(np.asarray(slopes, float), wanted, 1e-4 * abs(wanted))


def test_an_end_that_no_draw_rounds_to_has_no_density(x64):
    assert jv.Beta(2, 2).log_prob([0, 1]).tolist() == [-np.inf] * 2
    assert jv.Normal().log_prob([-np.inf, np.inf]).tolist() == [-np.inf] * 2


def test_it_is_at_home_in_jax(x32):
    def draw(scale, key):
        return jv.Gamma(0.5, scale=scale).sample_and_log_prob(key, 3, dtype=jnp.bfloat16)[0]

    x, logs = jax.jit(draw)(jnp.array([1.0, -1.0]), jax.random.key(0))
    assert x.dtype == jnp.bfloat16 and np.isnan(logs).tolist() == [[False, True]] * 3
    np.testing.assert_allclose(logs[:, 0], stats.gamma(0.5).logpdf(np.float32(x[:, 0])), 0.02, 0.02)
    with pytest.raises(TypeError, match="no practical density"):
        jv.Stable(1.5).sample_and_log_prob(RNG)
