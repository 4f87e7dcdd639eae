"""The log likelihood of a law's own draws, for the gradient estimators that weight by it."""

from typing import TYPE_CHECKING, Any

from ...generators.keys import RngLike
from ...inputs.functions import KINK_ADVICE, TracedFunction
from ...tracing.compiling import always_compiled
from ...tracing.derivatives import undifferentiable
from ...tracing.extension.scope import standard_promotion
from ...tracing.types import Array
from ..laws.law import Law
from ..laws.parameters import Parameters
from ..sampling.placement import evaluate_anywhere
from ..sampling.requests import Request

if TYPE_CHECKING:
    from ...distributions.bases.distribution import Distribution


def log_likelihood(
    law: Law, rng: RngLike, request: Request, draws: Array, normalised: bool = True
) -> Array:
    """The log likelihood of each draw that the request made from `rng`, with the draws held
    fixed."""
    if request.method.log_density:  # They may have been rounded onto a pole.
        return request.log_likelihoods(law, rng)
    return _of_values(law, draws, normalised)


@always_compiled(2)
def _of_values(law: Law, draws: Array, normalised: bool) -> Array:
    def of_member(law: "Distribution", draws: Array) -> Array:
        law = law._with_tables()._with_derivative_guards("_log_prob")
        return (
            law.log_prob(draws)
            if normalised and not law._normalised
            else law._log_likelihood(draws)
        )

    return evaluate_anywhere(of_member, law, draws, event_ndim=len(law.event_shape))


@standard_promotion
def with_fixed_support(law: Parameters, advice: str) -> Any:
    """The law, refusing the derivatives that move its support or a jump in its density."""
    law = law._with_score_guards() if isinstance(law, Law) else law
    for name, value in law._stored().items():
        if law._parameters[name].moves_support:
            kind = type(law).__name__
            reason = f"a likelihood ratio is biased in {name}, which moves the support of {kind}"
            value = undifferentiable(value, reason, advice)
        elif isinstance(value, TracedFunction):
            value = value.with_fixed_jumps(KINK_ADVICE)
        elif isinstance(value, Parameters):
            value = with_fixed_support(value, advice)
        law = law._replace(**{name: value})
    return law
