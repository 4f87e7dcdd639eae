"""One row for each sampler. `test_contracts.py` checks every contract on every row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxvariate as jv

NOT_SMOOTH = {
    *("Bernoulli", "DiscreteUniform", "Geometric", "Poisson", "Binomial", "NegativeBinomial"),
    *("Multinomial", "Categorical", "Empirical", "AcceptReject2d", "AcceptRejectDiscrete"),
    *("Hypergeometric", "BetaBinomial", "LogSeries", "Zipf", "MultivariateHypergeometric"),
    *("Skellam", "Zipfian", "Censored", "Compound"),
    *("BernoulliOfLogits", "BinomialOfLogits", "CategoricalOfLogits", "MultinomialOfLogits"),
}
# Without -m slow, one row of each kind has every test, and heavy rows and named methods none. The
# rest have their fit and their pinned values checked.
QUICK_ROWS = {
    *("Uniform", "Exponential", "Normal", "Normal-box_muller", "Gamma", "StudentT", "Bernoulli"),
    *("MultivariateNormal", "AcceptReject", "DiscreteUniform", "Poisson", "Categorical"),
    *("Categorical-alias", "Empirical", "Histogram", "Truncated", "GeneralizedExtremeValue"),
}
# One row for each way in which a law is built or drawn. Tests of machinery that all laws share, and
# that no formula can affect, take these and not every row.
KINDS = QUICK_ROWS | {
    *("Beta", "Binomial", "VonMises", "Zipf", "Skellam", "CategoricalOfLogits", "Dirichlet"),
    *("Multinomial", "Wishart", "Mixture", "Transformed", "GaussianCopula", "Compound"),
    *("InverseTransform", "NumericalInverse", "LogConcave", "BrownianMotion"),
}

HEAVY_ROWS = {
    *("AcceptReject2d", "AcceptRejectDiscrete", "StudentTCopula", "LogConcave", "NegativeBinomial"),
    *(
        "NoncentralF",
        "MultivariateHypergeometric",
        "Multinomial",
        "MultinomialOfLogits",
        "Binomial",
    ),
    *(
        "BetaBinomial",
        "BinomialOfLogits",
        "VonMisesFisher",
        "Wishart",
        "LKJCholesky",
        "UniformBall",
    ),
    *("InverseTransformOfCdf", "NumericalInverse", "ChiSquare", "Dirichlet", "F", "Zipf"),
    *("NoncentralChiSquare", "InverseGamma", "MultivariateStudentT", "Hypergeometric", "VonMises"),
    *("Censored", "Skellam", "Zipfian", "RelaxedBernoulli", "RelaxedCategorical"),
}


@dataclass(frozen=True)
class Row:
    name: str
    build: Callable  # parameters -> jaxvariate law
    parameters: tuple
    reference: Callable  # parameters -> SciPy law of `project(value)`
    method: str | None = None
    project: Callable = lambda x: x
    # The value is the quantile of one uniform.
    inverts: bool = True
    # The first parameter may be an array.
    broadcasts: bool = True
    # Relative, for `test_formulas.py`.
    tolerance: float = 1e-9
    # A step by which the first parameter may be raised three times.
    nudge: float = 1 / 64

    @property
    def positional(self):
        return self.method not in ("box_muller", "exponential_rejection")

    @property
    def formulas(self):
        """Whether this row is the one to test its law's formulas."""
        return not self.method and self.name not in (
            "AcceptReject2d",
            "Compound",
            "Stable",
            "RelaxedCategorical",
        )

    @property
    def local_function(self):
        """Whether the law holds a function that Python cannot pickle."""
        return self.name.startswith(
            ("AcceptReject", "NumericalInverse", "LogConcave", "Transformed")
        )

    @property
    def law(self):
        return self.build(*self.parameters)

    @property
    def smooth(self):
        """Whether draws have pathwise derivatives in all the parameters."""
        return self.parameters and self.name not in NOT_SMOOTH

    @property
    def truth(self):
        return self.reference(*self.parameters)

    def sample(self, rng, shape, *parameters, **options):
        law = self.build(*parameters, *self.parameters[len(parameters) :])
        return law.sample(rng, shape, method=self.method, **options)

    def __str__(self):
        return self.name + (f"-{self.method}" if self.method else "")


