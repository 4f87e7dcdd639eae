"""The values of a discrete law, for NumPyro to sum over."""

import numpy as np

from ...distributions.bases.finite import Finite
from ...distributions.bases.univariate import Univariate
from ...distributions.derived.mixture import Mixture
from ...distributions.derived.truncated import Truncated
from ...distributions.discrete.bernoulli import Bernoulli
from ...distributions.discrete.beta_binomial import BetaBinomial
from ...distributions.discrete.binomial import Binomial
from ...distributions.discrete.categorical import Categorical
from ...distributions.discrete.zipfian import Zipfian
from ...tracing.concrete import is_traced
from ...tracing.extension.scope import eagerly
from ...tracing.types import Numeric

_MOST_VALUES = 2**20


def values_of(law: Univariate, from_zero: bool) -> Numeric | None:
    """All that any member can draw, in order; None if they are not few or are not known yet.

    With `from_zero`, they are the whole numbers from 0 to the greatest, if they lie among those.
    """
    values = _values(law) if law._discrete and not law.event_shape else None
    if values is None or not from_zero:
        return values
    return _between(0, values[-1]) if (values >= 0).all() and (values % 1 == 0).all() else None


def _between(low: Numeric, high: Numeric) -> Numeric | None:
    if is_traced((low, high)):
        return None
    low, high = np.ceil(np.min(np.asarray(low, float))), np.floor(np.max(np.asarray(high, float)))
    return np.arange(int(low), int(high) + 1) if high - low < _MOST_VALUES else None


def _values(law: Univariate) -> Numeric | None:
    # The first few need only their sizes, so their other parameters may be traced.
    if isinstance(law, Bernoulli):
        return _between(0, 1)
    if isinstance(law, Binomial | BetaBinomial | Zipfian):
        return _between(int(isinstance(law, Zipfian)), law.n)
    if isinstance(law, Categorical) and law.values is None:
        return _between(0, law._given.shape[-1] - 1)
    if isinstance(law, Finite):
        return None if is_traced(law._points) else np.unique(law._points)
    if isinstance(law, Mixture):
        parts: list[Numeric] = list(map(_values, law._members))
        return None if any(x is None for x in parts) else np.unique(np.concatenate(parts))
    if isinstance(law, Truncated) and not is_traced((law.low, law.high)):
        if (values := _values(law.dist)) is not None:
            return values[(values >= np.min(law.low)) & (values <= np.max(law.high))]
        if is_traced(law) and law._dtype(None).kind != "f":
            return _between(np.where(law.low > -np.inf, law.low, _least(law.dist)), law.high)
    if is_traced(law) or law._working()._dtype(None).kind == "f":
        return None
    with eagerly():
        return _between(*law.support())


def _least(law: Univariate) -> Numeric:
    """The lower end of a traced law, which is known only if it is a constant."""
    low = law._working()._support()[0]
    return -np.inf if is_traced(low) else low
