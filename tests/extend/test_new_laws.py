"""Laws written as a user writes them, on public names alone."""

import inspect
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from jaxvariate import extend
from tests.fit import N, assert_fits
from tests.samplers import KINDS, ROWS

RNG = jv.MRG32k3a.from_seed(24)
slow = pytest.mark.slow


class Lomax(jv.Univariate):
    alpha: jax.Array = extend.parameter(extend.positive)
    scale: jax.Array = extend.parameter(extend.positive, default=1.0, kw_only=True)

    def _support(self):
        return 0.0, jnp.inf

    def _quantile(self, u):
        return self.scale * jnp.expm1(-u.log_q() / self.alpha)

    def _log_tails(self, x):
        log_q = -self.alpha * jnp.log1p(x / self.scale)
        return extend.log1mexp(log_q), log_q

    def _log_density(self, x):
        return jnp.log(self.alpha / self.scale) - (self.alpha + 1) * jnp.log1p(x / self.scale)


class Borel(extend.Discrete):
    """Its mass alone. The mean is 1 / (1 - mu), and the variance mu / (1 - mu)^3."""

    mu: jax.Array = extend.parameter(extend.within(0.001, 0.9))

    def _support(self):
        return 1.0, jnp.inf

    def _log_density(self, k):
        return (k - 1) * jnp.log(self.mu * k) - self.mu * k - gammaln(k + 1)


def _under_a_box(law, u, v):
    return law.radius * u.centred, v.p**2 < 1 - u.centred**2


class Semicircle(jv.Univariate):
    """It has no quantile function, and does not say that its parameter moves the support."""

    radius: jax.Array = extend.parameter(extend.positive)
    _methods = {"box": extend.by_rejection(_under_a_box, 2), "inversion": extend.INVERSION}

    def _support(self):
        return -self.radius, self.radius

    def _log_tails(self, x):
        z = x / self.radius
        half = (z * jnp.sqrt(1 - z * z) + jnp.arcsin(z)) / jnp.pi
        return jnp.log(jnp.maximum(0.5 + half, 0)), jnp.log(jnp.maximum(0.5 - half, 0))

    def _log_density(self, x):
        return jnp.log(2 / jnp.pi * jnp.sqrt(1 - (x / self.radius) ** 2) / self.radius)


def _over_one_gamma(law, draw):
    shared = draw(jv.Gamma(law.alpha[..., None]))[..., :1]
    return draw(jv.Exponential(scale=law.scales)) / shared


class JointLomax(extend.Multivariate):
    """Nayak's (1987) law, whose components are Lomax."""

    alpha: jax.Array = extend.parameter(extend.positive)
    scales: jax.Array = extend.parameter(extend.positive, ndim=1)
    _methods = {"frailty": extend.from_draws(_over_one_gamma)}

    def _log_density(self, x):
        size = x.shape[-1]
        peak = gammaln(self.alpha + size) - gammaln(self.alpha) - jnp.log(self.scales).sum(-1)
        inside = peak - (self.alpha + size) * jnp.log1p((x / self.scales).sum(-1))
        return jnp.where((x < 0).any(-1), -jnp.inf, inside)


def test_the_constructor_follows_from_the_declarations():
    assert str(inspect.signature(Lomax)) == "(alpha, *, scale=1.0)"
    assert repr(Lomax(3, scale=[1, 2])) == "Lomax(alpha=3.0, scale=[1.0, 2.0])"
    with pytest.raises(ValueError, match="scale must be finite and positive, got -1"):
        Lomax(3, scale=-1)
    with pytest.raises(TypeError, match="write scale="):
        Lomax(3, 2)
    with pytest.raises(TypeError, match=r"Lomax.*missing.*alpha"):
        Lomax()
    with pytest.raises(ValueError, match="scales must be a non-empty vector"):
        JointLomax(3, 1)
    assert pickle.loads(pickle.dumps(Lomax(3))).cdf(1) == pytest.approx(7 / 8)


