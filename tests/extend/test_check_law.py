"""A mutation test: each hook of several laws is broken in several ways, and must be named."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import gammaln

import jaxvariate as jv
from jaxvariate import extend
from tests.samplers import KINDS, ROWS

from .test_new_laws import JointLomax, Lomax

slow = pytest.mark.slow


class Waiting(jv.Univariate):
    """An exponential law."""

    rate: jax.Array = extend.parameter(extend.positive)

    def _support(self):
        return 0.0, jnp.inf

    def _quantile(self, u):
        return -u.log_q() / self.rate

    def _log_tails(self, x):
        return extend.log1mexp(-self.rate * x), -self.rate * x

    def _log_density(self, x):
        return jnp.log(self.rate) - self.rate * x

    def _mean(self):
        return 1 / self.rate

    def _variance(self):
        return self.rate**-2

    def _entropy(self):
        return 1 - jnp.log(self.rate)

    def _divergence(self, other):
        return other.rate / self.rate - 1 - jnp.log(other.rate / self.rate)


class Failures(extend.Discrete):
    """A geometric law, by the chance of one more."""

    more: jax.Array = extend.parameter(extend.within(0, 0.9), edges=(0,))

    def _support(self):
        return 0.0, jnp.where(self.more == 0, 0, jnp.inf)

    def _log_tails(self, k):
        log_q = (k + 1) * jnp.log(self.more)
        return extend.log1mexp(log_q), log_q

    def _log_density(self, k):
        return jnp.log1p(-self.more) + jax.scipy.special.xlogy(k, self.more)

    def _mean(self):
        return self.more / (1 - self.more)

    def _variance(self):
        return self.more / (1 - self.more) ** 2

    def _reach(self):
        return 0, 450

    def _openings(self):
        yield self.more == 0, self.more, 1


class Cloud(extend.Multivariate):
    """Independent normals."""

    spread: jax.Array = extend.parameter(extend.positive, ndim=1)
    _methods = {"each": extend.from_draws(lambda law, draw: draw(jv.Normal(1, law.spread)))}

    def _log_density(self, x):
        return jax.scipy.stats.norm.logpdf(x, 1, self.spread).sum(-1)

    def _variance(self):
        return self.spread**2

    def _entropy(self):
        return jnp.log(self.spread * np.sqrt(2 * np.pi * np.e)).sum(-1)


def each_result(change):
    return lambda hook: lambda law, *x: jax.tree.map(change, hook(law, *x))


def with_parameters(change):
    return lambda hook: lambda law, *x: hook(jax.tree.map(partial(change, law), law), *x)


def first_member(law, x):
    return jnp.broadcast_to(x.reshape(-1, *law.event_shape)[0], x.shape)


MUTATIONS = {
    "scaled": each_result(lambda x: 1.05 * x),
    "held": with_parameters(lambda _, x: lax.stop_gradient(x)),
    "twice as steep": with_parameters(lambda _, x: 2 * x - lax.stop_gradient(x)),
    "first member": with_parameters(first_member),
}
# What a message may call each hook. A wrong tail shows first against the quantiles or the density.
WORDS = {
    "_quantile": "quantile|draws",
    "_log_tails": "tail|cdf",
    "_log_density": "density",
    "_mean": "mean",
    "_variance": "variance",
    "_entropy": "entropy",
    "_divergence": "divergence",
}
LAWS = {Waiting: 2.0, Failures: 0.6, Cloud: [2.0, 3.0, 0.5]}


def broken(kind, **hooks):
    return type("Broken", (kind,), hooks)


@slow
@pytest.mark.parametrize("kind", LAWS)
def test_the_unbroken_laws_pass(kind):
    extend.check_law(kind(LAWS[kind]))


def mutants():
    """Every mutation of every hook, in the laws that have that hook by turns."""
    for hook in WORDS:
        kinds = itertools.cycle(kind for kind in LAWS if hook in vars(kind))
        yield from ((next(kinds), hook, mutation) for mutation in MUTATIONS)


@slow
@pytest.mark.parametrize(("kind", "hook", "mutation"), list(mutants()))
def test_each_mutation_is_named(kind, hook, mutation):
    law = broken(kind, **{hook: MUTATIONS[mutation](getattr(kind, hook))})(LAWS[kind])
    with pytest.raises(AssertionError, match=f"fails the check.*({WORDS[hook]})"):
        extend.check_law(law)


def in_a_box(law, u, v):
    return -jnp.log(u.q) / law.rate * 1.1, v.p < 2


def lomax(alpha, **hooks):
    return broken(Lomax, **hooks)(alpha)


def negative_variance(law):
    return law.alpha / (law.alpha - 1) ** 2 / (law.alpha - 2)


def pooled_rule(law):
    yield extend.Rule("rate", law.rate, (law.rate < 100).all(), "below 100")


def careless_density(law, x):
    size = x.shape[-1]
    peak = gammaln(law.alpha + size) - gammaln(law.alpha) - jnp.log(law.scales).sum(-1)
    return peak - (law.alpha + size) * jnp.log1p((x / law.scales).sum(-1))


FAULTS = {
    "swapped divergence": (
        lambda: broken(Waiting, _divergence=lambda p, q: Waiting._divergence(q, p))(2),
        "divergence",
    ),
    "summed over the batch": (
        lambda: broken(Waiting, _log_density=lambda law, x: jnp.log(law.rate).sum() - law.rate * x)(
            2
        ),
        "density.*batch",
    ),
    "a held term": (
        lambda: broken(
            Waiting, _log_density=lambda law, x: lax.stop_gradient(jnp.log(law.rate)) - law.rate * x
        )(2),
        "slope of its density.* in rate",
    ),
    "a negative variance": (lambda: lomax(1.8, _variance=negative_variance), "variance does not"),
    "a mean that does not exist": (
        lambda: lomax(0.9, _mean=lambda law: abs(1 / (law.alpha - 1))),
        "mean does not exist",
    ),
    "a mean that exists": (lambda: lomax(1.5, _mean=lambda law: jnp.inf * law.alpha), "mean"),
    "a held point": (
        lambda: broken(
            Waiting, _log_density=lambda law, x: Waiting._log_density(law, lax.stop_gradient(x))
        )(2),
        "slope of its density.* in the point",
    ),
    "a second method": (
        lambda: broken(
            Waiting, _methods={"one": extend.INVERSION, "two": extend.by_rejection(in_a_box, 2)}
        )(2),
        "drawn by 'two'",
    ),
    "a pooled rule": (lambda: broken(Waiting, _rules=pooled_rule)(2), "_rules"),
    "canonical twice": (
        lambda: broken(Waiting, _canonical=lambda law: law._replace(rate=law.rate / 2))(2),
        "_canonical",
    ),
    "a short reach": (lambda: broken(Failures, _reach=lambda law: (0, 5))(0.6), "_reach"),
    "a wrong opening": (
        lambda: broken(Failures, _openings=lambda law: [(law.more == 0, 2 * law.more, 1)])(0.6),
        "_openings",
    ),
    "no opening": (lambda: broken(Failures, _openings=lambda law: [])(0.6), "_openings"),
    "mass outside": (
        lambda: broken(JointLomax, _log_density=careless_density)(3, [1, 2]),
        "outside the support",
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x != "a negative variance")) for x in FAULTS]
)
def test_each_fault_is_named(name):
    law, words = FAULTS[name]
    with pytest.raises(AssertionError, match=words):
        extend.check_law(law())


@slow
@pytest.mark.parametrize(
    "row", [row for row in ROWS if not row.method and str(row) in KINDS], ids=str
)
def test_our_own_laws_pass(row):
    extend.check_law(row.law)


BUILT_IN_FLOAT32 = {
    "a function": lambda: jv.AcceptReject.box(lambda x, a: a * jnp.log(x), 0, 1, 1, args=(1.3,)),
    "a map": lambda: jv.Transformed(jv.Normal(0.1), lambda x, a: a * x, jnp.divide, args=(1.3,)),
    "shares": lambda: jv.Categorical([0.1, 0.7, 0.2]),
    "a direction": lambda: jv.VonMisesFisher([0.3, 1.0, 0.1], 2.7),
    "a table": lambda: jv.NumericalInverse(jv.Logistic(0.1, 1.3)),
}


@slow
@pytest.mark.parametrize("name", BUILT_IN_FLOAT32)
def test_a_law_that_was_built_with_x64_off_passes(name, x32):
    extend.check_law(BUILT_IN_FLOAT32[name]())
