"""All that a new law imports. The names and hooks here are stable; see :doc:`/new-laws`.

A law derives from `Univariate`, `Discrete`, `Multivariate` or `DiscreteMultivariate`, declares its
arguments with `parameter` and `setting`, and defines those of these hooks that it can:

- `_support()`: `(low, high)`, for a univariate law.
- `_quantile(u)`: the value at a `Probability`, for a univariate law.
- `_log_tails(x)`: `(log cdf, log sf)`, for a univariate law.
- `_log_density(x)`: the log of the density or mass.
- `_mean()`, `_variance()`, `_entropy()`: closed forms.
- `_divergence(other)`: the Kullback-Leibler divergence from another law of its class.
- `_methods`: the ways to draw, by name, the default first.
- `event_shape`: the shape of one value, as a property.
- `_rules()`: yields a `Rule` for each condition that joins several parameters.
- `_canonical()`: the law with its parameters sorted or normalised, made by `_replace`.
- `_reach()`: bounds on a discrete law's draws, so that a small dtype is refused at once.
- `_openings()`: the outcomes that open as a parameter leaves an edge, for the score function.

Two names are neither classes nor functions. `Array` is an annotation that lets numbers and lists
pass a type checker. `INVERSION` is the method whose value is `_quantile` of one float64 uniform:

    >>> import jaxvariate as jv
    >>> from jaxvariate import extend
    >>> class Ramp(extend.Univariate):
    ...     _methods = {"inversion": extend.INVERSION}
    ...     def _quantile(self, u):
    ...         return u.p**0.5
    >>> print(Ramp().sample(jv.Replay([0.25]))[0])
    0.5
"""

from ..distributions.bases.discrete import Discrete
from ..distributions.bases.multivariate import DiscreteMultivariate, Multivariate
from ..distributions.bases.sampling import by_rejection, from_draws, from_uniforms
from ..distributions.bases.univariate import INVERSION, Univariate
from ..engine.laws.declarations import parameter, setting
from ..engine.rules import Rule, finite, non_negative, positive, whole, within
from ..numerics.elementary import log1mexp
from ..numerics.probability import Probability
from ..tracing.types import Numeric as Array
from .checks import check_law

__all__ = [
    "INVERSION",
    "Array",
    "Discrete",
    "DiscreteMultivariate",
    "Multivariate",
    "Probability",
    "Rule",
    "Univariate",
    "by_rejection",
    "check_law",
    "finite",
    "from_draws",
    "from_uniforms",
    "log1mexp",
    "non_negative",
    "parameter",
    "positive",
    "setting",
    "whole",
    "within",
]