def _skellam(a, b):
    """With quantiles from a table, since SciPy's search for them fails."""
    law, k = stats.skellam(a, b), np.arange(-80, 80)
    table = stats.rv_discrete(values=(k, law.pmf(k)))
    law.ppf, law.isf = table.ppf, table.isf
    return law


def _censored_poisson(rate):
    masses = np.diff(stats.poisson.cdf(np.arange(1, 5), rate), prepend=0, append=1)
    return stats.rv_discrete(values=(np.arange(1, 6), masses))()


def _geometric_sum(p, scale):
    return jv.Compound(jv.Geometric(p, start=1), jv.Exponential(scale=scale))


def _exponential_of(p, scale):
    return stats.expon(0, scale / p)


def _lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))


def _methods(row, *names):
    """The row with its default method, then with each named one."""
    return [row, *(replace(row, method=name, inverts=name == "inversion") for name in names)]


def _boxed_beta(a, b):
    def log_density(t):
        return (a - 1) * jnp.log(t) + (b - 1) * jnp.log1p(-t)

    return jv.AcceptReject.box(log_density, 0, 1, 0.11)


def _bivariate(mean, sd, correlation):
    shared = 2 * sd * correlation
    return jv.MultivariateNormal([mean, -1.0], [[sd**2, shared], [shared, 4.0]])


def _bell(precision):
    return jv.AcceptReject.box(lambda x: -precision * (x @ x) / 2, [-7, -7], [7, 7], 1)


def _table(first, second):
    weights = np.array([first, second, 0, 0.7])
    return stats.rv_discrete(values=([-2, 1, 3, 8], weights / weights.sum()))()


def _histogram(count, edge):
    return stats.rv_histogram(([count, 1.0, 2.0], [0.0, edge, 2.0, 5.0]), density=False)()


def _interpolated(x):
    return stats.rv_histogram(([1, 1, 1], [0.0, x, 2.0, 5.0]), density=False)()


def _thinned_poisson(rate):
    return jv.AcceptReject(lambda k: jv.Poisson(rate).log_prob(k), jv.Geometric(0.25), 2.6)


@functools.cache
def _beta_table(dtype):
    return jv.NumericalInverse.from_density(lambda t: jnp.log(t * (1 - t) ** 3), 0, 1)


def _power(exponent, x):
    return x**exponent


def _power_law(a):
    return jv.InverseTransform(
        functools.partial(_power, 1 / a),
        cdf=functools.partial(_power, a),
        log_prob=functools.partial(_log_power_density, a),
    )


def _log_power_density(a, x):
    return jnp.log(a) + (a - 1) * jnp.log(x)


class _TwoNormals(stats.rv_continuous):
    def _argcheck(self, w, m):
        return w >= 0

    def _pdf(self, x, w, m):
        return (w * stats.norm.pdf(x, m) + stats.norm.pdf(x, 2, 0.5)) / (w + 1)

    def _cdf(self, x, w, m):
        return (w * stats.norm.cdf(x, m) + stats.norm.cdf(x, 2, 0.5)) / (w + 1)

    def _sf(self, x, w, m):
        return (w * stats.norm.sf(x, m) + stats.norm.sf(x, 2, 0.5)) / (w + 1)

    def _stats(self, w, m):
        mean = (w * m + 2) / (w + 1)
        return mean, (w * (1 + m * m) + 4.25) / (w + 1) - mean**2, None, None


class _Concrete(stats.rv_continuous):
    """Maddison, Mnih and Teh (2017), equation 11, with the odds as `w`."""

    def _pdf(self, x, t, w):
        return t * w * (x * (1 - x)) ** (t - 1) / (w * (1 - x) ** t + x**t) ** 2

    def _cdf(self, x, t, w):
        return x**t / (w * (1 - x) ** t + x**t)

    def _ppf(self, p, t, w):
        return special.expit((np.log(w) + special.logit(p)) / t)


def _concrete(temperature, odds):
    return _Concrete(a=0, b=1)(temperature, odds)


class _Kumaraswamy(stats.rv_continuous):
    def _pdf(self, x, a, b):
        return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)

    def _cdf(self, x, a, b):
        return -np.expm1(b * np.log1p(-(x**a)))

    def _ppf(self, p, a, b):
        return (-np.expm1(np.log1p(-p) / b)) ** (1 / a)

    def _isf(self, q, a, b):
        return (1 - q ** (1 / b)) ** (1 / a)

    def _munp(self, n, a, b):
        return b * special.beta(1 + n / a, b)


