"""Laws as sites of real NumPyro models. Posteriors are compared with quadrature over SciPy."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy import inf
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions.transforms import biject_to
from numpyro.infer import (
    MCMC,
    NUTS,
    SVI,
    DiscreteHMCGibbs,
    Predictive,
    Trace_ELBO,
    TraceGraph_ELBO,
    reparam,
)
from numpyro.infer.autoguide import AutoNormal
from scipy import stats

import jaxvariate as jv
from tests.fit import ALPHA, assert_fits
from tests.samplers import ROWS

KEY = jax.random.key(22)
DATA = np.array([0.9, 1.7, 2.4, 1.1, 3.0], np.float32)
slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("x32")


def site(name, law, **options):
    return numpyro.sample(name, jv.to_numpyro(law), **options)


def chain(model, kernel=NUTS, n=2000):
    mcmc = MCMC(kernel(model), num_warmup=300, num_samples=n, progress_bar=False)
    mcmc.run(KEY)
    return mcmc.get_samples()


def assert_chain_mean(x, wanted):
    """A z-test at ALPHA, on the chain's effective size."""
    x = np.asarray(x, float)
    size = min(effective_sample_size(x[None]), len(x))
    assert size > 100
    assert abs(x.mean() - wanted) < stats.norm.isf(ALPHA / 2) * x.std() / size**0.5


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[slow] * (row.name not in ("Truncated", "Poisson")))
        for row in ROWS
        if not row.method
    ],
    ids=str,
)
def test_every_law_keeps_its_shapes_and_has_its_draws_in_its_support(row):
    law = row.law
    wrapped = jv.to_numpyro(law)
    x = wrapped.sample(KEY, (50,))
    assert isinstance(wrapped, dist.Distribution) and x.shape == wrapped.shape((50,))
    assert wrapped.support.event_dim == len(law.event_shape)
    assert wrapped.support.is_discrete == wrapped.is_discrete != wrapped.has_rsample
    if not dist.constraints.is_dependent(wrapped.support):
        assert wrapped.support(x).all()
    # An AcceptReject knows only its proposal's.
    if not law.event_shape and not isinstance(law, jv.AcceptReject | jv.NumericalInverse):
        assert_allclose(law.support(), row.truth.support(), 1e-6)


def test_the_map_onto_a_traced_support_is_numpyros_own():
    low, high = np.float32([-inf, 1, -inf, 1]), np.float32([inf, inf, 3, 3])
    c = dist.constraints
    theirs = [biject_to(x) for x in (c.real, c.greater_than(1), c.less_than(3), c.interval(1, 3))]

    def mapped(low, x):
        onto = biject_to(jv.to_numpyro(jv.Truncated(jv.Normal(), low, high)).support)
        return onto(x), onto.log_abs_det_jacobian(x, onto(x)), onto.inv(onto(x))

    for x in np.float32([-2, 0, 0.7]):
        y, log_slope, back = jax.jit(mapped)(low, np.full(4, x))
        assert_allclose(y, [t(x) for t in theirs], 1e-6)
        assert_allclose(log_slope, [t.log_abs_det_jacobian(x, t(x)) for t in theirs], 1e-6, 1e-6)
        assert_allclose(back, x, 1e-5, 1e-6)
        slopes = jax.jit(jax.grad(lambda *at: mapped(*at)[0].sum(), 1))(low, np.full(4, x))
        assert_allclose(abs(slopes), np.exp(log_slope), 1e-5)


@pytest.mark.slow
def test_nuts_with_a_truncated_prior_and_a_truncated_likelihood():
    def model():
        mu = site("mu", jv.Truncated(jv.Normal(0, 2), 0.5))
        with numpyro.plate("data", len(DATA)):
            site("y", jv.Truncated(jv.Normal(mu, 1), 0, 4), obs=DATA)

    mu = np.linspace(0.5, 8, 4001)
    likelihood = stats.truncnorm.pdf(DATA[:, None], -mu, 4 - mu, mu).prod(0)
    assert_chain_mean(
        chain(model)["mu"], np.average(mu, weights=stats.norm.pdf(mu, 0, 2) * likelihood)
    )


@slow
def test_nuts_where_an_upper_bound_is_another_site():
    def model():
        site("x", jv.Truncated(jv.Normal(), high=numpyro.sample("top", dist.Uniform(-1, 2))))

    found, top = chain(model), np.linspace(-1, 2, 3001)
    assert (found["x"] <= found["top"]).all()
    assert_chain_mean(found["top"], 0.5)
    assert_chain_mean(found["x"], stats.truncnorm.mean(-inf, top).mean())


