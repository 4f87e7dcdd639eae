"""Time draws on a GPU, beside jax.random and CuPy's cuRAND: python benchmarks/gpu_times.py.

It prints a Markdown table to send to us. With no GPU it says so, and times the CPU.
"""

import sys

import jax
import numpy as np
from rows import ROWS
from timing import machine, race

jax.config.update("jax_enable_x64", True)
NAMES = "Uniform", "Normal", "Gamma(2.5)", "Beta(2, 4)", "Poisson(100)", "Categorical"
PEERS = "jaxvariate", "jax.random", "cuRAND"

if __name__ == "__main__":
    on_gpu = jax.default_backend() == "gpu"
    power = int(sys.argv[1]) if sys.argv[1:] else 26 if on_gpu else 16
    print(
        machine().splitlines()[0] + ("" if on_gpu else ". No GPU was found: these are CPU times.")
    )
    print(f"\n| 2^{power} values, in ms | dtype | {' | '.join(PEERS)} |\n|---|---|--:|--:|--:|")
    for dtype in map(np.dtype, ("float32", "float64")):
        for name in NAMES:
            times = race(
                {peer: call for peer, call in ROWS[name](2**power, dtype).items() if peer in PEERS},
                0.3,
            )
            cells = [f"{times[peer].median * 1e3:.3g}" if peer in times else "" for peer in PEERS]
            print(f"| {name} | {dtype} | {' | '.join(cells)} |", flush=True)
