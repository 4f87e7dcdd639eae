"""Time the drop-in module beside jax.random, in float32: python benchmarks/drop_in.py [regex]."""

import re
import sys

import jax
import numpy as np
from timing import compiled, machine, race

import jaxvariate as jv

KEY, NUMPY, N, KEYS = jax.random.key(1), np.random.default_rng(1), 2**20, 2**16
ARGUMENTS = {
    **{name: {} for name in ("uniform", "normal", "exponential", "cauchy", "gumbel", "laplace")},
    **{name: {} for name in ("logistic", "maxwell", "rademacher")},
    "bernoulli": {"p": 0.3},
    "randint": {"minval": 0, "maxval": 1000},
    "truncated_normal": {"lower": -1.0, "upper": 2.0},
    "lognormal": {"sigma": 0.5},
    "pareto": {"b": 3.0},
    "rayleigh": {"scale": 2.0},
    "triangular": {"left": 0.0, "mode": 1.0, "right": 3.0},
    "wald": {"mean": 2.0},
    "weibull_min": {"scale": 1.0, "concentration": 2.0},
    "geometric": {"p": 0.2},
    "categorical": {"logits": np.linspace(0, 1, 10)},
    "gamma": {"a": 2.5},
    "beta": {"a": 2.0, "b": 4.0},
    "t": {"df": 4.0},
    "dirichlet": {"alpha": np.array([1.0, 2, 3, 4])},
    "poisson": {"lam": 100.0},
    "binomial": {"n": 100.0, "p": 0.4},
}


def ratio(call, *arguments):
    """Our seconds, and how many times slower jax.random is."""
    calls = {m: compiled(lambda *x, m=m: call(m, *x), *arguments) for m in (jv.random, jax.random)}
    own, peer = race(calls, 0.1).values()
    return own.median, peer.median / own.median


def one_law(name):
    size = N // np.size(ARGUMENTS[name].get("alpha", 0))

    def many(module, key, given):
        return getattr(module, name)(key, shape=(size,), **given)

    def mapped(module, keys, given):
        return jax.vmap(lambda key: getattr(module, name)(key, shape=(), **given))(keys)

    first, second = (
        ratio(many, KEY, ARGUMENTS[name]),
        ratio(mapped, jax.random.split(KEY, KEYS), ARGUMENTS[name]),
    )
    cells = ((first, N, 7), (second, KEYS, 10))
    return "".join(f"{t / n * 1e9:{width}.1f} ns {speed:6.1f}x" for (t, speed), n, width in cells)


def in_ms(calls):
    (_, own), *peers = race(calls, 0.3).items()
    ratios = ", ".join(f"{name} {t.median / own.median:.1f}x" for name, t in peers)
    return f"{own.median * 1e3:7.1f} ms {ratios}"


def permutation():
    both = {
        m.__name__: compiled(lambda key, m=m: m.permutation(key, N), KEY)
        for m in (jv.random, jax.random)
    }
    return in_ms(both | {"NumPy": lambda: NUMPY.permutation(N)})


def tokens():
    logits = NUMPY.normal(size=(64, 50_000))
    return in_ms(
        {m.__name__: compiled(m.categorical, KEY, logits) for m in (jv.random, jax.random)}
    )


def systematic():
    weights = NUMPY.random(10**6)

    def by_numpy():
        totals = np.cumsum(weights)
        return np.searchsorted(totals, (np.arange(10**6) + NUMPY.random()) * (totals[-1] / 10**6))

    own = compiled(lambda w, key: jv.resample(jv.Categorical(w), key, 10**6)[0], weights, KEY)
    return in_ms({"": own, "NumPy": by_numpy})


if __name__ == "__main__":
    print(machine(), f"\n{'':18}{'2^20 values':>18}{'one for each of 2^16 keys':>28}")
    jobs = {name: lambda name=name: one_law(name) for name in ARGUMENTS}
    for name, job in (jobs | {f.__name__: f for f in (permutation, tokens, systematic)}).items():
        if re.search("".join(sys.argv[1:]), name):
            print(f"{name:18}{job()}", flush=True)
