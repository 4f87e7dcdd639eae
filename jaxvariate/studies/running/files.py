"""Write a file safely: whole or not at all, through symbolic links, and by one run at a time."""

import contextlib
import os
import secrets
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

# The locks that this process holds.
_held: dict[Path, object] = {}


def replace_atomically(path: Path, write: Callable[[IO[bytes]], None]) -> None:
    """A kill or a power cut at any moment leaves the old file or the new one."""
    target = path.resolve()
    part = target.with_name(f"{target.name}.{secrets.token_hex(4)}.part")
    try:
        with open(part, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                part.chmod(stat.S_IMODE(target.stat().st_mode))
            write(file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(part, target)
    finally:
        part.unlink(missing_ok=True)
    # Windows and some network file systems cannot sync a directory.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def sole_writer(path: Any) -> Iterator[None]:
    """Hold a lock beside the file. The system releases it if the process dies."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the checkpoint's folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):  # A finished study can still be read.
        yield
        return
    lock = target.with_name(target.name + ".lock")
    taken = RuntimeError(f"another live run is writing the checkpoint {path}; use another path")
    # The system's lock belongs to a whole process, and closing any handle would release it.
    if _held.setdefault(lock, own := object()) is not own:
        raise taken
    try:
        while True:
            with open(lock, "ab") as file:
                if not _locked(file):
                    raise taken
                # The last holder may have removed the file between our opening and locking it.
                if not (lock.exists() and os.path.samestat(os.fstat(file.fileno()), lock.stat())):
                    continue
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):
                        lock.unlink()
                return
    finally:
        del _held[lock]


def _locked(file: IO[bytes]) -> bool:
    """Lock the file, or return False if another holds it. With no locks it counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike `flock`, this is not kept alive by a forked child.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True
