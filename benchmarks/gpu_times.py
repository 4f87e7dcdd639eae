"""For someone who has a card: python benchmarks/gpu_times.py.

It checks every law and method against the CPU, times draws and whole programs, and prints one
Markdown table to send to us. A study is timed through `replicate`, in the first column, through
`map_streams` with and without its kernel, and as a kernel by hand, under "cuRAND". Draws are
timed beside CuPy and PyTorch too, if they are installed.
With no GPU it says so, and runs to the end on the CPU.
"""

import argparse
import importlib.metadata
import math
import re
import sys
from functools import partial

import card_peers
import jax
import numpy as np
import programs
from device_check import SAMPLERS, TIPPED, differing, verdict
from rows import PHILOX, ROWS
from study_rows import RNG, STUDIES, three_draws
from timing import compiled, machine, race

import jaxvariate as jv

# The rest are timed with a quarter as many values.
CHEAP_DRAWS = "Uniform", "Exponential", "Normal", "Truncated normal", "Bernoulli(0.3)"
COLUMNS = "jaxvariate", "jax.random", PHILOX, *card_peers.COLUMNS
# For a study, the first column is `replicate` and the fourth a kernel by hand.
COLUMNS += "map_streams", "vmap"
PEERS = {"jax.random": programs.Theirs, PHILOX: programs.Philox}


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


def by_hand_calls(study, n):
    """The quicker of cuRAND's generators, if their headers are installed and there is a card."""
    if not (study.program and jax.default_backend() == "gpu" and has_curand_headers()):
        return {}
    import by_hand

    calls = {
        name: compiled(
            lambda *given, name=name: by_hand.results(name, study.program, *given).mean(),
            jax.jit(partial(by_hand.seeded, name, n))(),
            np.array(study.parameters, np.float32, ndmin=1),
        )
        for name in by_hand.GENERATORS
    }
    times = race(calls, 0.1)
    return {"cuRAND": calls[min(times, key=lambda name: times[name].median)]}


def has_curand_headers():
    return any(x.name.startswith("nvidia-curand") for x in importlib.metadata.distributions())


def calls_of(study, n):
    calls = {
        "jaxvariate": compiled(*study.by_replicate(n)),
        "map_streams": compiled(*study.by_map_streams(n)),
        "vmap": compiled(*study.by_map_streams(n, "vmap")),
    }
    if study.program:
        # On a Philox key, jax.random's gamma takes minutes to compile for a card.
        slow = study.program in (programs.gamma_queue, programs.square_root_diffusion)
        peers = {name: x for name, x in PEERS.items() if not (slow and name == PHILOX)}
        calls |= programs.calls_of(study.program, peers, n)
    return calls | by_hand_calls(study, n)


def check_kernel(name, study, n):
    """Shows a mismatch between a kernel and `vmap`, and returns whether there was none."""
    streams, given = RNG.stream(np.arange(n)), (np.float32(study.parameters),)
    found, expected = (
        np.asarray(jv.map_streams(study.model, streams, args=given, method=method))
        for method in ("one_kernel", "vmap")
    )
    # Rounding tips about one draw in a million, and a stream makes hundreds.
    if (wrong := differing(found, expected)) > (allowed := TIPPED + n // 500):
        show(f"MISMATCH in {name}", "float32", f"{wrong} of {n} streams differ")
    return wrong <= allowed


def main(arguments=None):
    on_gpu = jax.default_backend() == "gpu"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "power", type=int, nargs="?", default=26 if on_gpu else 16, help="log2 size"
    )
    parser.add_argument("--streams", type=int, default=2**20 if on_gpu else 2**11)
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
        for name in filter(chosen, ROWS):
            power = options.power - 2 * (name not in CHEAP_DRAWS)
            calls = partial(ROWS[name], 2**power, np.dtype(dtype))
            show_times(f"{name}, 2^{power} values", dtype, calls, options.budget)
    for sampler in filter(chosen, SAMPLERS):
        count = max(2 ** (options.power - 2) // math.prod(sampler.law.event_shape), 1)
        calls = {"jaxvariate": compiled(lambda rng, x=sampler, n=count: x.sample(rng, n)[0], RNG)}
        label = f"{sampler}, 2^{options.power - 2} numbers"
        show_times(label, "float32", lambda calls=calls: calls, options.budget)
    for name in filter(chosen, STUDIES):
        agrees &= check_kernel(name, STUDIES[name], options.checked)
        n = STUDIES[name].size(options.streams)
        calls = partial(calls_of, STUDIES[name], n)
        show_times(f"{name}, {n} streams", "float32", calls, options.budget)
    if chosen("rare_event"):
        rare = partial(jv.rare_event, three_draws, RNG, 45.0, args=(2.0,))
        calls = {"jaxvariate": lambda: rare()[0].mean}
        show_times("rare_event of three_draws", "float32", lambda: calls, options.budget)
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
