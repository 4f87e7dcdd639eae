"""A test of fit for a law whose parameters were fitted to the same data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.bases.univariate import Univariate
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.arguments import as_index
from ..inputs.parameters import as_exact
from ..studies.replicate import check_source, replicate
from ..tracing.extension.scope import standard_promotion
from ..tracing.types import Array, ArrayLike, Numeric, default_float
from .samples import Result, Sample, check_law

# A fit may put an end of the support on a datum, whose log tail must still be finite.
_LEAST_TAIL = 1e-12
# The distance that stands for a fit that failed, and the share of fits that may.
_FAILED, _MOST_FAILURES = 2.0**50, 0.01


def _kolmogorov_smirnov(law: Univariate, x: Array) -> Array:
    ranks = jnp.arange(len(x))
    above = (ranks + 1) / len(x) - law.cdf(x)
    return jnp.maximum(above, law._evaluate("_cdf_before", x=x) - ranks / len(x)).max()


def _anderson_darling(law: Univariate, x: Array) -> Array:
    p, q = law.cdf(x), law.sf(x)
    if law._discrete or law._may_have_atoms:  # Ties are spread evenly over their atom.
        first, last = (jnp.searchsorted(x, x, side) for side in ("left", "right"))
        back = (p - law._evaluate("_cdf_before", x=x)) * (last - jnp.arange(len(x)) - 0.5)
        p, q = p - back / (last - first), q + back / (last - first)
    log_p, log_q = (jnp.log(jnp.maximum(tail, _LEAST_TAIL)) for tail in (p, q))
    levels = (jnp.arange(len(x)) + 0.5) / len(x)
    # Each term is near 0 for a good fit, so that float32 can add many.
    terms = levels * (log_p - jnp.log(levels)) + (1 - levels) * (log_q - jnp.log1p(-levels))
    exact = (np.arange(len(x)) + 0.5) / len(x)
    return -2 * terms.sum() + (-len(x) - 4 * (exact * np.log(exact)).sum())


_STATISTICS = {
    "ad": ("Anderson-Darling", _anderson_darling),
    "ks": ("Kolmogorov-Smirnov", _kolmogorov_smirnov),
}


@partial(jax.jit, static_argnums=0)
@standard_promotion
def _distance(statistic: str, law: Univariate, x: Array) -> Array:
    found = _STATISTICS[statistic][1](law, jnp.sort(x)).astype(default_float())
    return jnp.where(jnp.isnan(found), _FAILED, found)


def fitted_test(
    x: ArrayLike,
    fit: Callable[[Any], Any],
    rng: Any,
    *,
    statistic: str = "ad",
    resamples: int = 999,
) -> Result:
    """Test whether a sample follows a family, by a parametric bootstrap.

    A law lies closer to the data that it was fitted to than to fresh data, so `ks_test` and
    `chi_square_test` reject it far too seldom. This draws samples from the fitted law, fits each in
    the same way, and counts how many lie as far from their fits (Stute and others, 1993). The law
    may be continuous, discrete, or have atoms.

    Args:
        x: A concrete sample.
        fit: Takes a vector of data and returns a univariate law. If it is a JAX function, all the
            fits run at once. Any other, such as one that calls SciPy, is called for each sample.
        rng: An `MRG32k3a` or a JAX key.
        statistic: "ad" for Anderson and Darling's, which watches the tails, or "ks" for Kolmogorov
            and Smirnov's.
        resamples: How many samples to draw. The least p-value is 1 / (resamples + 1).

    Returns:
        A `diagnostics.Result`.

    Raises:
        ValueError: For a sample that is too short, constant or not finite, or if over 1% of the
            fits fail. Fewer count as far from their samples.
        TypeError: Under tracing, or if `fit` does not return one univariate law.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> x, rng = jv.Gamma(2).sample(jv.MRG32k3a.from_seed(1), 200)
        >>> diagnostics.fitted_test(x, lambda x: jv.Exponential(scale=x.mean()), rng).pvalue
        0.001
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be 'ad' or 'ks', got {statistic!r}")
    if not callable(fit):
        raise TypeError(f"fit must be a function from data to a law, got {fit!r:.80}")
    check_source(rng)
    resamples = as_index("resamples", resamples, 1)
    x = jnp.asarray(as_exact("x", np.concatenate(list(Sample(x, None, 5)))))
    traceable = _can_be_traced(fit, x)

    def fitted(x: Array) -> Any:
        return fit(x if traceable else np.asarray(x, np.result_type(x.dtype, np.int64)))

    check_law(law := fitted(x), "what fit returns")
    observed = _distance(statistic, law, x)
    if observed == _FAILED:
        raise ValueError(f"the fitted law has no distribution function at the data: {law!r:.80}")

    def distance(rng: MRG32k3a, law: Univariate) -> Numeric:
        drawn = law.sample(rng, len(x))[0]
        try:
            return _distance(statistic, fitted(drawn), drawn)
        except ValueError:  # Outside tracing, a fit fails by raising.
            if traceable:
                raise
            return _FAILED

    if traceable:
        model = partial(distance, law=law)
        distances = np.asarray(replicate(model, rng, resamples, keep=True)[0].values)
    else:
        generator = rng if isinstance(rng, MRG32k3a) else MRG32k3a.from_key(rng)
        distances = np.array([distance(generator.stream(i), law) for i in range(resamples)])
    if (failures := np.sum(distances == _FAILED)) > _MOST_FAILURES * resamples:
        raise ValueError(f"fit failed on {failures} of {resamples} samples from the fitted law")
    # Counts often give the very same distance, which rounding must not hide.
    as_far = int(np.sum(distances >= observed * (1 - 1e-5)))
    name = f"{_STATISTICS[statistic][0]} with fitted parameters"
    return Result(name, float(observed), (1 + as_far) / (1 + resamples), len(x))


def _can_be_traced(fit: Callable[[Any], Any], x: Array) -> bool:
    try:
        jax.eval_shape(lambda x: jax.tree.leaves(fit(x)), x)
    except (TypeError, IndexError, ValueError):
        # JAX refuses a tracer's values with the first two, and SciPy's optimisers pass that on as
        # the third. A real fault of these kinds recurs in the plain call.
        return False
    return True
