"""One row for each sampler. `test_contracts.py` checks every contract on every row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxvariate as jv

NOT_SMOOTH = {
    *("Bernoulli", "DiscreteUniform", "Geometric", "Poisson", "Binomial", "NegativeBinomial"),
    *("Multinomial", "Categorical", "Empirical", "AcceptReject2d", "AcceptRejectDiscrete"),
}
# Rows that are slow to compile, or close kin of another. They run with -m slow.
SLOW_ROWS = {
    *("Beta-inversion", "StudentT-inversion", "Gamma-inversion", "Beta-box_rejection", "ChiSquare"),
    *("Normal-exponential_rejection", "NegativeBinomial", "Multinomial", "Binomial", "Dirichlet"),
    *("AcceptReject2d", "AcceptRejectDiscrete", "Beta", "Laplace", "Logistic", "Gumbel", "Pareto"),
    *("Normal-cauchy_rejection", "Erlang-convolution", "HalfNormal", "Binomial-convolution"),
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
        return not self.method and self.name != "AcceptReject2d"

    @property
    def local_function(self):
        """Whether the law holds a function that Python cannot pickle."""
        return self.name.startswith(("AcceptReject", "NumericalInverse"))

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
        for method in ("box_muller", "cauchy_rejection", "exponential_rejection")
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
    Row("NegativeBinomial", jv.NegativeBinomial, (3.5, 0.05), stats.nbinom),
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
]
