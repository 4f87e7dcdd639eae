"""The example that commit 3d468b5 printed under "Adding a law", which people have copied."""

import jax.numpy as jnp

import jaxvariate as jv
from jaxvariate.engine.rules import positive
from jaxvariate.numerics.elementary import log1mexp


class Lomax(jv.Univariate):
    _children = ("alpha",)

    def __init__(self, alpha):
        self._init(alpha=alpha)

    def _rules(self):
        yield positive("alpha", self.alpha)

    def _support(self):
        return 0.0, jnp.inf

    def _quantile(self, u):
        return jnp.expm1(-u.log_q() / self.alpha)

    def _log_tails(self, x):
        log_q = -self.alpha * jnp.log1p(x)
        return log1mexp(log_q), log_q

    def _log_density(self, x):
        return jnp.log(self.alpha) - (self.alpha + 1) * jnp.log1p(x)

    def _mean(self):
        return jnp.where(self.alpha > 1, 1 / (self.alpha - 1), jnp.inf)

    def _variance(self):
        return jnp.where(self.alpha > 2, self._mean() ** 2 / (1 - 2 / self.alpha), jnp.inf)


x, _ = jv.Truncated(Lomax(1000), 100).sample(jv.MRG32k3a.from_seed(1), 10)
assert ((x >= 100) & (x < 102)).all()
