"""Write MRG32k3a's outputs to standard output as 32-bit words, for outside test batteries.

    python benchmarks/write_bits.py sequence | dieharder -g 200 -a

`streams` interleaves the first outputs of neighbouring streams, then the second, and so on.
`lanes` interleaves them as an element of a float64 draw reads them: the high and low halves
of each uniform, through each attempt of the rejection loop. `paths` interleaves the starts of
neighbouring Poisson paths. `spawned` interleaves children, grandchildren and folds of one
generator. Outputs run from 1 to 2^32 - 209, so 209 words never occur.
"""

import argparse
import os
import sys

import jax
import numpy as np

import jaxvariate as jv
from jaxvariate.generators.mrg32k3a import LANE, STREAM
from jaxvariate.processes.paths import STRIDE

SPACINGS = {"sequence": 0, "streams": STREAM, "lanes": LANE, "paths": STRIDE}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("order", choices=[*SPACINGS, "spawned"])
parser.add_argument("--seed", type=int, default=2026)
parser.add_argument("--count", type=int, default=32, help="how many are interleaved")
parser.add_argument("--blocks", type=int, default=sys.maxsize, help="stop after so many blocks")
options = parser.parse_args()

count = 1 if options.order == "sequence" else options.count
root = jv.MRG32k3a.from_seed(options.seed)
if options.order == "spawned":
    children = root.spawn(count)[0]
    kin = children, children[0].spawn(count)[0], root.fold_in(np.arange(count))
    members = [kin[k % 3][k // 3] for k in range(count)]
else:
    members = [root.advance(k * SPACINGS[options.order]) for k in range(count)]
rngs = jv.MRG32k3a.from_state([rng.to_state() for rng in members])
block = jax.jit(jax.vmap(lambda rng: rng.raw(max(2**20 // count, 1))))
try:
    for _ in range(options.blocks):
        words, rngs = block(rngs)
        sys.stdout.buffer.write(np.asarray(words).T.tobytes())
except BrokenPipeError:
    # The reader has had enough. Leave at once, or Python would try to flush again.
    os._exit(0)
