"""Count what XLA compiles for an H100, with no GPU: python benchmarks/gpu_counts.py [regex].

It needs Python 3.12 or later and the "gpu-counts" extra. These are counts and not times. Every
instruction of a kernel counts once for each thread, a loop's body once, and of a conditional the
dearer branch.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np
import nvidia
import programs
from jax.experimental import topologies
from pipeline_rows import ELEMENTARY, SPECIAL, density_step

import jaxvariate as jv

N, STREAMS = 2**22, 2**18
# From NVIDIA's data sheet for the H100 SXM.
CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 3352 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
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


def placement():
    fields = " ".join(f"{name}: {value}" for name, value in CARD.items())
    config = f'gpu_device_info {{ {fields} }} platform_name: "CUDA"'
    config += ' device_description_str: "NVIDIA H100 80GB HBM3"'
    topology = topologies.get_topology_desc(
        "h100", "cuda", target_config=config + " dnn_version_info { major: 9 }", topology="1x1x1"
    )
    return jax.NamedSharding(jax.sharding.Mesh(topology.devices, ["card"]), jax.P())


def tool(name):
    return next(path for root in nvidia.__path__ for path in Path(root).rglob(f"bin/{name}"))


def opcodes(folder, kernel):
    """A kernel's machine instructions, without the rarely called routines after its end."""
    source = next(path for path in folder.glob("*.ptx") if f".entry {kernel}(" in path.read_text())
    subprocess.run(
        [tool("ptxas"), "-arch=sm_90a", "-e", kernel, source, "-o", folder / "one.cubin"],
        check=True,
    )
    listing = subprocess.check_output([tool("nvdisasm"), "-c", folder / "one.cubin"], text=True)
    lines = [
        line.split("*/", 1)[1].split()
        for line in listing.splitlines()
        if line.endswith(";") and "*/" in line
    ]
    codes = [words[words[0].startswith("@")].rstrip(";") for words in lines]
    return codes[: max(i for i, code in enumerate(codes) if code == "EXIT") + 1]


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
    where = placement()
    types = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(jax.typeof(x).shape, jax.typeof(x).dtype, sharding=where),
        arguments,
    )
    with tempfile.TemporaryDirectory() as folder:
        options = {"xla_dump_to": folder, "xla_dump_emitter_re": "ptx", "xla_gpu_autotune_level": 0}
        jax.jit(function).lower(*types).compile(options)
        launches = next(Path(folder).glob("*thunk_sequence.txt")).read_text()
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


def row_for_program(program):
    cells = []
    for library in (programs.Ours, programs.Theirs, programs.Philox):
        with contextlib.suppress(NotImplementedError):  # Philox has no Poisson draws.
            cells.append(counts(*programs.function_of(program, library, STREAMS), values=STREAMS))
    return "".join(cells)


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
    print(
        "Programs, with one step of the loop, for each of 2^18 streams: ours, default key, Philox"
    )
    for program, (_, mapped) in programs.PROGRAMS.items():
        if mapped and re.search("".join(sys.argv[1:]), program.__name__):
            print(f"{program.__name__:20.20}{row_for_program(program)}", flush=True)
    print("Log densities with their gradients: jaxvariate, then NumPyro")
    for name, row in (ELEMENTARY | SPECIAL).items():
        if re.search("".join(sys.argv[1:]), f"{name}, density"):
            print(f"{name:20}{row_for_density(row)}", flush=True)
