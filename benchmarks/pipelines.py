"""Time the parts of a differentiable step: python benchmarks/pipelines.py section [regex].

The sections are densities, gradients, compiling and models. All run in float32, with a parameter
for each element. Ratios are our time over the peer's, so less is better.
"""

import re
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from pipeline_rows import ROWS, density_step
from timing import compiled, machine, race

import jaxvariate as jv

N = 2**18
RNG, KEY = jv.MRG32k3a.from_seed(1), jax.random.key(1)


def chosen(pattern):
    return ((name, row) for name, row in ROWS.items() if re.search(pattern, name))


def is_continuous(row):
    real, whole = row.parameters(8)
    x = jax.eval_shape(lambda: row.ours(*real, *whole).sample(RNG)[0])
    return x.dtype.kind == "f"


def densities(pattern):
    print(f"{'value_and_grad of log_prob':28} ns each  NumPyro   ratio")
    for name, row in chosen(pattern):
        if name == "Stable":  # It has no density.
            continue
        real, whole = row.parameters(N)
        x = jax.jit(lambda *theta, row=row: row.ours(*theta).sample(RNG)[0])(*real, *whole)
        builds = filter(None, (row.ours, row.peer))
        calls = {i: compiled(density_step(build), real, whole, x) for i, build in enumerate(builds)}
        own, *peer = (t.median / N * 1e9 for t in race(calls, 0.3).values())
        print(f"{name:28}{own:8.2f}", *(f"{t:8.2f}{own / t:8.2f}" for t in peer), flush=True)


def gradients(pattern):
    print(f"{'ns for each':28}    draw gradient   ratio")
    for name, row in chosen(pattern):
        if not is_continuous(row):
            continue

        def draw(real, rng, row=row):
            return row.ours(*real).sample(rng)[0]

        gradient = jax.grad(lambda real, rng: jnp.square(draw(real, rng)).sum())
        real = row.parameters(N)[0]
        calls = {job: compiled(job, real, RNG) for job in (draw, gradient)}
        plain, moved = (t.median / N * 1e9 for t in race(calls, 0.3).values())
        print(f"{name:28}{plain:8.1f}{moved:9.1f}{moved / plain:8.1f}", flush=True)


def stages(function, *args):
    """Seconds to trace, to lower and for XLA, with nothing kept from earlier programs."""
    jax.clear_caches()
    times = [time.perf_counter()]
    program = jax.jit(function).trace(*args)
    times.append(time.perf_counter())
    program = program.lower()
    times.append(time.perf_counter())
    program.compile()
    return np.diff([*times, time.perf_counter()])


def shown(seconds):
    return "".join(f"{t:7.2f}" for t in (*seconds, seconds.sum()))


def compiling(pattern):
    print(f"{'grad of sample_and_log_prob':28}  trace  lower    XLA    all NumPyro  ratio")
    stages(lambda key: jax.random.normal(key), KEY)  # XLA starts up.
    for name, row in chosen(pattern):
        if name == "Stable" or not is_continuous(row):
            continue

        def ours(real, rng, row=row):
            x, log_prob = row.ours(*real).sample_and_log_prob(rng)[0]
            return jnp.square(x).sum() + log_prob.sum()

        def peer(real, key, row=row):
            law = row.peer(*real)
            x = law.sample(key)  # Where NumPyro has `rsample`, that is the same function.
            return jnp.square(x).sum() + law.log_prob(x).sum()

        real = row.parameters(256)[0]
        own = stages(jax.grad(ours), real, RNG)
        peered = row.peer and name != "VonMises"  # NumPyro's draw has no gradient.
        theirs = [stages(jax.grad(peer), real, KEY).sum()] if peered else []
        print(f"{name:28}{shown(own)}", *(f"{t:7.2f}{own.sum() / t:7.2f}" for t in theirs))


# A scalar draw from a positive parameter: ours, and jax.random's.
STEPS = [
    (lambda a: jv.Normal(a, 1.0), lambda key, a: a + jax.random.normal(key)),
    (lambda a: jv.Gamma(a), jax.random.gamma),
    (lambda a: jv.Poisson(a), jax.random.poisson),
    (lambda a: jv.Exponential(scale=a), lambda key, a: a * jax.random.exponential(key)),
    (lambda a: jv.Beta(a, 2.0), lambda key, a: jax.random.beta(key, a, 2.0)),
    (lambda a: jv.Uniform(0.0, a), lambda key, a: jax.random.uniform(key, maxval=a)),
    (lambda a: jv.Binomial(10, 1 / a), lambda key, a: jax.random.binomial(key, 10, 1 / a)),
    (lambda a: jv.StudentT(a), jax.random.t),
    (lambda a: jv.Bernoulli(1 / a), lambda key, a: jax.random.bernoulli(key, 1 / a)),
    (lambda a: jv.LogNormal(0.0, 1 / a), lambda key, a: jax.random.lognormal(key, 1 / a)),
]


def our_model(count, a, rng):
    for i in range(count):
        x, rng = STEPS[i % len(STEPS)][0](a).sample(rng)
        a = 2 + jnp.tanh(jnp.float32(x))
    return a


def peer_model(count, a, key):
    for i in range(count):
        key, spent = jax.random.split(key)
        a = 2 + jnp.tanh(jnp.float32(STEPS[i % len(STEPS)][1](spent, a)))
    return a


def models(pattern):
    print(f"{'draws, each from the last':28}  trace  lower    XLA    all jax.random  ratio")
    stages(lambda key: jax.random.normal(key), KEY)
    for count in (10, 50):
        own = stages(lambda *x, count=count: our_model(count, *x), np.float32(2), RNG)
        peer = stages(lambda *x, count=count: peer_model(count, *x), np.float32(2), KEY).sum()
        print(f"{count:<28}{shown(own)}{peer:11.2f}{own.sum() / peer:7.2f}", flush=True)


if __name__ == "__main__":
    print(machine())
    sections = {job.__name__: job for job in (densities, gradients, compiling, models)}
    for section in sys.argv[1:2] or sections:
        sections[section]("".join(sys.argv[2:]))
