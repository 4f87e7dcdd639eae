"""Conditions on parameters, which raise on concrete values and mark traced ones.

This file stays outside the engine's rooms, because an early manual's example imports from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..inputs.arguments import require
from ..tracing.types import Numeric


class Rule(NamedTuple):
    """A condition on a parameter, written with operators so that it serves NumPy and JAX alike.

    Args:
        name: The parameter, as the error message calls it.
        value: Its array.
        ok: Where the condition holds.
        allowed: What completes "name must be".
        nearest: Gives the nearest value that keeps the rule, for dtypes that cannot carry a mark.
        ndim: How many trailing axes of `ok` belong to one member of the batch.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import extend
        >>> x = np.array([1, 2])
        >>> extend.Rule("size", x, x % 2 == 1, "odd").kept.tolist()
        [True, False]
    """

    name: str
    value: Numeric
    ok: Numeric
    allowed: str
    nearest: Callable[[], Numeric] | None = None
    ndim: int = 0

    @property
    def kept(self) -> Numeric:
        """Which members keep the rule."""
        return self.ok.all(tuple(range(-self.ndim, 0))) if self.ndim else self.ok

    def enforce(self) -> None:
        """Raise if a concrete value breaks it."""
        require(self.name, self.value, self.ok, self.allowed)


# Makes a rule from a parameter's name and its array.
Check = Callable[[str, Numeric], Rule]


def clipped(x: Numeric, low: float, high: float) -> Numeric:
    """x within the bounds, in its own dtype. NaN counts as too low."""
    if x.dtype.kind != "f":
        limits = np.iinfo(x.dtype)
        low, high = max(int(low), limits.min), min(int(high), limits.max)
    least, most = np.array([low, high], x.dtype)
    return jnp.where(x > least, jnp.minimum(x, most), least)


def _below_infinity(x: Numeric) -> Numeric:
    # Beside another comparison, LLVM turns one with infinity into several steps on the bits.
    real = jnp.issubdtype(jnp.result_type(x), jnp.floating) and hasattr(x, "dtype")
    return x <= jnp.finfo(x.dtype).max if real else x < np.inf


def finite(name: str, x: Numeric) -> Rule:
    """The rule for any finite number.

    Args:
        name: The parameter's name.
        x: Its array.

    Returns:
        An `extend.Rule`. Pass the function itself to `extend.parameter`.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import extend
        >>> extend.finite("x", np.array([-1, 0, 1, np.inf])).kept.tolist()
        [True, True, True, False]
    """
    return Rule(name, x, abs(x) < np.inf, "finite")


def non_negative(name: str, x: Numeric) -> Rule:
    """The rule for a finite number that is 0 or more.

    Args:
        name: The parameter's name.
        x: Its array.

    Returns:
        An `extend.Rule`. Pass the function itself to `extend.parameter`.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import extend
        >>> extend.non_negative("x", np.array([-1, 0, 1, np.inf])).kept.tolist()
        [False, True, True, False]
    """
    return Rule(name, x, (x >= 0) & _below_infinity(x), "finite and non-negative")


def positive(name: str, x: Numeric) -> Rule:
    """The rule for a finite number above 0. A subnormal one counts as 0.

    Args:
        name: The parameter's name.
        x: Its array.

    Returns:
        An `extend.Rule`. Pass the function itself to `extend.parameter`.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import extend
        >>> extend.positive("x", np.array([-1, 0, 1, np.inf])).kept.tolist()
        [False, False, True, False]
    """
    return Rule(name, x, (x >= np.finfo(x.dtype).tiny) & _below_infinity(x), "finite and positive")


def within(low: float, high: float) -> Check:
    """The rule for a number in a range.

    Args:
        low: The least that is allowed.
        high: The greatest.

    Returns:
        A function for `extend.parameter`.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import extend
        >>> extend.within(0, 1)("x", np.array([0, 0.5, 2])).kept.tolist()
        [True, True, False]
    """
    allowed = f"from {low:g} to {high:g}"
    return lambda name, x: Rule(
        name, x, (x >= low) & (x <= high), allowed, lambda: clipped(x, low, high)
    )


def whole(low: float, high: float) -> Check:
    """The rule for a whole number in a range.

    Args:
        low: The least that is allowed.
        high: The greatest.

    Returns:
        A function for `extend.parameter`.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import extend
        >>> extend.whole(0, 1)("x", np.array([0, 0.5, 2])).kept.tolist()
        [True, False, False]
    """
    allowed = f"a whole number from {low:g} to {high:g}"

    def check(name: str, x: Numeric) -> Rule:
        ok = (x >= low) & (x <= high) & (x % 1 == 0)
        return Rule(name, x, ok, allowed, lambda: jnp.round(clipped(x, low, high)))

    return check


def a_number(name: str, x: Numeric) -> Rule:
    """The rule that a value is anything but NaN."""
    return Rule(name, x, x == x, "a number")
