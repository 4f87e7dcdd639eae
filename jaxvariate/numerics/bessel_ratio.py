"""The ratio of two modified Bessel functions of neighbouring order, at a fixed cost."""

from ..tracing.types import Array, Numeric
from .elementary import by_width


def _perron_rest(k: Array, s: Array) -> Array:
    """T in I(k/2; s) / I(k/2 - 1; s) = s / (k + s - T), for k >= 2.

    Perron's continued fraction converges quickly for all k and s (Gautschi and Slavik, 1978).
    """
    rest: Numeric = 0.0
    for j in range(by_width(s, 18, 44), 0, -1):
        rest = (k + (2 * j - 1)) * s / ((k + j) + 2 * s - rest)
    return rest


def bessel_ratio_over_argument(k: Array, s: Array) -> Array:
    """I(k/2; s) / (s I(k/2 - 1; s)) for k >= 0. At s = 0 it is 1 / k."""
    # One step of Gauss's fraction comes first, since Perron's cancels where k and s are small.
    return 1 / (k + s * (s / (k + 2 + s - _perron_rest(k + 2, s))))


def bessel_ratio_lack(k: Numeric, s: Array) -> Array:
    """1 - I(k/2; s) / I(k/2 - 1; s) for k >= 2, precise however large s is."""
    rest = k - _perron_rest(k, s)
    return rest / (rest + s)
