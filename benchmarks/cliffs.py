"""Sweep parameters for the worst time against NumPy: python benchmarks/cliffs.py [regex].

Each point is timed with its parameters shared, and with a copy for each of 2^18 elements.
"""

import itertools
import re
import sys
from functools import partial

import jax
import numpy as np
from timing import machine, race

import jaxvariate as jv

jax.config.update("jax_enable_x64", True)
RNG, NUMPY, N = jv.MRG32k3a.from_seed(1), np.random.default_rng(1), 2**18
SHAPES = [1e-3, 0.5, 1.0, 30.0, 1e9]
# A law, NumPy's name for it, and the values of each parameter.
SWEEPS = [
    (jv.Gamma, "standard_gamma", SHAPES),
    (jv.Beta, "beta", SHAPES[::2], SHAPES[::2]),
    (jv.StudentT, "standard_t", SHAPES),
    (jv.Poisson, "poisson", [1e-3, 3.0, 9.0, 14.0, 40.0, 3e3, 1e6, 1e14]),
    (jv.Binomial, "binomial", [1, 30, 10**4, 10**12], [1e-3, 0.5]),
    (jv.NegativeBinomial, "negative_binomial", [0.01, 5.0, 1e6], [1e-3, 0.9]),
    (jv.Geometric, "geometric", [1e-9, 0.2, 0.9]),
    (jv.Hypergeometric, "hypergeometric", [2, 10**8], [500, 10**8], [2, 400]),
    (jv.Zipf, "zipf", [1.5, 3.0, 50.0]),
    (jv.LogSeries, "logseries", [1e-6, 0.5, 0.999999]),
    (lambda kappa: jv.VonMises(0, kappa), "vonmises", [1e-9, 1.0, 1e4, 1e9]),
    (jv.NoncentralChiSquare, "noncentral_chisquare", [0.1, 5.0], [0.0, 3.0, 1e9]),
    (jv.InverseGaussian, "wald", [1e-6, 1e6], [1.0]),
]

if __name__ == "__main__":
    print(machine(), f"\n{'':22} our least speed over NumPy's, and where")
    for law, name, *ranges in SWEEPS:
        if not re.search("".join(sys.argv[1:]), name):
            continue
        draw, cells = jax.jit(lambda *x, law=law: law(*x).sample(RNG, N // x[0].size)[0]), []
        for label, shape in (("shared", ()), ("each", N)):
            found = []
            for point in itertools.product(*ranges):
                given = [np.full(shape, x) for x in point]
                theirs = partial(getattr(NUMPY, name), *[0] * (name == "vonmises"), *given, size=N)
                own, peer = race(
                    {"": partial(draw, *jax.device_put(given)), "NumPy": theirs}, 0.01
                ).values()
                found.append((peer.median / own.median, point))
            cells.append("{}: {:.2f} at {}".format(label, *min(found)))
        print(f"{name:22} {cells[0]:42} {cells[1]}", flush=True)