@slow
@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (
            lambda: jv.Mixture([0.3, 0.7], [jv.Gamma(2.0), jv.LogNormal(0, 0.5)]),
            0.6 + 0.7 * np.exp(0.125),
        ),
        (lambda: jv.AcceptReject.box(lambda x: jnp.log(x * (1 - x) ** 3), 0, 1, 0.11), 1 / 3),
        (lambda: jv.NumericalInverse.from_density(lambda x: -x, 0, 40), 1),
        (lambda: jv.Dirichlet([2.0, 3, 5]), 0.2),
        (lambda: jv.GaussianCopula([[1, 0.5], [0.5, 1]], [jv.Exponential(), jv.Normal()]), 1),
    ],
    ids=["mixture", "accept-reject", "density", "simplex", "copula"],
)
def test_nuts_on_a_latent_site_gives_its_law(law, mean):
    law = law()
    assert_chain_mean(chain(lambda: site("x", law))["x"].reshape(2000, -1)[:, 0], mean)


@slow
def test_nuts_through_a_users_density_that_closes_over_a_site():
    def model():
        rate = numpyro.sample("rate", dist.Uniform(0.1, 3))
        site("y", jv.AcceptReject.box(lambda x: -rate * x, 0, 4, 1), obs=DATA)

    rate = np.linspace(0.1, 3, 3001)
    likelihood = stats.truncexpon.pdf(DATA[:, None], 4 * rate, 0, 1 / rate).prod(0)
    assert_chain_mean(chain(model, n=1000)["rate"], np.average(rate, weights=likelihood))


def fitted(model, guide, loss, steps=1500):
    schedule = numpyro.optim.Adam(lambda step: 0.05 * 0.997**step)
    return SVI(model, guide, schedule, loss).run(KEY, steps, progress_bar=False).params


@slow
def test_svi_with_a_law_in_the_guide_and_with_an_automatic_guide():
    def model():
        site("y", jv.Normal(site("mu", jv.Normal(0, 2)), 1), obs=DATA)

    def guide():
        scale = numpyro.param("scale", 1.0, constraint=dist.constraints.positive)
        site("mu", jv.Normal(numpyro.param("loc", 0.0), scale))

    precision = len(DATA) + 0.25
    for params in (fitted(model, q, Trace_ELBO(32)) for q in (guide, AutoNormal(model))):
        found = [params[name] for name in sorted(params)]
        assert_allclose(found, [DATA.sum() / precision, precision**-0.5], 0.03)


@slow
def test_discrete_latent_sites():
    def model():
        site("y", jv.Normal(site("z", jv.Bernoulli(0.3)) + 0 * site("w", jv.Normal()), 1), obs=1.5)

    def guide():
        site("z", jv.Bernoulli(logits=numpyro.param("logit", 0.0)))
        site("w", jv.Normal())

    logit = np.log(3 / 7) + 1
    assert abs(fitted(model, guide, TraceGraph_ELBO(64))["logit"] - logit) < 0.05
    found = chain(model, lambda model: DiscreteHMCGibbs(NUTS(model)))
    assert_chain_mean(found["z"], 1 / (1 + np.exp(-logit)))


def test_predictive_with_plates_and_a_scan():
    def model():
        def step(x, _):
            with numpyro.plate("walks", 2):
                x = site("x", jv.Normal(x, 1))
            return x, x

        with numpyro.plate("pair", 2):
            site("tail", jv.Truncated(jv.Normal(), 1))
        scan(step, jnp.zeros(2), None, length=3)

    found = jax.jit(Predictive(model, num_samples=2**13))(KEY)
    assert (found["tail"].shape, found["x"].shape) == ((2**13, 2), (2**13, 3, 2))
    assert_fits(found["tail"], stats.truncnorm(1, inf))
    assert_fits(found["x"][:, 2], stats.norm(0, 3**0.5))
    assert_allclose(
        numpyro.infer.util.log_density(model, (), {}, jax.tree.map(lambda x: x[0], found))[0],
        stats.truncnorm.logpdf(found["tail"][0], 1, inf).sum()
        + stats.norm.logpdf(np.diff(found["x"][0], axis=0, prepend=0)).sum(),
        1e-5,
    )


def test_it_is_a_pytree_whose_shape_follows_its_leaves():
    batch = jax.vmap(lambda rate: jv.to_numpyro(jv.Poisson(rate)))(jnp.arange(1.0, 4))
    assert batch.batch_shape == (3,) and batch.to_event(1).event_shape == (3,)
    assert jax.jit(lambda d: d.mean)(batch).tolist() == [1, 2, 3]


