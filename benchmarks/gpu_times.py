"""For someone who has a card: python benchmarks/gpu_times.py.

It checks every law and method against the CPU, times draws and whole programs, and prints one
Markdown table to send to us. With no GPU it says so, and runs to the end on the CPU.
"""

import argparse
import re
import sys
from functools import partial

import jax
import numpy as np
import programs
from device_check import SAMPLERS, verdict
from rows import PHILOX, ROWS
from timing import machine, race

DRAWS = "Uniform", "Normal", "Gamma(2.5)", "Beta(2, 4)", "Poisson(100)", "Categorical"
COLUMNS = "jaxvariate", "jax.random", PHILOX, "cuRAND"
LIBRARIES = {"jaxvariate": programs.Ours, "jax.random": programs.Theirs, PHILOX: programs.Philox}


def show(*cells):
    cells = [*cells, *[""] * (2 + len(COLUMNS) - len(cells))]
    print("|", " | ".join(cell.replace("|", "/") for cell in cells), "|", flush=True)


def check(samplers, count, dtypes):
    """Shows each mismatch and a total, and returns whether there was none."""
    faults = 0
    for dtype in dtypes:
        before = faults
        for done, sampler in enumerate(samplers):
            if sys.stderr.isatty():
                print(f"checking {done + 1} of {len(samplers)}", end="\r", file=sys.stderr)
            with jax.enable_x64(dtype == "float64"):
                if fault := verdict(sampler, count):
                    faults += 1
                    show(f"MISMATCH in {sampler}", dtype, fault)
            jax.clear_caches()  # So many programs would pass a process's limit on memory maps.
        agreeing = len(samplers) - (faults - before)
        show("Samplers that agree with the CPU", dtype, f"{agreeing} of {len(samplers)}")
    return not faults


def show_times(label, dtype, make_calls, budget):
    try:
        with jax.enable_x64(dtype == "float64"):
            times = race({k: call for k, call in make_calls().items() if k in COLUMNS}, budget)
    except Exception as error:  # A small card may run out of memory.
        return show(label, dtype, f"failed with {type(error).__name__}")
    show(label, dtype, *(f"{times[k].median * 1e3:.3g} ms" if k in times else "" for k in COLUMNS))


def main(arguments=None):
    on_gpu = jax.default_backend() == "gpu"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "power", type=int, nargs="?", default=26 if on_gpu else 16, help="log2 size"
    )
    parser.add_argument("--streams", type=int, default=2**18 if on_gpu else 2**11)
    parser.add_argument("--checked", type=int, default=2**12, help="values to compare for each")
    parser.add_argument("--only", default="", help="a regular expression for the rows' names")
    parser.add_argument("--dtypes", nargs="+", default=["float32", "float64"])
    parser.add_argument("--budget", type=float, default=0.3, help="seconds for each contestant")
    options = parser.parse_args(arguments)

    def chosen(name):
        return re.search(options.only, str(name))

    notice = "" if on_gpu else ". No GPU was found: these are CPU times."
    print(machine().splitlines()[0] + notice + "\n")
    show("Job", "dtype", *COLUMNS)
    show(*["---"] * (2 + len(COLUMNS)))
    agrees = check(list(filter(chosen, SAMPLERS)), options.checked, options.dtypes)
    for dtype in options.dtypes:
        for name in filter(chosen, DRAWS):
            calls = partial(ROWS[name], 2**options.power, np.dtype(dtype))
            show_times(f"{name}, 2^{options.power} values", dtype, calls, options.budget)
    for program, (_, mapped) in programs.PROGRAMS.items():
        if mapped and chosen(program.__name__):
            calls = partial(programs.calls_of, program, LIBRARIES, options.streams)
            label = f"{program.__name__}, {options.streams} streams"
            show_times(label, "float32", calls, options.budget)
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
