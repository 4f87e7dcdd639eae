"""A geometric Asian call, by plain sampling and by Sobol points along a Brownian bridge.

Run as: python asian_option.py [picture.png]
"""

import sys

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxvariate as jv

SPOT, STRIKE, RATE, VOLATILITY, STEPS = 100.0, 100.0, 0.05, 0.2, 64
times, sizes = np.arange(1, STEPS + 1) / STEPS, 2 ** np.arange(6, 15)
log_returns = jv.BrownianMotion(times, drift=RATE - VOLATILITY**2 / 2, scale=VOLATILITY)


def prices(paths):
    """From the first 64, 128, ... of the paths."""
    payoffs = np.exp(-RATE) * jnp.maximum(SPOT * jnp.exp(paths.mean(1)) - STRIKE, 0)
    return jnp.stack([payoffs[:size].mean() for size in sizes])


def plain(rng):
    return prices(log_returns.sample(rng, sizes[-1])[0])


def bridged(rng):
    u, _ = jv.Sobol(STEPS).sample(rng, sizes[-1])
    return prices(log_returns.from_uniforms(u, method="bridge"))


# The log of the geometric mean is normal, which gives the price in closed form.
centre = np.log(SPOT) + (RATE - VOLATILITY**2 / 2) * times.mean()
spread = VOLATILITY * np.sqrt(np.minimum.outer(times, times).mean())
d = (centre - np.log(STRIKE)) / spread
exact = np.exp(-RATE) * (
    np.exp(centre + spread**2 / 2) * stats.norm.cdf(d + spread) - STRIKE * stats.norm.cdf(d)
)

errors = {}
for name, model in (("plain sampling", plain), ("Sobol with the bridge", bridged)):
    estimate, _ = jv.replicate(model, jv.MRG32k3a.from_seed(1), 32)
    errors[name] = estimate.stderr * np.sqrt(estimate.n)
    price, error = estimate.mean[-1], errors[name][-1]
    print(f"{name:22} {price:.4f}, exactly {exact:.4f}; one run errs by {error:.5f}")

if sys.argv[1:]:
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
    for name, error in errors.items():
        ax.loglog(sizes, error, "o-", label=name)
    ax.set(xlabel="paths", ylabel="standard error of the price")
    ax.legend(frameon=False)
    pyplot.savefig(sys.argv[1], dpi=80)
