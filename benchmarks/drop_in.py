"""Time the drop-in module beside jax.random, in float32: python benchmarks/drop_in.py [regex]."""

import re
import sys
from functools import partial

import jax
import numpy as np
from jax import lax
from timing import compiled, machine, race, seconds

import jaxvariate as jv

KEY, NUMPY, N, KEYS = jax.random.key(1), np.random.default_rng(1), 2**20, 2**16
PHILOX = jax.random.key(1, impl="philox4x32")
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
    "loggamma": {"a": 0.5},
    "chisquare": {"df": 3.0},
    "f": {"dfnum": 3.0, "dfden": 7.0},
    "generalized_normal": {"p": 3.0},
    "double_sided_maxwell": {"loc": 0.0, "scale": 1.0},
    "ball": {"p": 2.0},
    "orthogonal": {},
    "multivariate_normal": {"mean": np.zeros(4), "cov": np.eye(4) + 1},
    "multinomial": {"n": 100.0, "p": np.full(4, 0.25)},
    "choice": {"p": np.full(100, 0.01)},
}
STATIC = {"ball": {"d": 4}, "orthogonal": {"n": 4}, "choice": {"a": 100}}
# How many values make one draw.
WIDTHS = dict.fromkeys(("dirichlet", "ball", "multivariate_normal", "multinomial"), 4) | {
    "orthogonal": 16
}
MODULES = jv.random, jax.random
# Speeds over jax.random's, and then the time of a first eager call over its own.
WAYS = "2^20 values", "on Philox", "2^16 keys", "10 in a loop", "10, eager", "compile"


def speed(calls):
    """How many times slower jax.random is."""
    own, peer = race(calls, 0.1).values()
    return peer.median / own.median


def ratios(name):
    """A figure for each of WAYS."""
    given = jax.device_put(ARGUMENTS[name])
    width = WIDTHS.get(name, 1)

    def draw(module, key, given, shape):
        if name == "multinomial" and jax.__version_info__ < (0, 11):
            shape += (width,)
        return getattr(module, name)(key, shape=shape, **given, **STATIC.get(name, {}))

    def many(module, key, given):
        return draw(module, key, given, (N // width,))

    def mapped(module, keys, given):
        return jax.vmap(lambda key: draw(module, key, given, ()))(keys)

    def in_turn(module, keys, given):
        return lax.map(lambda key: draw(module, key, given, (10,)), keys)

    def jitted(way, keys):
        return speed({m: compiled(partial(way, m), keys, given) for m in MODULES})

    def compiling(module):
        jax.clear_caches()
        return seconds(eager[module])

    as_written = jax.tree.map(lambda x: x if np.isscalar(x) else jax.device_put(x), ARGUMENTS[name])
    eager = {m: partial(draw, m, KEY, as_written, (10,)) for m in MODULES}
    own, peer = map(compiling, MODULES)
    return (
        jitted(many, KEY),
        jitted(many, PHILOX) if name != "poisson" else np.nan,  # JAX has none for that key.
        jitted(mapped, jax.random.split(KEY, KEYS)),
        jitted(in_turn, jax.random.split(KEY, 1000)),
        speed(eager),
        own / peer,
    )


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


def row(name):
    return "".join(f"{x:14.2f}" for x in ratios(name))


if __name__ == "__main__":
    print(machine(), f"\n{'':22}" + "".join(f"{way:>14}" for way in WAYS))
    jobs = {name: partial(row, name) for name in ARGUMENTS}
    for name, job in (jobs | {f.__name__: f for f in (permutation, tokens, systematic)}).items():
        if re.search("".join(sys.argv[1:]), name):
            print(f"{name:22}{job()}", flush=True)
