"""Models that take their randomness in every way that one can, each with its mean."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxvariate as jv
from jaxvariate import extend


def z(rng):
    return jv.Normal().sample(rng)[0]


def sources(rng):
    """The square of a sum of independent normals has their number as its mean."""
    children, later = rng.spawn(2)
    key, later = later.key()
    own = z(later), z(later.advance(1)), z(later.advance(jnp.int32(128))), z(later.advance(2**32))
    parts = (
        rng.substream(1),
        rng.substream(jnp.int32(2)),
        rng.substream(9),
        rng.fold_in(0),
        rng.fold_in(0).fold_in(0),
    )
    return (sum(own) + sum(map(z, parts)) + jax.vmap(z)(children).sum() + z(key)) ** 2


def open_loop(rng):
    def step(carry):
        wait, rng = jv.Exponential().sample(carry[2])
        return carry[0] + wait, carry[1] + 1, rng

    _, count, rng = lax.while_loop(lambda carry: carry[0] < 3, step, (0.0, 0, rng))
    return count + z(rng) ** 2


def branches(rng):
    heads, rng = jv.Bernoulli(0.3).sample(rng)
    x, rng = lax.cond(heads == 1, lambda: jv.Gamma(2.0).sample(rng), lambda: (0.0, rng.advance(5)))
    return x + z(rng) ** 2


def folded_in_a_scan(rng):
    return lax.map(lambda i: z(rng.fold_in(i)), jnp.arange(6)).sum() ** 2


def many_rejections(rng):
    """Enough that the rejected are retried in groups."""
    return ((jv.Gamma(0.5).sample(rng, 300)[0] - 0.5).sum()) ** 2 / 150


def arrivals(rng):
    counts = jv.PoissonProcess(2, 2).sample(rng, 3)[0].count
    return (counts - 4).sum() ** 2


def choices(rng):
    order, rng = jv.permutation(5, rng)
    picked, rng = jv.choice(4, rng, 2, replace=False)
    return (order == jnp.arange(5)).sum() + picked.sum()


def mixed_laws(rng):
    x, rng = jv.Mixture([1, 3], jv.Normal([4, 0])).sample(rng)
    y, rng = jv.Dirichlet([1, 2, 1]).sample(rng)
    return x * y[1] + jv.Binomial(10, y[0]).sample(rng)[0]


def own_density(rng):
    return jv.AcceptReject.box(lambda x: jnp.log(2 * x), 0, 1, 2).sample(rng)[0]


class Power(extend.Univariate):
    a: jax.Array = extend.parameter(extend.positive)

    def __init__(self, a):
        self._init(a=a)

    def _quantile(self, u):
        return u.p ** (1 / self.a)


def own_law(rng):
    return Power(3.0).sample(rng)[0] + rng.substream(1).random()[0]


def study_inside(rng):
    return jv.replicate(z, rng.fold_in(1), 5, batch_size=4)[0].mean ** 2


def laws_in_a_stack(rng):
    laws = jax.vmap(lambda x: jv.Empirical(x))(np.array([[0.0, 2.0], [1.0, 5.0]]))
    return laws.sample(rng)[0].prod()


MEANS = {
    sources: 12,
    open_loop: 5,
    branches: 1.6,
    folded_in_a_scan: 6,
    many_rejections: 1,
    arrivals: 12,
    choices: 4,
    mixed_laws: 3,
    own_density: 2 / 3,
    own_law: 1.25,
    study_inside: 0.2,
    laws_in_a_stack: 3,
}


def cases(quick):
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in MEANS]
