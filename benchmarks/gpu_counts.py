"""Count what XLA compiles for an H100, with no GPU: python benchmarks/gpu_counts.py [regex].

It needs Python 3.12 or later, and the "gpu-compile" and "numpyro" extras. These are counts and not
times. A wait is a loop or a branch of XLA's, at which the host reads from the device. Of a kernel's
largest loop it gives the instructions on the shortest way through, and all of them.
"""

import os
import re
import sys
import tempfile
import time
from functools import partial

os.environ["JAX_PLATFORMS"] = "cpu"

import by_hand
import h100
import jax
import numpy as np
from machine_code import assembled, kernels_in
from pipeline_rows import ELEMENTARY, SPECIAL, density_step
from study_rows import RNG, STUDIES

import jaxvariate as jv

N = 2**24
# A law, then jax.random's name and parameters for it.
ROWS = {
    "Uniform": (jv.Uniform(), "uniform"),
    "Normal": (jv.Normal(), "normal"),
    "Bernoulli": (jv.Bernoulli(0.3), "bernoulli", 0.3),
    "Exponential": (jv.Exponential(), "exponential"),
    "Truncated normal": (jv.Truncated(jv.Normal(), -1, 2), "truncated_normal", -1.0, 2.0),
    "1000 weights": (jv.Categorical(np.arange(1000.0)), "choice", np.arange(1000.0)),
    "Gamma": (jv.Gamma(2.5), "gamma", 2.5),
    "Beta": (jv.Beta(2, 4), "beta", 2.0, 4.0),
    "StudentT": (jv.StudentT(4), "t", 4.0),
    "Poisson": (jv.Poisson(100), "poisson", 100.0),
    "Binomial": (jv.Binomial(100, 0.4), "binomial", 100.0, 0.4),
}

# Likewise with a parameter for each element. Those with float values are differentiated.
EACH = {
    "Poisson, each": (jv.Poisson, "poisson", (N,), 1),
    "Binomial, each": (jv.Binomial, "binomial", (N,), 2),
    "Gamma, gradient": (jv.Gamma, "gamma", (N,), 1),
    "Dirichlet, gradient": (jv.Dirichlet, "dirichlet", (N // 8, 8), 1),
    "Beta, gradient": (jv.Beta, "beta", (N,), 2),
}


def machine_code(ptx):
    """Registers, spilled bytes, and the largest loop's instructions: the fewest, and all."""
    code = assembled(ptx)
    start, end = max(code.loops(), key=lambda loop: loop[1] - loop[0])
    every = sum(not line.endswith(":") for line in code.lines[start : end + 1])
    return (
        f"{code.registers:6}{code.spilled_bytes:7}{len(code.shortest_way(start, end)):9}{every:6}"
    )


def counts(function, *arguments):
    """Seconds to compile, launches and waits; and the machine code of any kernels of ours."""
    began = time.perf_counter()
    program = h100.lowered(function, *arguments)
    with tempfile.TemporaryDirectory() as folder:
        launches = h100.compiled(program, folder)
    cells = f"{time.perf_counter() - began:8.1f}{launches.count('kCustomKernel'):9}"
    cells += f"{len(re.findall('kWhile|kConditional', launches)):6}"
    return cells, "".join(map(machine_code, kernels_in(program)))


def by_jax(name):
    if name == "choice":
        return lambda key, p: jax.random.choice(key, len(p), (N,), p=p)
    return lambda key, *given: getattr(jax.random, name)(key, *given, shape=(N,))


def beside(ours, theirs):
    return ours[0] + theirs[0] + ours[1]


def row_for_shared(law, name, *parameters):
    ours = counts(lambda law, rng: law.sample(rng, N), law, RNG)
    return beside(ours, counts(by_jax(name), jax.random.key(1), *parameters))


def row_for_each(label, law, name, shape, count):
    def job(draw):
        if "gradient" not in label:
            return draw
        return jax.grad(lambda theta, state: (draw(theta, state) ** 2).sum())

    theta = [np.ones(shape, np.float32)] * count
    own = job(lambda theta, rng: law(*theta).sample(rng)[0])
    peer = job(lambda theta, key: getattr(jax.random, name)(key, *theta))
    return beside(counts(own, theta, RNG), counts(peer, theta, jax.random.key(1)))


def row_for_study(study):
    generators = by_hand.GENERATORS if study.program else ()
    hand = (machine_code(by_hand.ptx_of(name, study.program)) for name in generators)
    return "".join((*counts(*study.by_replicate(study.size(2**20))), *hand))


def row_for_density(row):
    """`value_and_grad` of a summed `log_prob`, with a parameter for each element."""
    real, whole = row.parameters(N)
    x = jax.eval_shape(lambda *theta: row.ours(*theta).sample(jax.random.key(1))[0], *real, *whole)
    given = real, whole, np.zeros(x.shape, x.dtype)
    return beside(*(counts(density_step(build), *given) for build in (row.ours, row.peer)))


def show(title, columns, rows):
    print(f"{title}\n{'':27}{columns}")
    for name, make in rows.items():
        if re.search("".join(sys.argv[1:]), name):
            print(f"{name:27}{make()}", flush=True)


if __name__ == "__main__":
    program, kernel = " seconds launches waits", "  regs spills shortest   all"
    print(f"JAX {jax.__version__}, float32. A kernel's loop may hold three steps.")
    draws = {name: partial(row_for_shared, *row) for name, row in ROWS.items()}
    draws |= {name: partial(row_for_each, name, *row) for name, row in EACH.items()}
    show("2^24 values: ours, jax.random's, and our kernel", 2 * program + kernel, draws)
    studies = {name: partial(row_for_study, study) for name, study in STUDIES.items()}
    show("Studies: ours, then by hand on Philox and on MRG32k3a", program + 3 * kernel, studies)
    rows = (ELEMENTARY | SPECIAL).items()
    densities = {f"{name}, density": partial(row_for_density, row) for name, row in rows}
    show("Log densities with their gradients: ours, then NumPyro's", 2 * program, densities)
