"""A variational fit with gamma, beta and truncated-normal factors, by our laws and by NumPyro's.

Each of 1,000 shops has a rate of visits, a chance of a sale and a positive lead time. The priors
are conjugate, so the fit can be held against the exact posterior. Each library runs in a process of
its own, so its time is from a cold start to the answer. Give a number of steps to change the 1,000.
"""

import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

SHOPS, DAYS, OFFERS, NOISE = 1000, 7, 30, 0.5
numpy = np.random.default_rng(1)
visits = numpy.poisson(DAYS * numpy.gamma(2, 1, SHOPS))
sales = numpy.binomial(OFFERS, numpy.beta(2, 2, SHOPS))
readings = numpy.normal(abs(numpy.normal(0, 1, SHOPS)), NOISE)


class Ours:
    def __init__(self):
        import jaxvariate as jv

        self.start = jv.MRG32k3a.from_seed(1)
        self.gamma = lambda a, rate: jv.Gamma(a, rate=rate)
        self.positive = lambda loc, scale: jv.Truncated(jv.Normal(loc, scale), 0)
        self.beta, self.normal, self.poisson = jv.Beta, jv.Normal, jv.Poisson
        self.binomial = jv.Binomial

    def draw(self, law, rng):
        return law.sample_and_log_prob(rng)


class NumPyro:
    def __init__(self):
        import numpyro.distributions as nd

        self.start = jax.random.key(1)
        self.positive = lambda loc, scale: nd.TruncatedNormal(loc, scale, low=0.0)
        self.gamma, self.beta, self.normal, self.poisson = nd.Gamma, nd.Beta, nd.Normal, nd.Poisson
        self.binomial = nd.Binomial

    def draw(self, law, key):
        key, spent = jax.random.split(key)
        x = law.rsample(spent)
        return (x, law.log_prob(x)), key


def loss(free, rng, laws):
    """Minus the evidence lower bound, from one draw of each factor."""
    size = [jnp.exp(x) for x in free]
    (rate, of_rate), rng = laws.draw(laws.gamma(size[0], size[0] / size[1]), rng)
    (chance, of_chance), rng = laws.draw(laws.beta(size[2], size[3]), rng)
    (lead, of_lead), rng = laws.draw(laws.positive(free[4], size[5]), rng)
    joint = laws.gamma(2.0, 1.0).log_prob(rate) + laws.poisson(DAYS * rate).log_prob(visits)
    joint += laws.beta(2.0, 2.0).log_prob(chance) + laws.binomial(OFFERS, chance).log_prob(sales)
    joint += laws.positive(0.0, 1.0).log_prob(lead) + laws.normal(lead, NOISE).log_prob(readings)
    return (of_rate + of_chance + of_lead - joint).sum(), rng


def fit(laws, steps):
    def adam(state, done):
        free, mean, square, rng = state
        slope, rng = jax.grad(loss, has_aux=True)(free, rng, laws)
        mean = [0.9 * x + 0.1 * y for x, y in zip(mean, slope, strict=True)]
        square = [0.99 * x + 0.01 * y * y for x, y in zip(square, slope, strict=True)]
        step = 0.05 * (1 - done / steps)
        free = jax.tree.map(lambda x, m, s: x - step * m / (jnp.sqrt(s) + 1e-8), free, mean, square)
        return (free, mean, square, rng), None

    start = [np.full(SHOPS, x, np.float32) for x in (1, 0, 1, 1, 1, -1)]
    zeros = [0 * x for x in start]
    run = jax.jit(lambda state: jax.lax.scan(adam, state, jnp.arange(steps))[0][0])
    return run((start, zeros, zeros, laws.start))


def errors(free):
    """For each factor, the root mean square error of its mean, in posterior deviations."""
    size, shrink = np.exp(free), 1 / (1 + NOISE**2)

    def positive(loc, scale):
        return stats.truncnorm(-loc / scale, np.inf, loc, scale)

    pairs = [
        (size[1], stats.gamma(2 + visits, scale=1 / (1 + DAYS))),
        (size[2] / (size[2] + size[3]), stats.beta(2 + sales, 2 + OFFERS - sales)),
        (positive(free[4], size[5]).mean(), positive(shrink * readings, NOISE * shrink**0.5)),
    ]
    return [np.mean(((mean - law.mean()) / law.std()) ** 2) ** 0.5 for mean, law in pairs]


steps, *library = sys.argv[1:] or ["1000"]
if library:
    free = np.asarray(fit({"jaxvariate": Ours, "NumPyro": NumPyro}[library[0]](), int(steps)))
    print(time.time(), *errors(free))
else:
    print(f"{'':10} seconds   errors in the rate, chance and lead time")
    for name in ("jaxvariate", "NumPyro"):
        start = time.time()
        end, *found = map(
            float, subprocess.check_output([sys.executable, __file__, steps, name]).split()
        )
        print(f"{name:10} {end - start:7.1f}  ", *(f"{x:.3f}" for x in found))