class _CosineOnTheSphere(stats.rv_continuous):
    """In three dimensions, its density is proportional to exp(kappa c)."""

    def _cdf(self, c, kappa):
        return np.expm1(kappa * (c + 1)) / np.expm1(2 * kappa)

    def _ppf(self, p, kappa):
        return np.log1p(p * np.expm1(2 * kappa)) / kappa - 1

    def _stats(self, kappa):
        return 1 / np.tanh(kappa) - 1 / kappa, kappa**-2 - np.sinh(kappa) ** -2, None, None


class _BallCoordinate(stats.rv_continuous):
    """In the plane, its p-th power is Beta(1 / p, 1 + 1 / p)."""

    def _cdf(self, x, p):
        return stats.beta.cdf(x**p, 1 / p, 1 + 1 / p)

    def _ppf(self, q, p):
        return stats.beta.ppf(q, 1 / p, 1 + 1 / p) ** (1 / p)

    def _munp(self, n, p):
        return special.beta((n + 1) / p, 1 + 1 / p) / special.beta(1 / p, 1 + 1 / p)


def _pair(r):
    return [[1.0, r], [r, 1.0]]


def _vectors(name, build, parameters, reference, project, **options):
    options |= {"project": project, "inverts": False, "broadcasts": False}
    return Row(name, build, parameters, reference, **options)


def _two_normals(w, m):
    return jv.Mixture([w, 1.0], [jv.Normal(m, 1.0), jv.Normal(2.0, 0.5)])


def _log_gamma_density(a):
    return jv.AcceptReject.log_concave(lambda x: (a - 1) * jnp.log(x) - x, 0, np.inf)


def _gaussian_copula(r, scale):
    return jv.GaussianCopula(_pair(r), [jv.Normal(), jv.Normal(0, scale)])


def _t_copula(r):
    return jv.StudentTCopula(5.0, _pair(r), [jv.StudentT(5.0), jv.StudentT(5.0)])


