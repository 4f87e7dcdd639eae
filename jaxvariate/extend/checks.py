"""Run the library's contracts on a law."""

import contextlib

import jax
import numpy as np

from ..distributions.bases.distribution import Distribution
from ..engine.laws.law import NoFormula
from ..tracing.concrete import is_traced
from .draw_checks import (
    check_canonical,
    check_contracts,
    check_draws,
    check_entropy,
    check_gradients,
    check_joint_density,
    check_moments,
    check_own_draws,
    check_reach,
)
from .evidence import Evidence
from .formula_checks import (
    check_closed_forms,
    check_density,
    check_quantiles,
    check_support,
    check_tails,
)
from .neighbour_checks import check_batches, check_derivatives, check_divergence, check_openings

_UNIVARIATE = {
    "support": check_support,
    "tails": check_tails,
    "quantiles": check_quantiles,
    "density": check_density,
    "draws": check_draws,
    "closed forms": check_closed_forms,
}
_MULTIVARIATE = {"density": check_joint_density}
_ANY = {
    "own draws": check_own_draws,
    "reach": check_reach,
    "moments": check_moments,
    "entropy": check_entropy,
    "divergence": check_divergence,
    "batches": check_batches,
    "gradients": check_gradients,
    "derivatives": check_derivatives,
    "openings": check_openings,
    "contracts": check_contracts,
}
# These do not look at the draws' method, so once is enough.
_OF_FORMULAS = ("tails", "quantiles", "closed forms", "divergence", "derivatives", "openings")


def check_law(law: Distribution, *, method: str | None = None) -> None:
    """Check that a law's draws, formulas and derivatives agree, and that it keeps the contracts.

    It tries every hook that the law defines, alone and in a batch with nearby laws, and compares
    each derivative with differences. It is seeded, and takes 2^20 draws. It can only compare the
    law with itself, so test one formula against an outside value too.

    Args:
        law: A law with concrete parameters. Each member of a batch is checked.
        method: The method whose draws are checked; by default, all that you have written, or
            else the law's default.

    Returns:
        None.

    Raises:
        AssertionError: Naming the first check that fails, and the values that show it.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import extend
        >>> extend.check_law(jv.Exponential(scale=2))
    """
    if not isinstance(law, Distribution) or is_traced(law):
        raise TypeError(f"law must be a jaxvariate law with concrete parameters, got {law!r:.80}")
    with jax.enable_x64(True), np.errstate(all="ignore"):
        for index in np.ndindex(law.batch_shape):
            member = law[index] if index else law
            own = method is None and Evidence(member, None).is_users("_methods")
            for turn, name in enumerate((own and member.methods) or [method]):
                _check(Evidence(member, name), skipped=_OF_FORMULAS if turn else ())


def _check(seen: Evidence, skipped: tuple[str, ...]) -> None:
    try:
        seen.draws  # noqa: B018  A law that has no way to draw is an error, not a lack.
    except ValueError as error:
        raise AssertionError(f"{seen.name} fails the check of its draws: {error}") from None
    subject = seen.name + (f", drawn by {seen.method!r}," if skipped else "")
    own = _UNIVARIATE if seen.univariate else _MULTIVARIATE
    for name, check in ({"parameters": check_canonical} | own | _ANY).items():
        try:
            with contextlib.suppress(NoFormula):
                if name not in skipped:
                    check(seen)
        except AssertionError as error:
            raise AssertionError(f"{subject} fails the check of its {name}: {error}") from None
