"""Count what XLA compiles for an H100, with no GPU: python benchmarks/gpu_counts.py [regex].

It needs Python 3.12 or later, and the "gpu-compile" and "numpyro" extras. These are counts and not
times. For a draw, every instruction of a kernel counts once for each thread, a loop's body once,
and of a conditional the dearer branch.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"

import by_hand
import h100
import jax
import numpy as np
from machine_code import assembled, kernels_in
from pipeline_rows import ELEMENTARY, SPECIAL, density_step
from study_rows import STUDIES

import jaxvariate as jv

N = 2**22
# A law, then jax.random's name and parameters for it.
ROWS = {
    "Uniform": (jv.Uniform(), "uniform"),
    "Normal": (jv.Normal(), "normal"),
    "Bernoulli": (jv.Bernoulli(0.3), "bernoulli", 0.3),
    "Exponential": (jv.Exponential(), "exponential"),
    "Truncated normal": (jv.Truncated(jv.Normal(), 0.5, 3), "truncated_normal", 0.5, 3.0),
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


def opcodes(folder, kernel):
    texts = (path.read_text() for path in folder.glob("*.ptx"))
    return assembled(next(x for x in texts if f".entry {kernel}(" in x), kernel).opcodes()


def instructions(folder, launches, values):
    """(All, float64) for each value. Launches of a few threads are too small to show."""
    totals, open_branches = np.zeros(2), []
    for line in [*launches.splitlines(), "end"]:
        depth = len(line) - len(line.lstrip())
        while open_branches and line.strip() and depth <= open_branches[-1][0]:
            _, before, sides = open_branches.pop()
            totals = before + max([*sides, totals], key=lambda side: side[0])
        if "kConditional" in line:
            open_branches.append((depth, totals, []))
            totals = np.zeros(2)
        elif open_branches and "branch" in line and "kernel=" not in line:
            open_branches[-1][2].append(totals)
            totals = np.zeros(2)
        elif found := re.search(r"kernel=(\w+).*?blocks:(.*?\}.*?\})", line):
            threads = np.prod([int(x) for x in re.findall(r"\d+", found[2])], dtype=float)
            if threads > 2**12:
                codes = opcodes(folder, found[1])
                doubles = sum(
                    code.startswith(("DADD", "DMUL", "DFMA", "DSETP")) or "F64" in code
                    for code in codes
                )
                totals = totals + threads * np.array([len(codes), doubles]) / values
    return totals


def counts(function, *arguments, values=N):
    with tempfile.TemporaryDirectory() as folder:
        launches = h100.compiled(h100.lowered(function, *arguments), folder)
        every, doubles = instructions(Path(folder), launches, values)
    waits = len(re.findall("kWhile|kConditional", launches))
    return f"{launches.count('kernel='):8}{waits:6}{every:13.0f}{doubles:8.0f}"


def by_jax(name):
    if name == "choice":
        return lambda key, p: jax.random.choice(key, len(p), (N,), p=p)
    return lambda key, *given: getattr(jax.random, name)(key, *given, shape=(N,))


def row_for_each(label, law, name, shape, count):
    def job(draw):
        if "gradient" not in label:
            return draw
        return jax.grad(lambda theta, state: (draw(theta, state) ** 2).sum())

    theta = [np.ones(shape, np.float32)] * count
    own = job(lambda theta, rng: law(*theta).sample(rng)[0])
    peer = job(lambda theta, key: getattr(jax.random, name)(key, *theta))
    return counts(own, theta, jv.MRG32k3a.from_seed(1)) + counts(peer, theta, jax.random.key(1))


def machine_code(ptx):
    """Registers, spilled bytes, and the largest loop's instructions: the fewest, and all."""
    code = assembled(ptx)
    start, end = max(code.loops(), key=lambda loop: loop[1] - loop[0])
    every = sum(not line.endswith(":") for line in code.lines[start : end + 1])
    return (
        f"{code.registers:6}{code.spilled_bytes:7}{len(code.shortest_way(start, end)):9}{every:6}"
    )


def row_for_study(study):
    began = time.perf_counter()
    program = h100.lowered(*study.by_replicate(study.size(2**20)))
    with tempfile.TemporaryDirectory() as folder:
        launches = h100.compiled(program, folder)
    cells = f"{time.perf_counter() - began:8.1f}{launches.count('kernel='):9}"
    cells += f"{len(re.findall('kWhile|kConditional', launches)):6}"
    kernels = kernels_in(program)
    if study.program:
        kernels += [by_hand.ptx_of(name, study.program) for name in by_hand.GENERATORS]
    return cells + "".join(map(machine_code, kernels))


def row_for_density(row):
    """`value_and_grad` of a summed `log_prob`, with a parameter for each element."""
    real, whole = row.parameters(N)
    x = jax.eval_shape(lambda *theta: row.ours(*theta).sample(jax.random.key(1))[0], *real, *whole)
    given = real, whole, np.zeros(x.shape, x.dtype)
    return "".join(counts(density_step(build), *given) for build in (row.ours, row.peer))


if __name__ == "__main__":
    print(f"JAX {jax.__version__}, 2^22 float32 values: jaxvariate, then jax.random")
    print(f"{'':20}" + " kernels waits instructions float64" * 2)
    for label, (law, name, *parameters) in ROWS.items():
        if re.search("".join(sys.argv[1:]), label):
            own = counts(lambda law, rng: law.sample(rng, N), law, jv.MRG32k3a.from_seed(1))
            print(
                f"{label:20}{own}{counts(by_jax(name), jax.random.key(1), *parameters)}", flush=True
            )
    for label, row in EACH.items():
        if re.search("".join(sys.argv[1:]), label):
            print(f"{label:20}{row_for_each(label, *row)}", flush=True)
    print("Studies: ours, then by hand on cuRAND's Philox and MRG32k3a. A loop may hold 3 steps.")
    print(f"{'':27} seconds launches waits" + "  regs spills shortest   all" * 3)
    for name, study in STUDIES.items():
        if re.search("".join(sys.argv[1:]), name):
            print(f"{name:27}{row_for_study(study)}", flush=True)
    print("Log densities with their gradients: jaxvariate, then NumPyro")
    for name, row in (ELEMENTARY | SPECIAL).items():
        if re.search("".join(sys.argv[1:]), f"{name}, density"):
            print(f"{name:20}{row_for_density(row)}", flush=True)
