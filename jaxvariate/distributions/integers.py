"""What laws on the integers share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from ..core.arguments import on_host
from ..core.derivatives import undifferentiable
from ..core.pytree import is_traced
from ..core.types import Array, DType
from .base import Method
from .univariate import PRECISE_INVERSION, Univariate

# MRG32k3a's uniforms come no nearer than exp(-REACH) to either end.
REACH = 45.1


def fixed(law: Any) -> Any:
    """The law, refusing derivatives, since its draws move in jumps."""
    return undifferentiable(law, f"a draw from {type(law).__name__} has no pathwise derivative")


def check_fits(dtype: DType, least: Array, most: Array) -> None:
    """Refuse an integer dtype that concrete bounds on the values pass."""
    if dtype.kind == "f" or is_traced((least, most)):
        return
    limits = np.iinfo(dtype)
    for end in (np.min(least, initial=0).item(), np.max(most, initial=0).item()):
        if not limits.min <= end <= limits.max:
            raise ValueError(
                f"values as far out as {end:.12g} can be drawn, which dtype {dtype} cannot hold; "
                "ask for a wider dtype or a float one"
            )


class Integers(Univariate):
    """Works in float64 whatever the dtype, which keeps rare events right with x64 off.

    Subclasses see only whole numbers in `_log_tails` and `_log_density`.
    """

    _methods: ClassVar[Mapping[str, Method]] = {"inversion": PRECISE_INVERSION}

    @property
    def _discrete(self) -> bool:
        return True

    def _reach(self) -> tuple[Array, Array]:
        """Bounds on every value that can be drawn, by operators alone."""
        raise NotImplementedError

    def _check_request(self, dtype: DType, method: str) -> None:
        check_fits(dtype, *on_host(self)._reach())

    def _guarded(self) -> Any:
        return fixed(self)

    def _log_prob(self, x: Array) -> Array:
        low, high = self._support()
        mass = jnp.where((low == high) & (x == x), 0, self._log_density(x))
        return jnp.where((x < low) | (x > high) | jnp.isinf(x) | (x > jnp.floor(x)), -jnp.inf, mass)

    def _log_tails_anywhere(self, x: Array) -> tuple[Array, Array]:
        low, high = self._support()
        log_p, log_q = self._log_tails(jnp.clip(jnp.floor(x), low, jnp.minimum(high, 1e300)))
        return (
            jnp.where(x >= high, 0, jnp.where(x < low, -jnp.inf, log_p)),
            jnp.where(x >= high, -jnp.inf, jnp.where(x < low, 0, log_q)),
        )

    def _log_tails_before(self, x: Array) -> tuple[Array, Array]:
        return self._log_tails_anywhere(jnp.ceil(x) - 1)
