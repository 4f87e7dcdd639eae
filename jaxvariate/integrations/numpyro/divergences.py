"""Tells NumPyro's `kl_divergence` of our closed forms, which mean-field guides use."""

from collections.abc import Callable
from typing import Any

from numpyro import distributions

from ...distributions.bases.kl_divergence import kl_divergence
from ...distributions.continuous.beta import Beta
from ...distributions.continuous.gamma import Gamma
from ...distributions.continuous.normal import Normal
from ...distributions.multivariate.dirichlet import Dirichlet
from ...distributions.multivariate.multivariate_normal import MultivariateNormal
from ...tracing.types import Array

# NumPyro's own families that may stand on the other side.
_TRANSLATIONS: dict[type, Callable[[Any], Any]] = {
    distributions.Normal: lambda x: Normal(x.loc, x.scale),
    distributions.Gamma: lambda x: Gamma(x.concentration, rate=x.rate),
    distributions.Beta: lambda x: Beta(x.concentration1, x.concentration0),
    distributions.Dirichlet: lambda x: Dirichlet(x.concentration),
    distributions.MultivariateNormal: lambda x: MultivariateNormal(x.loc, factor=x.scale_tril),
}


def register_divergences(ours: type) -> None:
    """`ours` is the class that wraps our laws."""

    def law_of(x: Any) -> Any:
        if isinstance(x, ours):
            return vars(x)["law"]
        # A subclass may have changed the law.
        return _TRANSLATIONS.get(type(x), lambda _: None)(x)

    def divergence(p: Any, q: Any) -> Array:
        try:
            return kl_divergence(law_of(p), law_of(q))
        except (TypeError, ValueError) as error:  # NumPyro then estimates it from the draws.
            raise NotImplementedError(str(error)) from None

    for other in (ours, *_TRANSLATIONS):
        distributions.kl.kl_divergence.add((ours, other), divergence)
        distributions.kl.kl_divergence.add((other, ours), divergence)
