"""A European call by multilevel Monte Carlo (Giles, 2008), beside Black and Scholes's price.

Each level estimates what halving Milstein's time step adds. That varies less and less, so the dear
levels need few paths.
"""

import functools

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxvariate as jv

SPOT, STRIKE, RATE, VOLATILITY = 100.0, 100.0, 0.05, 0.2
LEVELS, WANTED_ERROR = 7, 0.01


def payoff(moves):
    """After a year, from the Brownian motion's move in each step."""
    step = 1 / len(moves)
    growth = 1 + RATE * step + VOLATILITY * moves + VOLATILITY**2 / 2 * (moves**2 - step)
    return jnp.maximum(SPOT * growth.prod() - STRIKE, 0)


def correction(rng, level):
    moves, _ = jv.Normal(0, 2 ** (-level / 2)).sample(rng, 2**level)
    return payoff(moves) - (payoff(moves.reshape(-1, 2).sum(1)) if level else 0)


rng, levels = jv.MRG32k3a.from_seed(1), []
models = [functools.partial(correction, level=level) for level in range(LEVELS)]
for model in models:
    pilot, rng = jv.replicate(model, rng, 1000)
    levels.append(pilot)

# The least work for that error gives each level paths in proportion to sqrt(variance / cost).
spreads, costs = np.array([x.stderr * x.n**0.5 for x in levels]), 2.0 ** np.arange(LEVELS)
paths = spreads / costs**0.5 * (spreads * costs**0.5).sum() / WANTED_ERROR**2
print("level     paths  correction")
for level, model in enumerate(models):
    if (more := int(paths[level]) - levels[level].n) > 0:
        extra, rng = jv.replicate(model, rng, more)
        levels[level] = levels[level].merge(extra)
    print(f"{level:5} {levels[level].n:9} {levels[level].mean:11.4f}")

price = jv.Estimate.join(levels).apply(lambda means: np.exp(-RATE) * sum(means))
high = (np.log(SPOT / STRIKE) + RATE) / VOLATILITY + VOLATILITY / 2
exact = SPOT * stats.norm.cdf(high) - STRIKE * np.exp(-RATE) * stats.norm.cdf(high - VOLATILITY)
work = sum(x.n * cost for x, cost in zip(levels, costs, strict=True))
print(f"price {price.mean:.3f} ± {price.stderr:.3f} and by formula {exact:.3f}")
print(f"the bias that is left is about the last correction, {levels[-1].mean:.3f}")
plain_work = costs[-1] * (spreads[0] / WANTED_ERROR) ** 2
print(f"one level would take {plain_work / work:.0f} times the steps")