ROWS = [
    Row("Uniform", jv.Uniform, (-1.0, 3.0), lambda a, b: stats.uniform(a, b - a)),
    Row(
        "Triangular",
        jv.Triangular,
        (-1.0, 0.5, 3.0),
        lambda a, c, b: stats.triang((c - a) / (b - a), a, b - a),
    ),
    Row("Exponential", lambda r: jv.Exponential(rate=r), (2.5,), lambda r: stats.expon(0, 1 / r)),
    Row(
        "Weibull",
        lambda k, scale, loc: jv.Weibull(k, scale=scale, loc=loc),
        (1.5, 2.0, -1.0),
        lambda k, scale, loc: stats.weibull_min(k, loc, scale),
    ),
    Row(
        "Pareto", lambda a, s: jv.Pareto(a, scale=s), (5.5, 2.0), lambda a, s: stats.pareto(a, 0, s)
    ),
    Row("Cauchy", jv.Cauchy, (1.0, 2.0), stats.cauchy),
    Row("Laplace", jv.Laplace, (1.0, 2.0), stats.laplace),
    Row("Logistic", jv.Logistic, (1.0, 2.0), stats.logistic),
    Row("Gumbel", jv.Gumbel, (1.0, 2.0), stats.gumbel_r),
    Row("Normal", jv.Normal, (1.0, 2.0), stats.norm),
    *(
        Row("Normal", jv.Normal, (1.0, 2.0), stats.norm, method, inverts=False)
        for method in ("box_muller", "cauchy_rejection", "exponential_rejection", "r")
    ),
    Row("HalfNormal", jv.HalfNormal, (2.0,), lambda s: stats.halfnorm(0, s)),
    Row("LogNormal", jv.LogNormal, (0.5, 0.75), _lognormal),
    *_methods(
        Row(
            "Gamma",
            lambda a, scale: jv.Gamma(a, scale=scale),
            (1.5, 2.0),
            lambda a, scale: stats.gamma(a, 0, scale),
            inverts=False,
        ),
        "inversion",
    ),
    Row(
        "Erlang",
        lambda rate: jv.Erlang(3, rate=rate),
        (2.0,),
        lambda rate: stats.gamma(3, 0, 1 / rate),
        "convolution",
        inverts=False,
    ),
    Row("ChiSquare", jv.ChiSquare, (1.0,), stats.chi2, inverts=False),
    *_methods(
        Row("Beta", jv.Beta, (1.5, 4.0), stats.beta, inverts=False), "inversion", "box_rejection"
    ),
    *_methods(Row("StudentT", jv.StudentT, (4.5, 1.0, 2.0), stats.t, inverts=False), "inversion"),
    Row(
        "Dirichlet",
        lambda a, b: jv.Dirichlet([a, b, 1.0]),
        (0.7, 2.0),
        lambda a, b: stats.beta(a, b + 1),
        project=lambda x: x[..., 0],
        inverts=False,
        broadcasts=False,
    ),
    Row(
        "MultivariateNormal",
        _bivariate,
        (1.0, 1.5, -0.6),
        lambda mean, sd, r: stats.norm(mean - 1, np.sqrt(sd**2 + 4 * sd * r + 4)),
        project=lambda x: x.sum(-1),
        inverts=False,
        broadcasts=False,
    ),
    Row("AcceptReject", _boxed_beta, (2.0, 4.0), stats.beta, inverts=False, broadcasts=False),
    Row(
        "AcceptReject2d",
        _bell,
        (1.0,),
        lambda precision: stats.expon(0, 2 / precision),
        project=lambda x: (x * x).sum(-1),
        inverts=False,
        broadcasts=False,
    ),
    Row("Bernoulli", jv.Bernoulli, (0.3,), stats.bernoulli),
    Row(
        "DiscreteUniform",
        jv.DiscreteUniform,
        (-4.0, 9),
        lambda a, b: stats.randint(a, b + 1),
        nudge=1,
    ),
    Row("Geometric", lambda p: jv.Geometric(p, start=1), (0.2,), stats.geom),
    *_methods(Row("Poisson", jv.Poisson, (17.5,), stats.poisson), "product"),
    *_methods(
        Row("Binomial", lambda p: jv.Binomial(60, p), (0.7,), lambda p: stats.binom(60, p)),
        "convolution",
    ),
    *_methods(
        Row("NegativeBinomial", jv.NegativeBinomial, (3.5, 0.05), stats.nbinom, inverts=False),
        "inversion",
    ),
    Row(
        "Multinomial",
        lambda p: jv.Multinomial(30, [p, 0.3, 0.7 - p]),
        (0.2,),
        lambda p: stats.binom(30, 0.3),
        project=lambda x: x[..., 1],
        inverts=False,
        broadcasts=False,
    ),
    *_methods(
        Row(
            "Categorical",
            lambda a, b: jv.Categorical([b, a, 0, 0.7], values=[1, -2, 3, 8]),
            (0.5, 2.0),
            _table,
            broadcasts=False,
        ),
        "alias",
    ),
    Row(
        "Empirical",
        lambda x: jv.Empirical([3.0, x, 3.0, -1.0]),
        (2.0,),
        lambda x: stats.rv_discrete(values=([-1, x, 3], [0.25, 0.25, 0.5]))(),
        broadcasts=False,
    ),
    Row(
        "InterpolatedEmpirical",
        lambda x: jv.InterpolatedEmpirical([5.0, x, 2.0], low=0),
        (0.5,),
        _interpolated,
        broadcasts=False,
    ),
    Row(
        "Histogram",
        lambda count, edge: jv.Histogram([count, 1.0, 2.0], [0.0, edge, 2.0, 5.0]),
        (3.0, 0.5),
        _histogram,
        broadcasts=False,
    ),
    Row(
        "Truncated",
        lambda low, high, loc: jv.Truncated(jv.Normal(loc), low, high),
        (0.5, 3.0, -1.0),
        lambda low, high, loc: stats.truncnorm(low - loc, high - loc, loc),
    ),
    Row("Censored", lambda rate: jv.Censored(jv.Poisson(rate), 1, 5), (3.0,), _censored_poisson),
    Row(
        "AcceptRejectDiscrete",
        _thinned_poisson,
        (3.0,),
        stats.poisson,
        inverts=False,
        broadcasts=False,
    ),
    Row(
        "NumericalInverse",
        lambda: _beta_table(jnp.result_type(float)),
        (),
        lambda: stats.beta(2, 4),
        broadcasts=False,
    ),
    Row("InverseTransform", _power_law, (3.0,), stats.powerlaw, broadcasts=False),
    Row(
        "InverseTransformOfCdf",
        lambda a: jv.InverseTransform.from_cdf(functools.partial(_power, a), 0, 1),
        (3.0,),
        stats.powerlaw,
        broadcasts=False,
    ),
    Row(
        "LogConcave",
        _log_gamma_density,
        (2.5,),
        stats.gamma,
        inverts=False,
        broadcasts=False,
        tolerance=1e-7,
    ),
    Row("F", jv.F, (3.0, 9.5), stats.f, inverts=False),
    Row("NoncentralChiSquare", jv.NoncentralChiSquare, (0.75, 3.0), stats.ncx2, inverts=False),
    Row("NoncentralF", jv.NoncentralF, (3.0, 12.0, 2.5), stats.ncf, inverts=False),
    Row(
        "InverseGamma",
        lambda a, s: jv.InverseGamma(a, scale=s),
        (5.5, 2.0),
        lambda a, s: stats.invgamma(a, 0, s),
        inverts=False,
    ),
    Row(
        "InverseGaussian",
        jv.InverseGaussian,
        (1.5, 2.0),
        lambda mu, c: stats.invgauss(mu / c, 0, c),
        inverts=False,
    ),
    Row("Rayleigh", jv.Rayleigh, (2.0,), lambda s: stats.rayleigh(0, s)),
    Row("Maxwell", jv.Maxwell, (2.0,), lambda s: stats.maxwell(0, s), inverts=False),
    Row(
        "VonMises",
        lambda kappa, loc: jv.VonMises(loc, kappa),
        (2.0, 0.5),
        stats.vonmises_line,
        inverts=False,
        tolerance=1e-7,
    ),
    Row("GeneralizedNormal", jv.GeneralizedNormal, (1.5, 1.0, 2.0), stats.gennorm, inverts=False),
    Row(
        "GeneralizedExtremeValue",
        jv.GeneralizedExtremeValue,
        (0.125, 1.0, 2.0),
        lambda xi, loc, s: stats.genextreme(-xi, loc, s),
    ),
    Row("GeneralizedPareto", jv.GeneralizedPareto, (0.125, 1.0, 2.0), stats.genpareto),
    Row(
        "LogLogistic",
        lambda k, s: jv.LogLogistic(k, scale=s),
        (5.5, 2.0),
        lambda k, s: stats.fisk(k, 0, s),
    ),
    Row(
        "RelaxedBernoulli", jv.RelaxedBernoulli, (1.5, 0.3), lambda t, p: _concrete(t, p / (1 - p))
    ),
    _vectors(
        "RelaxedCategorical",
        lambda t, w: jv.RelaxedCategorical(t, [w, 1.0, 2.0]),
        (1.5, 0.5),
        _concrete,
        lambda x: x[..., 0] / (x[..., 0] + x[..., 1]),
    ),
    Row("Kumaraswamy", jv.Kumaraswamy, (1.5, 3.0), _Kumaraswamy(a=0, b=1)),
    Row(
        "Stable",
        lambda s, loc: jv.Stable(0.5, 1, loc, s, parameterization="S1"),
        (2.0, 1.0),
        lambda s, loc: stats.levy(loc, s),
        inverts=False,
    ),
    Row(
        "Hypergeometric",
        lambda good: jv.Hypergeometric(good, 50, 30),
        (40.0,),
        lambda good: stats.hypergeom(int(good) + 50, int(good), 30),
        inverts=False,
        nudge=1,
    ),
    Row(
        "BetaBinomial",
        lambda a, b: jv.BetaBinomial(40, a, b),
        (2.5, 1.5),
        lambda a, b: stats.betabinom(40, a, b),
        inverts=False,
    ),
    Row("Zipf", jv.Zipf, (7.0,), stats.zipf, inverts=False),
    Row(
        "Zipfian",
        lambda s: jv.Zipfian(s, 50),
        (1.25,),
        lambda s: stats.zipfian(s, 50),
        inverts=False,
    ),
    Row("Skellam", jv.Skellam, (3.0, 7.5), _skellam, inverts=False),
    Row("SkewNormal", jv.SkewNormal, (-3.0, 1.0, 2.0), stats.skewnorm, inverts=False),
    Row("LogSeries", jv.LogSeries, (0.75,), stats.logser, inverts=False),
    Row(
        "BernoulliOfLogits",
        lambda t: jv.Bernoulli(logits=t),
        (-1.0,),
        lambda t: stats.bernoulli(special.expit(t)),
    ),
    Row(
        "BinomialOfLogits",
        lambda t: jv.Binomial(60, logits=t),
        (1.0,),
        lambda t: stats.binom(60, special.expit(t)),
    ),
    Row(
        "CategoricalOfLogits",
        lambda t: jv.Categorical(logits=[t, 0.0, -np.inf, np.log(0.7)], values=[-2, 1, 3, 8]),
        (0.5,),
        lambda t: _table(np.exp(t), 1.0),
        broadcasts=False,
    ),
    _vectors(
        "MultinomialOfLogits",
        lambda t: jv.Multinomial(30, logits=[t, 0.0, 0.0]),
        (0.5,),
        lambda t: stats.binom(30, 1 / (2 + np.exp(t))),
        lambda x: x[..., 1],
    ),
    _vectors(
        "MultivariateStudentT",
        lambda df, r: jv.MultivariateStudentT(df, [1.0, 2.0], _pair(r)),
        (6.0, 0.5),
        lambda df, r: stats.t(df, 3, np.sqrt(2 + 2 * r)),
        lambda x: x.sum(-1),
    ),
    _vectors(
        "MultivariateHypergeometric",
        lambda n: jv.MultivariateHypergeometric([20, 30, 25], n),
        (24.0,),
        lambda n: stats.hypergeom(75, 30, int(n)),
        lambda x: x[..., 1],
        nudge=1,
    ),
    _vectors(
        "Wishart",
        lambda df, r: jv.Wishart(df, _pair(r)),
        (3.5, 0.5),
        lambda df, r: stats.chi2(df, 0, 2 + 2 * r),
        lambda x: x.sum((-2, -1)),
    ),
    _vectors(
        "LKJCholesky",
        lambda eta: jv.LKJCholesky(3, eta),
        (1.5,),
        lambda eta: stats.beta(eta + 0.5, eta + 0.5, -1, 2),
        lambda x: (x[..., 1, :] * x[..., 2, :]).sum(-1),
    ),
    _vectors(
        "VonMisesFisher",
        lambda kappa: jv.VonMisesFisher([2.0, -1.0, 2.0], kappa),
        (2.5,),
        _CosineOnTheSphere(a=-1, b=1),
        lambda x: (2 * x[..., 0] - x[..., 1] + 2 * x[..., 2]) / 3,
    ),
    _vectors(
        "UniformSphere",
        lambda: jv.UniformSphere(3),
        (),
        lambda: stats.uniform(-1, 2),
        lambda x: x[..., 1],
    ),
    _vectors(
        "UniformBall",
        lambda p: jv.UniformBall(2, p=p),
        (1.5,),
        lambda p: _BallCoordinate(a=0, b=1)(p),
        lambda x: abs(x[..., 1]),
    ),
    _vectors(
        "Orthogonal",
        lambda: jv.Orthogonal(3),
        (),
        lambda: stats.uniform(-1, 2),
        lambda x: x[..., 1, 2],
    ),
    Row(
        "Mixture",
        _two_normals,
        (0.5, -1.0),
        _TwoNormals(),
        inverts=False,
        broadcasts=False,
        tolerance=1e-7,
    ),
    Row("Compound", _geometric_sum, (0.25, 2.0), _exponential_of, inverts=False),
    Row(
        "Transformed",
        lambda s: jv.Transformed(jv.Normal(0, s), lambda x: jnp.exp(-x), lambda y: -jnp.log(y)),
        (0.75,),
        stats.lognorm,
        inverts=False,
    ),
    _vectors(
        "GaussianCopula",
        _gaussian_copula,
        (0.5, 2.0),
        lambda r, s: stats.norm(0, np.sqrt(1 + 2 * r * s + s * s)),
        lambda x: x.sum(-1),
    ),
    _vectors(
        "StudentTCopula",
        _t_copula,
        (0.5,),
        lambda r: stats.t(5, 0, np.sqrt(2 + 2 * r)),
        lambda x: x.sum(-1),
    ),
    _vectors(
        "BrownianMotion",
        lambda drift, s: jv.BrownianMotion([0.5, 2, 3], drift=drift, scale=s),
        (0.5, 2.0),
        lambda drift, s: stats.norm(2 * drift, s * 2**0.5),
        lambda x: x[..., 1],
    ),
]
