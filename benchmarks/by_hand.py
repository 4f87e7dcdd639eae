"""Compile and launch the kernels of by_hand.cu. They need cuRAND's headers."""

from pathlib import Path

import jax
import numpy as np
import nvidia

from jaxvariate.compiler import ptx

GENERATORS = {"Philox": "curandStatePhilox4_32_10_t", "MRG32k3a": "curandStateMRG32k3a"}


def ptx_of(generator, program=None):
    """Of a program, or of the seeding. Division and roots are IEEE's, as nvcc has them."""
    headers = ("curand_kernel.h", "cuda_runtime.h", "nv/target")
    found = {(x, path) for root in nvidia.__path__ for x in headers for path in Path(root).rglob(x)}
    options = sorted({f"-I{str(path).removesuffix(x)}" for x, path in found})
    options += ["--gpu-architecture=compute_75", f"-DGENERATOR={GENERATORS[generator]}"]
    options += [f"-DPROGRAM={program.__name__}"] if program else []
    source = Path(__file__).with_suffix(".cu").read_text()
    return ptx.to_ptx(source, tuple(x.encode() for x in options))


def seeded(generator, count):
    """So many states, rounded up to whole blocks."""
    count = -(-count // ptx.BLOCK) * ptx.BLOCK
    room = jax.ShapeDtypeStruct((count, 128), np.uint8)
    return ptx.launched_as_ptx(ptx_of(generator), count, [room], [])[0]


def results(generator, program, states, parameters):
    room = jax.ShapeDtypeStruct((len(states),), np.float32)
    code = ptx_of(generator, program)
    return ptx.launched_as_ptx(code, len(states), [room], [states, parameters])[0]
