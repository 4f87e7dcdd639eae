"""A thread's buffers, each of which is used again once nothing reads it."""

import contextlib
from collections.abc import Collection, Iterable, Iterator

from ..tracing.types import DType
from .arrays import Buffer, Elements


class Memory:
    def __init__(self, small: int) -> None:
        self._small = small
        self.buffers: list[Buffer] = []
        # Collections of arrays that are still to be read. They may change while they are here.
        self._live: list[Collection[Elements]] = []
        # Buffers that results are going to be written to.
        self._reserved: list[Buffer] = []

    @contextlib.contextmanager
    def holding(self, arrays: Collection[Elements]) -> Iterator[None]:
        self._live.append(arrays)
        yield
        self._live.pop()

    @contextlib.contextmanager
    def reserving(self) -> Iterator[None]:
        """Whatever is `reserved` meanwhile is released at the end."""
        count = len(self._reserved)
        yield
        del self._reserved[count:]

    def _being_read(self) -> set[Buffer]:
        return {buffer for arrays in self._live for x in arrays for buffer in x.buffers}

    def can_overwrite(self, array: Elements, others: Iterable[Elements]) -> bool:
        """Whether it has a buffer of this thread's that neither the others nor later steps read."""
        return (
            array.home in self.buffers
            and array.home not in self._being_read()
            and not any(array.home in x.buffers for x in others)
        )

    def reserve(self, buffer: Buffer) -> Buffer:
        self._reserved.append(buffer)
        return buffer

    def reserved(self, dtype: DType, size: int, apart_from: Iterable[Elements]) -> Buffer:
        """A free buffer, which those arrays do not read either."""
        taken = self._being_read().union(self._reserved, *(x.buffers for x in apart_from))
        # A small one that has a single use can be kept in registers.
        free = [x for x in self.buffers if x.dtype == dtype and x not in taken]
        if not (free := [x for x in free if min(x.size, size) > self._small]):
            self.buffers.append(Buffer(f"buffer{len(self.buffers)}", dtype, max(size, 1)))
            return self.reserve(self.buffers[-1])
        buffer = min(free, key=lambda x: (x.size < size, abs(x.size - size)))
        buffer.size = max(buffer.size, size)
        return self.reserve(buffer)
