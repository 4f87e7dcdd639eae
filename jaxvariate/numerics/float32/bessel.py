"""The von Mises law's normalising constant. JAX's Bessel functions lose its slope's digits."""

from ...tracing.types import Array
from ..elementary import polynomial
from .logs import log_over

# In (kappa - 3) / (kappa + 3), from tools/fit_float32.py.
# fmt: off
_LOG_TOTAL = (
    1.11633187, -0.390087634, 0.378128659, -0.249840363, -0.110998944, 0.376514285, -0.0546628236,
    -0.394792061, 0.08681648, 0.371910138, -0.0256943119, -0.287205923, -0.0550828476, 0.161597686,
    0.0763508466, -0.0567084423, -0.0415971712, 0.0091430552, 0.00881606867,
)
_VARIANCE = (
    0.760058706, -0.634201265, 0.62169029, 0.298323595, -1.65157233, 0.69578569, 2.34611019,
    -1.46571165, -2.83989123, 1.35342024, 2.87358907, -0.134387067, -2.15873589, -1.40380198,
    1.0034801, 2.02007324, -0.164198332, -1.43942214, -0.0681564086, 0.549587105, 0.0276258645,
    -0.0896657946,
)
# fmt: on


def log_circle_total(kappa: Array) -> Array:
    """The log of the integral of exp(kappa (cos t - 1)) around the circle."""
    return polynomial(_LOG_TOTAL, 1 - 6 / (kappa + 3)) - 0.5 * log_over(kappa + 1)


def circular_variance(kappa: Array) -> Array:
    """1 - I1(kappa) / I0(kappa), which is minus the slope of `log_circle_total`."""
    return polynomial(_VARIANCE, 1 - 6 / (kappa + 3)) / (kappa + 1)
