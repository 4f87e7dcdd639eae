"""What the laws that may be given by `logits` share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...engine.laws.declarations import alternative
from ...engine.laws.law import AnyLaw, Law
from ...engine.rules import clipped
from ...extend import Array, Probability, Rule, parameter
from ...inputs.arguments import require
from ...inputs.parameters import as_real, with_axes
from ...numerics.short_axis import each_entry, over_last_axis
from ...tracing.concrete import fetched, is_traced
from ...tracing.extension.watching import watched
from ...tracing.types import ArrayLike


def exactly_one(name: str, value: Any, logits: Any) -> dict[str, Any]:
    """The one of the two arguments that was given, by its name."""
    if (value is None) == (logits is None):
        raise TypeError(f"give exactly one of {name} and logits")
    return {name: value} if logits is None else {"logits": logits}


def _logit_rule(name: str, logits: Array) -> Rule:
    return Rule(
        name,
        logits,
        logits == logits,
        "a number, or infinite",
        lambda: jnp.full_like(logits, -np.inf),
    )


def log_odds(conversion: Callable[[Array], Array] = jax.nn.sigmoid) -> Any:
    """Declare the `logits` that may be given in place of a chance `p`."""
    return alternative(parameter(_logit_rule), "p", conversion)


def by_logits(law: Law) -> bool:
    return "logits" in law._children


def chance_of(law: Any) -> Probability:
    """The chance of a success, from `p` or from `logits`, whichever the law was given."""
    return Probability.from_logit(law.logits) if by_logits(law) else Probability(law.p, 1 - law.p)


def as_logits(value: ArrayLike) -> Array:
    """Checked logits on a last axis. Minus infinity masks an entry."""
    logits = with_axes("logits", as_real("logits", value), 1)
    if not is_traced(logits) or watched.value:
        largest = fetched(logits).max(-1)
        require("the largest of logits", largest, abs(largest) < np.inf, "finite")
    return logits


def nearest_weights(weights: Array) -> Array:
    """Usable weights: a negative or NaN one is 0, and in a row of zeros all are equal."""
    weights = clipped(weights, 0, float(np.finfo(weights.dtype).max))
    return jnp.where(over_last_axis("any", weights > 0)[..., None], weights, 1)


def nearest_logits(logits: Array) -> Array:
    logits = clipped(logits, -np.inf, float(np.finfo(logits.dtype).max))
    return jnp.where(over_last_axis("any", logits > -np.inf)[..., None], logits, 0)


def with_nearest_weights(law: AnyLaw, name: str) -> AnyLaw:
    """The law with its child of this name, which holds weights or logits, made usable."""
    nearest = nearest_logits if name == "logits" else nearest_weights
    return law._replace(**{name: nearest(jnp.asarray(getattr(law, name)))})


def softmax(logits: Array) -> Array:
    """The shares that logits give; NaN throughout a row that has no finite largest entry."""
    if isinstance(logits, np.ndarray):
        weights: Array = np.exp(logits - logits.max(-1, keepdims=True))
        return weights / weights.sum(-1, keepdims=True)
    top = lax.stop_gradient(over_last_axis("max", logits))
    weights = jnp.exp(each_entry(jnp.subtract, logits, top))
    return each_entry(jnp.multiply, weights, 1 / over_last_axis("sum", weights))
