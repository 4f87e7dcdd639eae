"""Whether a study's results fit in memory. XLA aborts the process on an allocation that fails."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from ...tracing.extension.scope import outside_tracing

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroup_files() -> Iterator[Path]:
    """The limits of this process's own group and of all above it, in either version."""
    groups = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        groups += _OWN_GROUPS.read_text().splitlines()
    for _, controllers, own in (line.split(":", 2) for line in groups):
        for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
            if not controllers:
                yield _GROUPS / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / group / "memory.limit_in_bytes"


def _room_on_device() -> float:
    """A CPU reports no limit of its own."""
    stats = jax.local_devices()[0].memory_stats() or {}
    return float(stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0))


def _room() -> float:
    """The memory that can be used, in bytes: the least of the limits that this system shows."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _cgroup_files():
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    with contextlib.suppress(ImportError):
        import resource

        caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        used = 0
        with contextlib.suppress(OSError):
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limits += [cap - share for cap, share in zip(caps, (used, 0), strict=True) if cap > 0]
    return min(limits)


def bytes_of(result: Any) -> int:
    return sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(result))


def check_room_to_keep(size: int, n: int) -> None:
    """Raise unless n results of `size` bytes fit. They are held twice while batches are joined.

    Under tracing they stay on the device, and otherwise each few batches go to the host.
    """
    if (needed := 2 * n * size) <= 2**27:
        return
    rooms = {"memory": _room()} | (
        {} if outside_tracing() else {"device memory": _room_on_device()}
    )
    for place, room in rooms.items():
        if needed > room:
            raise ValueError(
                f"keep=True needs {needed / 1e9:.3g} GB of {place} for {n} replications, and there "
                f"is room for {room / 1e9:.3g} GB; use quantiles=True, whose memory is fixed"
            )