def test_errors_name_their_cause(monkeypatch):
    with pytest.raises(TypeError, match="jaxvariate law"):
        jv.to_numpyro(dist.Normal())
    with pytest.raises(TypeError, match="on vectors"):
        jv.Empirical(np.eye(2)).support()
    monkeypatch.delitem(sys.modules, "jaxvariate.integrations.numpyro.law", raising=False)
    monkeypatch.setitem(sys.modules, "numpyro.distributions", None)
    with pytest.raises(ModuleNotFoundError, match="pip install numpyro"):
        jv.to_numpyro(jv.Normal())


ROWS_SEEN = np.arange(9, dtype=np.float32).reshape(3, 3) / 4


def in_plates(distribution, data, plates):
    def step(_, given):
        with numpyro.plate_stack("plate", plates):
            numpyro.sample("y", distribution(given[0]), obs=given[1])
        return None, None

    model = functools.partial(scan, step, None, (jnp.arange(3.0), data))
    return float(numpyro.infer.util.log_density(model, (), {}, {})[0])


@pytest.mark.smoke
def test_a_plate_inside_a_scan():
    found = in_plates(lambda t: jv.to_numpyro(jv.Normal(t)), ROWS_SEEN, (3,))
    assert found == pytest.approx(stats.norm.logpdf(ROWS_SEEN, [[0], [1], [2]]).sum(), 1e-6)
    assert found == pytest.approx(-8.6454, abs=1e-4)


@slow
@pytest.mark.parametrize(
    ("law", "plates"),
    [
        (lambda t: jv.Normal(t), (3, 3)),
        (lambda t: jv.Normal(t * jnp.arange(3)), (3, 3)),
        (lambda t: jv.Normal(t * jnp.arange(3)[:, None]), (3, 3)),
        (lambda t: jv.Normal(), (3,)),
        (lambda t: jv.Categorical([t + 1, 1, 2]), (3,)),
        (lambda t: jv.Mixture([t + 1, 1], [jv.Normal(t), jv.Laplace()]), (3,)),
        (lambda t: jv.Transformed(jv.Normal(), lambda x: x + t, lambda y: y - t), (3,)),
        (lambda t: jv.MultivariateNormal([t, 0, 1], np.eye(3)), (3,)),
    ],
)
def test_any_law_in_plates_inside_a_scan(law, plates):
    data = np.random.default_rng(0).integers(0, 3, (3, *plates, *law(0.0).event_shape))
    wanted = sum(law(float(t)).log_prob(data[t]).sum() for t in range(3))
    assert in_plates(lambda t: jv.to_numpyro(law(t)), data, plates) == pytest.approx(
        float(wanted), 1e-5
    )


@pytest.mark.slow
def test_an_angle_is_on_numpyros_circle():
    ours, x = jv.to_numpyro(jv.VonMises(3, 2)), np.linspace(-np.pi, np.pi, 9, dtype=np.float32)
    assert ours.support is dist.constraints.circular
    assert ours.log_prob(-3.0) == pytest.approx(-0.7415, abs=1e-4)
    assert_allclose(ours.log_prob(x), stats.vonmises.logpdf(x, 2, 3), 1e-5)
    drawn = np.asarray(ours.sample(KEY, (2**14,)))
    assert abs(drawn).max() <= np.float32(np.pi)
    assert_fits((drawn - 3 + np.pi) % (2 * np.pi) - np.pi, stats.vonmises(2))


@slow
def test_the_other_formulas_of_an_angle():
    ours, x = jv.to_numpyro(jv.VonMises(3, 2)), np.linspace(-3, 3, 9, dtype=np.float32)
    wanted = stats.vonmises.cdf(x, 2, 3) - stats.vonmises.cdf(-np.pi, 2, 3)
    assert_allclose(ours.cdf(x), wanted, atol=1e-6)
    assert_allclose(ours.icdf(wanted), x, atol=1e-4)
    assert ours.variance == pytest.approx(float(dist.VonMises(3, 2).variance), 1e-5)
    wanted = np.log(stats.vonmises.pdf(x[:, None], 2, [3, -9]) @ [0.25, 0.75])
    for parts in (jv.VonMises([3, -9], 2), list(jv.VonMises([3, -9], 2))):
        assert_allclose(jv.to_numpyro(jv.Mixture([1, 3], parts)).log_prob(x), wanted, 1e-5)


