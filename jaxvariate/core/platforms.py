"""How a CPU and a GPU differ. No other file names either.

Code inside `wide` asks `platform()` for the traits it needs. It is traced once for each platform
that it is lowered for, so one exported program can hold both shapes.
"""

from typing import NamedTuple

import jax


class Platform(NamedTuple):
    # Kernels must be fenced off by control flow to vectorise, and pay nothing for it. Otherwise
    # the host would wait for the device at each fence, so everything is left to fuse.
    fences: bool


CPU = Platform(fences=True)
GPU = Platform(fences=False)

# By the name that JAX lowers for. None stands for all the others.
LOWERINGS = {"cpu": CPU, None: GPU}

# `with forced(GPU):` runs that platform's code on any device, which is how the tests reach it.
forced = jax.make_user_context(None)
tracing_for = jax.make_user_context(None)


def platform() -> Platform:
    return forced.value or tracing_for.value or LOWERINGS.get(jax.default_backend(), GPU)
