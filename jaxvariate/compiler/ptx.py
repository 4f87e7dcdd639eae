"""Compile a kernel with NVRTC, and launch it from inside a JAX program."""

import functools
import re
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ..tracing.platforms import attached_cards
from ..tracing.types import Array
from .graph import Refusal

NAME, BLOCK = "jaxvariate", 128
# XLA's own name for a call of PTX. It is not among the stable ones that `jax.export` allows.
_TARGET = "__gpu$xla.gpu.ptx"
_OPTIONS = (
    # The oldest that CUDA 13 serves. The driver compiles PTX again for its own card.
    b"--gpu-architecture=compute_75",
    # Float32 division and roots as XLA has them on a GPU, and subnormal numbers as on a CPU.
    *(b"--prec-div=false", b"--prec-sqrt=false", b"--ftz=true"),
    b"--disable-warnings",
)
_PROBE = (
    f'extern "C" __global__ void {NAME}(int* x, int* y) {{ y[threadIdx.x] = -x[threadIdx.x]; }}'
)


@functools.lru_cache(maxsize=64)
def to_ptx(source: str, options: tuple[bytes, ...] = _OPTIONS) -> str:
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    part = "ProgramLog" if int(status) else "PTX"
    room = b" " * getattr(nvrtc, f"nvrtcGet{part}Size")(program)[1]
    getattr(nvrtc, f"nvrtcGet{part}")(program, room)
    nvrtc.nvrtcDestroyProgram(program)
    written = room.decode().rstrip("\0")
    if int(status):
        raise RuntimeError(f"NVRTC could not compile a kernel: {written:.2000}")
    # A driver refuses a version newer than its own, and pip may install a newer NVRTC than that.
    return re.sub(r"(\.version \d+)\.\d+", r"\1.0", written, count=1)


def check(source: str) -> None:
    """Refuse a source that does not compile. That is a fault of ours, so the user is told."""
    try:
        to_ptx(source)
    except RuntimeError as error:
        message = f"jaxvariate runs a model under vmap, since {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        raise Refusal(str(error)) from None


def launched(
    source: str, threads: int, results: Sequence[Any], arrays: Sequence[Array]
) -> list[Array]:
    """The results of a kernel that takes pointers to the arrays, and then to those results."""
    return launched_as_ptx(to_ptx(source), threads, results, arrays)


def launched_as_ptx(
    ptx: str, threads: int, results: Sequence[Any], arrays: Sequence[Array]
) -> list[Array]:
    sizes = {"grid_x": threads // BLOCK, "block_x": BLOCK, "shared_mem_bytes": 0}
    sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
    settings = {name: np.int32(size) for name, size in sizes.items()}
    call = jax.ffi.ffi_call(_TARGET, list(results))
    return list(call(*arrays, name=NAME, kernel_type="ptx", kernel_data=ptx, **settings))


def _try_a_kernel(card: Any) -> None:
    given = np.arange(BLOCK, dtype=np.int32)
    result = jax.ShapeDtypeStruct(given.shape, given.dtype)
    negated = jax.jit(lambda x: launched(_PROBE, BLOCK, [result], [x]))
    (found,) = negated(jax.device_put(given, card))
    if not np.array_equal(found, -given):
        raise RuntimeError("a trial kernel gave wrong values")


@functools.lru_cache(maxsize=1)
def can_launch() -> bool:
    """Whether a trial kernel compiles, and runs on any card here. If not, it warns, once."""
    try:
        to_ptx(_PROBE)
        for card in attached_cards()[:1]:
            # A new thread is outside the caller's trace and mesh.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(_try_a_kernel, card).result()
    except (ImportError, RuntimeError) as error:
        warnings.warn(
            f"jaxvariate cannot launch its own GPU kernels here ({error!s:.300}), so models run "
            "under vmap, with the same values and up to a hundred times slower. Install its "
            "'cuda' extra, and use a driver that supports CUDA 13",
            RuntimeWarning,
            stacklevel=1,
        )
        return False
    return True
