"""Laws on vectors and matrices."""

from ...tracing.types import Shape
from .distribution import Distribution


class Multivariate(Distribution):
    """The base of a continuous law whose value is an array. See :doc:`/new-laws` for the hooks.

    Its formulas see the event on the last axes. `from_draws` gives it a way to draw.

    Example:
        >>> import jax, jaxvariate as jv
        >>> from jaxvariate import extend
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> class Cloud(extend.Multivariate):
        ...     centre: jax.Array = extend.parameter(extend.finite, ndim=1)
        ...     _methods = {"sum": extend.from_draws(lambda law, draw: draw(jv.Normal(law.centre)))}
        >>> Cloud([0, 5]).sample(rng, 3)[0].shape
        (3, 2)
    """

    @property
    def event_shape(self) -> Shape:
        """The shape of one value; by default, that of the first parameter that is not a number."""
        for name, ndim in self._axes.items():
            if ndim and name in self._children:
                return vars(self)[name].shape[-ndim:]
        raise self._lacks("event_shape")


class DiscreteMultivariate(Multivariate):
    """The base of a law on arrays of integers. It is otherwise like `extend.Multivariate`.

    Example:
        >>> import jax, jaxvariate as jv
        >>> from jaxvariate import extend
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> class Tally(extend.DiscreteMultivariate):
        ...     rates: jax.Array = extend.parameter(extend.non_negative, ndim=1)
        ...     def counts(self, draw):
        ...         return draw(jv.Poisson(self.rates))
        ...     _methods = {"each": extend.from_draws(counts)}
        >>> Tally([0, 100]).sample(rng)[0].tolist()
        [0, 104]
    """

    _discrete = True
