"""Whether a study's results fit in memory. XLA aborts the process on an allocation that fails."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.sharding import Mesh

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


def _room_on_device(mesh: Mesh | None) -> float:
    """The least on any of the study's devices. A CPU reports no limit, and has the host's."""
    default = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    default = jax.local_devices(backend=default)[0] if isinstance(default, str) else default
    reports = [x.memory_stats() or {} for x in (mesh.local_devices if mesh else [default])]
    return min(
        x["bytes_limit"] - x.get("bytes_in_use", 0) if "bytes_limit" in x else _room()
        for x in reports
    )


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


def check_room(
    needed: int, subject: str, advice: str, on_device: bool, mesh: Mesh | None = None
) -> None:
    """Raise unless so many bytes fit. The `subject` ends in its verb."""
    if needed <= 2**27:
        return
    place, room = ("device memory", _room_on_device(mesh)) if on_device else ("memory", _room())
    if needed > room:
        raise ValueError(
            f"{subject} {needed / 1e9:.3g} GB of {place}, and there is room for "
            f"{room / 1e9:.3g} GB; {advice}"
        )


def check_room_to_keep(size: int, n: int, mesh: Mesh | None) -> None:
    """Raise unless n results of `size` bytes fit. They are held twice while batches are joined.

    Under tracing they stay on the devices, each of which has all. Otherwise they go to the host.
    """
    advice = f"for {n} replications use quantiles=True, whose memory is fixed"
    check_room(2 * n * size, "keep=True needs", advice, not outside_tracing(), mesh)
