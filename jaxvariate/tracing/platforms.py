"""How a CPU and a GPU differ. No other file names either.

Code inside `in_x64` asks `platform()` for the traits it needs. It is traced once for each platform
that it is lowered for, so one exported program can hold both shapes.
"""

import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax

T = TypeVar("T")


class Platform(NamedTuple):
    # Fusions must be fenced off by control flow to vectorise. Otherwise they are left to fuse.
    fences: bool
    # A branch, or a turn of a loop, costs next to nothing. Otherwise the host waits for the device.
    cheap_control: bool
    # Float64 is as quick as anything. Otherwise it may be 64 times slower than float32.
    cheap_float64: bool
    # Arithmetic reads a subnormal number as 0, and never gives one.
    flushes: bool
    # Up to `one_piece` values are made at once, and more in chunks of `chunk`.
    one_piece: int
    chunk: int
    # Among how many devices XLA splits the arrays as it sees fit, as on a mesh with Auto axes. With
    # more than one, no code may gather along an axis that could be split.
    devices: int = 1
    # The code becomes one thread of a kernel, which works through its arrays in turn.
    in_thread: bool = False
    # It launches kernels of ours.
    has_kernels: bool = False


# Its chunks stay near the cache.
CPU = Platform(
    fences=True, cheap_control=True, cheap_float64=True, flushes=True, one_piece=2**22, chunk=2**20
)
# Its chunks only bound the working memory, which is a few dozen bytes for each value.
GPU = Platform(
    fences=False,
    cheap_control=False,
    cheap_float64=False,
    flushes=False,
    one_piece=2**26,
    chunk=2**26,
)

CUDA = GPU._replace(has_kernels=True)
# A thread branches and loops for next to nothing, and should still keep out of float64.
THREAD = GPU._replace(cheap_control=True, in_thread=True)

# The platform that runs our kernels, and one for which JAX lowers with no calls of libraries.
KERNELS_FOR, WITHOUT_LIBRARIES = "cuda", "tpu"
HAS_THE_CUDA_EXTRA = importlib.util.find_spec("cuda") is not None
# By the name that JAX lowers for. None stands for all the others.
LOWERINGS = {"cpu": CPU, None: GPU}

# `with forced(GPU):` runs that platform's code on any device, which is how the tests reach it.
forced = jax.make_user_context(None)
tracing_for = jax.make_user_context(None)


def platform() -> Platform:
    return forced.value or tracing_for.value or LOWERINGS.get(jax.default_backend(), GPU)


def by_platform(on_a_cpu: Callable[..., T], elsewhere: Callable[..., T], *args: Any) -> T:
    """One of two functions, which is chosen when the program is lowered."""
    if forced.value:
        # The other stays in the trace, where `jit` looks for the devices of any mesh.
        chosen, other = (on_a_cpu, elsewhere)[:: 1 if forced.value.cheap_control else -1]
        return jax.lax.platform_dependent(*args, tpu=other, default=chosen)
    return jax.lax.platform_dependent(*args, cpu=on_a_cpu, default=elsewhere)


def attached_cards() -> list[Any]:
    """This process's GPUs. A program may be lowered for one where there is none."""
    return list(jax.local_devices()) if jax.default_backend() == "gpu" else []


def room_on_a_card() -> int:
    """The bytes that one batch of work may take: an eighth of JAX's pool, or 2 GiB with no card."""
    limits = [(card.memory_stats() or {}).get("bytes_limit") for card in attached_cards()]
    return int(min((x // 8 for x in limits if x), default=2**31))


# A draw of up to this many values is one piece everywhere.
ONE_PIECE = min(target.one_piece for target in LOWERINGS.values())