def test_a_short_law_samples_fits_and_truncates(x64):
    law, truth = Lomax(3, scale=2), stats.lomax(3, scale=2)
    x = np.asarray(law.sample(RNG, N)[0])
    assert_fits(x, truth)
    assert jv.diagnostics.ks_test(x, law).pvalue > 1e-5
    y = np.asarray(jv.Truncated(law, 1000).sample(RNG, N)[0])
    assert_fits(y, stats.lomax(3, 1000, 1002))


@pytest.mark.smoke
def test_a_short_law_maps_differentiates_and_has_moments():
    alpha = jnp.array([0.5, 1.5, 3.0, 40.0])
    assert_allclose(jax.vmap(lambda a: Lomax(a).mean())(alpha), [np.inf, 2, 0.5, 1 / 39], 1e-9)
    assert_allclose(Lomax(alpha).variance()[1:], [np.inf, *stats.lomax(alpha[2:]).var()], 1e-9)
    assert jax.grad(lambda a: Lomax(a).mean())(3.0) == pytest.approx(-0.25, 1e-8)
    slope = jax.grad(lambda a: Lomax(a).sample(RNG, N)[0].mean())(5.0)
    assert slope == pytest.approx(-1 / 16, 0.02)
    marked = jax.jit(lambda a: Lomax(a).sample(RNG)[0])(jnp.array([1.0, -1.0]))
    assert np.isnan(marked).tolist() == [False, True]


@pytest.mark.slow
def test_a_law_with_a_mass_alone():
    law, k = Borel(0.5), np.arange(1, 2000)
    mass = stats.poisson(0.5 * k).pmf(k - 1) / k
    assert_fits(np.asarray(law.sample(RNG, N)[0]), stats.rv_discrete(values=(k, mass)))
    assert_allclose(law.sf([0, 3, 400]), [1, mass[3:].sum(), mass[400:].sum()], 1e-10)
    assert_allclose([law.mean(), law.variance()], [2, 4], 1e-10)
    with pytest.raises(ValueError, match="too large for it"):
        Borel(0.9).sample(RNG, 10_000, dtype="int8")


def test_a_law_drawn_by_rejection():
    assert_fits(np.asarray(Semicircle(2).sample(RNG, N)[0]), stats.semicircular(0, 2))
    x, slopes = jax.jvp(lambda r: Semicircle(r).sample(RNG, 100)[0], (2.0,), (1.0,))
    assert_allclose(slopes, x / 2, 1e-9)
    with pytest.raises(ValueError, match="radius moves the support"):
        jax.grad(lambda r: jv.score_function(abs, Semicircle(r), RNG, 100)[0])(2.0)


def test_a_law_on_vectors_from_other_laws(x32):
    law = JointLomax([3, 5], [1, 2])
    x, later = law.sample(RNG, N)
    assert x.shape == (N, 2, 2) and x.dtype == np.float32
    assert_fits(np.asarray(x[:, 1, 1]), stats.lomax(5, scale=2))
    assert_fits(np.asarray(x[:, 0] @ np.array([1, 0.5])), stats.betaprime(2, 3))
    assert later.to_state() == RNG.advance(4 * N).to_state()
    with pytest.raises(TypeError, match="needs _mean, which JointLomax does not define"):
        law.mean()


@pytest.mark.parametrize(
    "law",
    [
        Lomax(3.0, scale=2.0),
        *(pytest.param(x, marks=slow) for x in (Lomax([0.3, 50]), Borel(0.5), Semicircle(2))),
        pytest.param(JointLomax(3, [1, 2]), marks=slow),
    ],
)
def test_check_law_passes_a_right_law(law, x32):
    as_users_have_it = jax.tree.map(lambda x: x.astype(np.float32), law)
    assert extend.check_law(as_users_have_it) is None


def _lomax_with(**hooks):
    return type("Wrong", (Lomax,), hooks)(3.0, scale=2.0)


def _stretched(law, u):
    return 1.02 * Lomax._quantile(law, u)


def _held(law, u):
    return Lomax._quantile(jax.lax.stop_gradient(law), u)


def _careless(law, u):
    return law.scale * ((1 - u.p) ** (-1 / law.alpha) - 1)


