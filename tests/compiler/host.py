"""Run our kernels with no card: the very source goes through the host's C++ compiler."""

import contextlib
import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from jaxvariate.compiler import ptx
from jaxvariate.compiler.threads import in_threads
from jaxvariate.tracing.compiling import forget_programs
from jaxvariate.tracing.platforms import CUDA, forced

# Undefined behaviour, or an index outside a local array, stops the process.
FLAGS = ["-std=c++20", "-O0", "-shared", "-fPIC", "-w", "-fsanitize=undefined,float-cast-overflow"]
FLAGS += ["-fsanitize-undefined-trap-on-error", "-include", Path(__file__).with_name("host.h")]
LAUNCH = f"""
static thread_local void** given;
extern "C" void launch(unsigned blocks, void** arrays) {{
  given = arrays;
  job = [] {{ call({ptx.NAME}, given); }};
  for (blockIdx.x = blocks; blockIdx.x--;) run_block({ptx.BLOCK});
}}
"""
# Each result starts out as this byte, and has a margin of it that must be left alone.
UNWRITTEN, MARGIN = 0xA5, 256
SOURCES = []


@functools.lru_cache(maxsize=32)
def built(source):
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "kernel.so"
        command = ["g++", *FLAGS, "-x", "c++", "-", "-o", library]
        done = subprocess.run(command, input=source + LAUNCH, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr[:4000]
        return ctypes.CDLL(str(library))


def to_bytes(x):
    """With x64 off, a callback would narrow a 64-bit array."""
    x = jnp.ravel(x)
    return (jnp.stack([x.real, x.imag], -1).ravel() if x.dtype.kind == "c" else x).view(np.uint8)


def launched(source, threads, results, arrays):
    SOURCES.append(source)
    library, sizes = built(source), [x.size * x.dtype.itemsize for x in results]

    def run(*given):
        found = [np.full(size + MARGIN, UNWRITTEN, np.uint8) for size in sizes]
        memory = [np.array(x) for x in given] + found
        pointers = (ctypes.c_void_p * len(memory))(*(x.ctypes.data for x in memory))
        library.launch(threads // ptx.BLOCK, pointers)
        assert all((x[-MARGIN:] == UNWRITTEN).all() for x in found)
        return [x[:-MARGIN] for x in found]

    types = [jax.ShapeDtypeStruct((size,), np.uint8) for size in sizes]
    found = jax.pure_callback(run, types, *map(to_bytes, arrays))
    return [x.view(like.dtype).reshape(like.shape) for x, like in zip(found, results, strict=True)]


@contextlib.contextmanager
def as_a_card():
    """Lowers as for an NVIDIA card, and gives the list of the sources that are launched."""
    SOURCES.clear()
    forget_programs(lambda trace: True)
    with (
        mock.patch.multiple(ptx, launched=launched, check=built, can_launch=lambda: True),
        forced(CUDA),
    ):
        yield SOURCES


def in_a_kernel(function, mapped, shared=()):
    """`vmap(function, (0, None))`, with no fallback."""
    with as_a_card():
        return jax.block_until_ready(jax.jit(lambda *x: in_threads(function, *x))(mapped, shared))


def agree(found, wanted, tolerance=None):
    """Equal trees, but for the rounding of floats, relative to a value plus a typical one."""
    assert jax.tree.structure(found) == jax.tree.structure(wanted)
    for x, y in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        assert (x.shape, x.dtype) == (y.shape, y.dtype)
        if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
            x, y = jax.random.key_data(x), jax.random.key_data(y)
        if x.dtype.kind == "f":
            rounding = tolerance or {4: 3e-5, 8: 1e-11}[x.dtype.itemsize]
            sizes = np.abs(y)[np.isfinite(y)]
            np.testing.assert_allclose(
                x, y, rounding, rounding * (np.median(sizes) if sizes.size else 0)
            )
        else:
            np.testing.assert_array_equal(x, y)