@pytest.mark.parametrize(
    ("guide", "prior"),
    [
        (lambda c: jv.Beta(c, c), jv.Beta(0.5, 0.5)),
        *(
            pytest.param(*pair, marks=slow)
            for pair in [
                (lambda c: jv.Beta(c, c), lambda: dist.Beta(0.5, 3)),
                (lambda c: jv.Gamma(c / 10), jv.Gamma(0.5)),
                (lambda c: jv.Dirichlet(c * jnp.ones(3) / 10), jv.Dirichlet([0.5] * 3)),
                (
                    lambda c: jv.Dirichlet(c * jnp.ones(3) / 10),
                    lambda: dist.Dirichlet(jnp.ones(3) / 2),
                ),
                (lambda c: jv.RelaxedBernoulli(c, 0.3), jv.RelaxedBernoulli(0.5, 0.5)),
                (
                    lambda c: jv.RelaxedCategorical(c / 10, [1, 0, 2]),
                    jv.RelaxedCategorical(0.5, [1, 0, 1]),
                ),
            ]
        ),
    ],
)
def test_an_elbo_is_finite_where_draws_round_to_an_end(guide, prior):
    prior = jv.to_numpyro(prior) if isinstance(prior, jv.Distribution) else prior()

    def loss(c, key):
        model, fit = (lambda: numpyro.sample("x", prior)), (lambda: site("x", guide(c)))
        return Trace_ELBO().loss(key, {}, model, fit)

    each = jax.jit(jax.vmap(jax.value_and_grad(loss), (None, 0)))
    assert np.isfinite(each(0.1, jax.random.split(KEY, 4000))).all()


def test_divergences():
    p, q = jv.to_numpyro(jv.Gamma(2, rate=3)), jv.to_numpyro(jv.Gamma(4, rate=1))
    wanted = dist.kl_divergence(dist.Gamma(2, 3), dist.Gamma(4, 1))
    for pair in [(p, q), (p, dist.Gamma(4, 1)), (dist.Gamma(2, 3), q), (p.expand([2]), q)]:
        assert_allclose(dist.kl_divergence(*pair), wanted, 1e-5)
    with pytest.raises(NotImplementedError):
        dist.kl_divergence(p, jv.to_numpyro(jv.LogNormal()))


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (jv.DiscreteUniform(1, 3), [1, 2, 3]),
        (jv.Categorical([1, 1, 1], values=[2.5, -1, 2.5]), [-1, 2.5]),
        pytest.param(jv.Hypergeometric(3, 1, 3), [2, 3], marks=slow),
        pytest.param(jv.Truncated(jv.Poisson(2), 1, 3), [1, 2, 3], marks=slow),
        (jv.Mixture([1, 1], [jv.Bernoulli(0.5), jv.Zipfian(2, 3)]), [0, 1, 2, 3]),
    ],
)
def test_enumeration(law, values):
    assert jv.to_numpyro(law).has_enumerate_support
    assert jv.to_numpyro(law).enumerate_support().tolist() == values
    assert not jv.to_numpyro(jv.Poisson(2)).has_enumerate_support


@slow
def test_inference_reaches_every_value_of_a_law_that_does_not_start_at_zero():
    prior = jv.to_numpyro(jv.DiscreteUniform(1, 3))

    def model():
        site("y", jv.Normal(numpyro.sample("k", prior) + 0 * site("w", jv.Normal()), 1), obs=3.0)

    k, weights = np.arange(1, 4), stats.norm.pdf([2, 1, 0])
    found = chain(model, lambda model: DiscreteHMCGibbs(NUTS(model)))
    assert_chain_mean(found["k"], k @ weights / weights.sum())


@pytest.mark.parametrize(
    ("ours", "theirs", "how"),
    [
        (jv.Normal(1, 2), dist.Normal(1, 2), reparam.LocScaleReparam(0)),
        (jv.StudentT(3, 1, 2), dist.StudentT(3, 1, 2), reparam.LocScaleReparam(0.5, ["df"])),
        (jv.VonMises(3, 2), dist.VonMises(3, 2), reparam.CircularReparam()),
    ],
)
def test_reparameterisers(ours, theirs, how):
    def log_density(distribution):
        def model():
            with numpyro.plate("pair", 2):
                x = numpyro.sample("x", distribution)
            numpyro.sample("y", dist.Normal(x.sum()), obs=1.0)

        at = dict.fromkeys(["x_decentered", "x_unwrapped"], jnp.array([0.3, -4.0]))
        return numpyro.infer.util.log_density(handlers.reparam(model, {"x": how}), (), {}, at)[0]

    assert log_density(jv.to_numpyro(ours)) == pytest.approx(float(log_density(theirs)), 1e-5)