@pytest.mark.parametrize(
    ("check", "hooks"),
    [
        ("quantiles", {"_quantile": _stretched}),
        ("density", {"_log_density": lambda law, x: Lomax._log_density(law, x) + 0.01}),
        ("support", {"_support": lambda law: (0.0, 500.0)}),
        ("support", {"_support": lambda law: (-1.0, jnp.inf)}),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("support", {"_support": lambda law: (0.001, jnp.inf)}),
                ("support", {"_support": lambda law: (-jnp.inf, jnp.inf)}),
                ("quantiles", {"_quantile": _careless}),
                ("draws", {"_methods": {"own": extend.from_uniforms(_stretched, 1)}}),
                ("gradients", {"_methods": {"own": extend.from_uniforms(_held, 1)}}),
                ("closed forms", {"_mean": lambda law: 1.001 * law.scale / (law.alpha - 1)}),
                ("entropy", {"_entropy": lambda law: jnp.log(law.scale / law.alpha) + 1}),
            ]
        ),
    ],
)
def test_check_law_names_what_is_wrong(check, hooks):
    with pytest.raises(AssertionError, match=f"fails the check of its {check}"):
        extend.check_law(_lomax_with(**hooks))


@slow
def test_check_law_rejects_a_wrong_joint_density():
    class Wrong(JointLomax):
        def _log_density(self, x):
            return super()._log_density(x) + 0.03

    with pytest.raises(AssertionError, match="fails the check of its density"):
        extend.check_law(Wrong(3, [1, 2]))


def test_a_list_of_children_is_refused():
    with pytest.raises(TypeError, match="defines _children, which jaxvariate has reserved"):
        type("Listed", (jv.Univariate,), {"_children": ("alpha",)})


class LogUniform(jv.Univariate):
    low: jax.Array = extend.parameter(extend.positive, moves_support=True)
    high: jax.Array = extend.parameter(extend.positive, moves_support=True)

    def _support(self):
        return self.low, self.high

    def _quantile(self, u):
        return jnp.exp(jnp.log(self.low) + u.p * jnp.log(self.high / self.low))

    def _log_density(self, x):
        return -jnp.log(x * jnp.log(self.high / self.low))


def test_no_draw_is_rounded_past_the_support(x32):
    law = LogUniform(3.1, 3.3)
    x = law.sample(RNG, 10**7)[0]
    assert law.low <= x.min() and x.max() <= law.high and np.isfinite(law.log_prob(x)).all()


def test_one_of_our_laws_can_be_subclassed():
    class Coin(jv.Bernoulli):
        def _entropy(self):
            assert type(self) is Coin
            return super()._entropy()

    coin = jax.jit(lambda law: law)(Coin(logits=0.0))
    assert type(coin) is Coin and repr(coin) == "Coin(logits=0.0)" and coin.p == 0.5
    assert coin.sample(RNG, 9)[0].tolist() == jv.Bernoulli(0.5).sample(RNG, 9)[0].tolist()
    assert coin.entropy() == pytest.approx(np.log(2))


@slow
@pytest.mark.parametrize(
    "row", [row for row in ROWS if not row.method and row.name in KINDS - {"LogConcave"}], ids=str
)
def test_a_subclass_that_changes_nothing_is_the_same_law(row, monkeypatch, x32):
    kind, law = type(row.law), row.law
    monkeypatch.setattr(jv, kind.__name__, type("Own", (kind,), {}))
    own = row.law
    x = law.sample(RNG, 50)[0]
    assert_allclose(own.sample(RNG, 50)[0], x, 1e-5, 1e-6)
    if row.formulas:
        assert_allclose(own.log_prob(x), law.log_prob(x), 1e-4, 1e-5)


def test_a_helper_cannot_replace_a_private_method():
    class Checked:
        def _method(self):
            return "mine"

    with pytest.raises(TypeError, match=r"Wrong defines _valid, .* reserved"):
        _lomax_with(_valid=lambda law: "yes")
    with pytest.raises(TypeError, match=r"Checked defines _method, .* reserved"):
        type("Mixed", (Checked, Lomax), {})
    assert _lomax_with(_helper=lambda law: 1)._helper() == 1
