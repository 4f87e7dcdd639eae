"""The ability to keep tables that are derived from the parameters."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from jax import lax

from ...tracing.concrete import namespace, on_device, on_host
from ...tracing.extension.x64 import in_x64
from .parameters import Parameters


class Tabulated(Parameters):
    """Declare the tables with `table()`, and return them from `_build_tables`.

    A law built from concrete values builds them once, on the host, unless that would call a user's
    function. They are not leaves, so a law that has crossed one of JAX's boundaries builds them
    again, on the device, when used.
    """

    @abstractmethod
    def _build_tables(self) -> dict[str, Any]:
        """The tables, from NumPy parameters or from JAX ones in 64-bit mode.

        None is a 64-bit array.
        """

    def _with_tables_if_concrete(self) -> Self:
        if namespace(self) is not np or self._needs_mapping or self._traces():
            return self
        on_the_host = on_host(self)
        return self._replace(**on_device(on_the_host._build_tables()))

    def _with_tables(self) -> Self:
        law = super()._with_tables()
        if getattr(law, self._tables[0]) is not None:
            return law
        return law._replace(**in_x64(lambda law: law._build_tables(), lax.stop_gradient(law)))
