"""From a table of claims to the year's total: a fit, a test of that fit, and a study.

Most policies claim nothing, and none is paid over its limit. Give a file name to save the plot.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxvariate as jv
from jaxvariate import diagnostics

LIMIT, POLICIES = 20_000, 6000

# Last year's payments. These are made up, with a claim on 30% of the policies.
made_up = np.random.default_rng(1)
losses = made_up.lognormal(8.5, 1.2, POLICIES) * (made_up.random(POLICIES) < 0.3)
table = pd.DataFrame({"paid": np.minimum(losses, LIMIT)})


def payment(share, loss):
    """Nothing, or a loss up to the limit. Both 0 and the limit are atoms."""
    return jv.Mixture([1 - share, share], [jv.Normal(0, 0), jv.Censored(loss, high=LIMIT)])


def fitter(family):
    """Maximum likelihood by Newton's method. In JAX, so that all the refits run at once."""

    def fit(paid):
        claimed = paid > 0
        logs = jnp.log(jnp.where(claimed, paid, LIMIT))

        def loss(x):
            return family(x[0], jnp.exp(x[1]))

        def log_likelihood(x):
            each = jv.Censored(loss(x), high=LIMIT).log_prob(jnp.where(claimed, paid, LIMIT))
            return each.sum(where=claimed)

        def step(_, x):
            return x - jnp.linalg.solve(jax.hessian(log_likelihood)(x), jax.grad(log_likelihood)(x))

        start = jnp.array([logs.mean(where=claimed), jnp.log(logs.std(where=claimed))])
        return payment(claimed.mean(), loss(jax.lax.fori_loop(0, 6, step, start)))

    return fit


FAMILIES = {
    "Weibull": lambda centre, spread: jv.Weibull(1 / spread, scale=jnp.exp(centre)),
    "lognormal": jv.LogNormal,
}
rng = jv.MRG32k3a.from_seed(1)
tests = {
    name: diagnostics.fitted_test(table["paid"], fitter(family), rng, resamples=199)
    for name, family in FAMILIES.items()
}
print("p-values:", ", ".join(f"{name} {test.pvalue:.3f}" for name, test in tests.items()))
law = fitter(jv.LogNormal)(jnp.asarray(table["paid"]))


def year(rng):
    return law.sample(rng, POLICIES)[0].sum()


total, rng = jv.replicate(year, rng.stream(1000), 20_000, quantiles=True)
mean, exact, extreme = np.array([total.mean, POLICIES * law.mean(), total.quantile(0.995)]) / 1e6
print(f"Total in millions: mean {mean:.3f} (exactly {exact:.3f}), 99.5% point {extreme:.3f}")

ax = diagnostics.plot_density(table["paid"], law)
ax.figure.savefig(path := sys.argv[1] if sys.argv[1:] else "claims.png")
print("The plot is in", path)
