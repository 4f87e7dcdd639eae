"""Time each sampler beside its peers: python benchmarks/samplers.py [--help]."""

import argparse
import json
import re

import jax
import jax.numpy as jnp
import numpy as np
from timing import compiled, machine, race

jax.config.update("jax_enable_x64", True)


def report(label, timings, n):
    own, *_ = timings.values()
    peers = ", ".join(
        f"{name} {t.median / n * 1e9:.3g} ({t.median / own.median:.1f}x)"
        for name, t in list(timings.items())[1:]
    )
    print(f"{label:34} {own.median / n * 1e9:7.2f} {own.first_call:5.2f}  {peers}", flush=True)


def main():
    from rows import ROWS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="", help="a regular expression for the rows' names")
    parser.add_argument("--powers", type=int, nargs="+", default=[10, 20, 24], help="log2 sizes")
    parser.add_argument("--dtypes", nargs="+", default=["float64", "float32"])
    parser.add_argument("--budget", type=float, default=0.5, help="seconds for each contestant")
    parser.add_argument("--json", help="also write the medians, in ns per value, to this file")
    options = parser.parse_args()

    print(machine())
    results = []
    for power in options.powers:
        for dtype in map(np.dtype, options.dtypes):
            n = 2**power
            print(f"\n{f'2^{power} values, {dtype}':34} ns each first  peer ns (times slower)")
            fill = compiled(lambda x, n=n: jnp.full(n, x), np.ones((), dtype))
            report("(filling an array)", race({"fill": fill}, options.budget), n)
            for name, calls in ROWS.items():
                if re.search(options.rows, name):
                    timings = race(calls(n, dtype), options.budget)
                    report(name, timings, n)
                    medians = {peer: t.median / n * 1e9 for peer, t in timings.items()}
                    results.append({"row": name, "n": n, "dtype": str(dtype), "ns": medians})
    if options.json:
        with open(options.json, "w") as file:
            json.dump(results, file, indent=1)


if __name__ == "__main__":
    main()
