"""Time `replicate` beside Numba on all cores: python benchmarks/studies.py [regex].

Each study has default options. Its mean must agree with Numba's.
"""

import re
import sys
from functools import partial

import jax
import numba_programs
import numpy as np
from study_rows import RNG, SIMULATIONS
from timing import compiled, machine, race, seconds

import jaxvariate as jv

# These have about ten steps each, and so get eight times the replications.
SHORT = "busy_period", "branching"


def row(name, n):
    study = SIMULATIONS[name]
    given = np.float32(study.parameters)

    def plain():
        return jv.replicate(study.model, RNG, n, args=(given,))[0]

    numba = partial(getattr(numba_programs, name), np.array(study.parameters, float, ndmin=1), n)
    jax.clear_caches()
    first, own, peer = seconds(lambda: plain().mean), plain(), numba()
    if not abs(own.mean - peer.mean()) < 4.5 * 2**0.5 * own.stderr:
        sys.exit(f"{name}: {own} differs from Numba's {peer.mean()}")
    calls = {"Numba": numba, "plain": lambda: plain().mean, "jit": compiled(*study.by_replicate(n))}
    # Each goes by itself, since Numba's threads spin for a while after a call.
    base, *others = (
        x.median for x in (race({name: call}, 0.4)[name] for name, call in calls.items())
    )
    return base * 1e3, *(base / x for x in others), first


if __name__ == "__main__":
    print(machine(), "\nSpeeds are over Numba's, for a plain call and for one inside jit.")
    print(f"{'':32}", *(f"{x:>10}" for x in ("Numba ms", "plain", "jit", "first s")))
    for name in filter(partial(re.search, "".join(sys.argv[1:])), SIMULATIONS):
        for power in (14, 18):
            power += 3 * (name in SHORT)
            cells = (f"{x:10.2f}" for x in row(name, 2**power))
            print(f"{f'{name}, 2^{power}':32}", *cells, flush=True)
