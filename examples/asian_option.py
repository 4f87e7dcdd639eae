"""A geometric Asian call, by plain sampling and by `quasi`, with the model unchanged.

Run as: python asian_option.py [picture.png]
"""

import sys

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxvariate as jv

SPOT, STRIKE, RATE, VOLATILITY, STEPS = 100.0, 100.0, 0.05, 0.2, 64
times, sizes = np.arange(1, STEPS + 1) / STEPS, [2**6, 2**10, 2**14]
log_returns = jv.BrownianMotion(times, drift=RATE - VOLATILITY**2 / 2, scale=VOLATILITY)


def payoff(rng, path_method=None):
    path, _ = log_returns.sample(rng, method=path_method)
    return np.exp(-RATE) * jnp.maximum(SPOT * jnp.exp(path.mean()) - STRIKE, 0)


def spread_out(rng, runs, points, path_method=None):
    return jv.quasi(payoff, runs, method=points)(rng, path_method)


# The log of the geometric mean is normal, which gives the price in closed form.
centre = np.log(SPOT) + (RATE - VOLATILITY**2 / 2) * times.mean()
spread = VOLATILITY * np.sqrt(np.minimum.outer(times, times).mean())
d = (centre - np.log(STRIKE)) / spread
exact = np.exp(-RATE) * (
    np.exp(centre + spread**2 / 2) * stats.norm.cdf(d + spread) - STRIKE * stats.norm.cdf(d)
)

rng = jv.MRG32k3a.from_seed(1)
plain, rng = jv.replicate(payoff, rng, 32 * sizes[-1])
prices = {"plain runs": plain.mean}
errors = {"plain runs": plain.stderr * np.sqrt(plain.n / np.array(sizes))}
for name, way in {
    "Latin hypercube": {"points": "latin"},
    "Sobol": {"points": "sobol"},
    "Sobol along a bridge": {"points": "sobol", "path_method": "bridge"},
}.items():
    result, rng = jv.experiment(spread_out, {"runs": sizes} | way, rng, 32)
    prices[name], errors[name] = result[-1].mean, [x.stderr * np.sqrt(x.n) for x in result]
for name, price in prices.items():
    print(f"{name:21} {price:.4f}, exactly {exact:.4f}; one mean errs by {errors[name][-1]:.5f}")

if sys.argv[1:]:
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
    for name, error in errors.items():
        ax.loglog(sizes, error, "o-", label=name)
    ax.set(xlabel="runs", ylabel="standard error of the price")
    ax.legend(frameon=False)
    pyplot.savefig(sys.argv[1], dpi=80)
