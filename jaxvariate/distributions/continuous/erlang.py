"""The Erlang law."""

from ...engine.sampling.recipe import Accumulation, Recipe, step_limit
from ...extend import Array, parameter, whole
from ...tracing.types import ArrayLike
from .exponential import scale_from, scale_rule
from .gamma_family import GammaFamily, scaled_gamma
from .marsaglia_tsang import GREATEST_CONCENTRATION

_SUM_OF_EXPONENTIALS = Accumulation(
    lambda law, total, steps, source: total - source(0).log_p(),
    lambda law, total, steps: steps < law.k,
)


class Erlang(GammaFamily):
    r"""Erlang's law: the sum of k exponential variables.

    .. math:: f(x) = \frac{x^{k - 1} e^{-x / \text{scale}}}{(k - 1)! \, \text{scale}^k}

    - Support: x ≥ 0. Draws are floats.
    - SciPy: `erlang(k, scale=scale)`.
    - Method "marsaglia_tsang": rejection from a cubed normal (Marsaglia and Tsang, 2000).
    - Method "inversion": slower, and monotone in the uniform.
    - Method "convolution": adds the terms, for k up to 1e6.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        k: The number of terms, whole and from 1 to 1e15.
        rate: 1 / scale, finite and at least 0. At 0 every draw is infinite.
        scale: At least 0. Give this or `rate`; neither means 1.

    Raises:
        ValueError: For a parameter outside these limits.
        TypeError: If both `rate` and `scale` are given.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Erlang(3, rate=2)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        1.5 1.5
    """

    k: Array = parameter(whole(1, GREATEST_CONCENTRATION))
    scale: Array = parameter(scale_rule, degenerate=True)

    _methods = {
        **GammaFamily._methods,
        "convolution": Recipe(
            scaled_gamma,
            _SUM_OF_EXPONENTIALS,
            precise=True,
            limits=step_limit("k", "convolution"),
        ),
    }
    _concentration = property(lambda self: self.k)
    _scale = property(lambda self: self.scale)

    def __init__(self, k: ArrayLike, *, rate: ArrayLike = None, scale: ArrayLike = None) -> None:
        self._init(k=k, scale=scale_from(rate, scale))
