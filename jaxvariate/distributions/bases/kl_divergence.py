"""The Kullback-Leibler divergence between two laws of one family."""

import functools
import operator
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.evaluation.formulas import evaluate
from ...engine.laws.law import Law, definer_of
from ...tracing.concrete import is_traced, on_host
from ...tracing.derivatives import straight_through
from ...tracing.types import Array
from .distribution import Distribution
from .pair import Pair


def kl_divergence(p: Distribution, q: Distribution) -> jax.Array:
    """The Kullback-Leibler divergence, E[log p(X) − log q(X)] for X from p.

    It is differentiable, and infinite where p has mass that q lacks. Binomial, negative binomial
    and multinomial laws must share n, and Weibull and generalised normal ones `loc`. `VonMises`
    laws are compared as angles.

    Args:
        p: A law.
        q: Another of the same family.

    Returns:
        Floats, with the shape that the two batches broadcast to.

    Raises:
        TypeError: For two families, or one with no closed form.
        ValueError: If the laws differ in what they must share.

    Example:
        >>> import jaxvariate as jv
        >>> print(jv.kl_divergence(jv.Normal(1, 1), jv.Normal(0, 1)))
        0.5
    """
    if not isinstance(p, Distribution) or not isinstance(q, Distribution):
        raise TypeError(f"p and q must be jaxvariate distributions, got {p!r:.80} and {q!r:.80}")
    if (family := definer_of(p, "_divergence")) is Law or family is not definer_of(
        q, "_divergence"
    ):
        raise TypeError(
            f"kl_divergence has no closed form for {type(p).__name__} and {type(q).__name__}; "
            "average p.log_prob(x) - q.log_prob(x) over draws from p"
        )
    if p.event_shape != q.event_shape:
        raise ValueError(
            f"p and q must have one event shape, got {p.event_shape} and {q.event_shape}"
        )
    pair = cast(_Compared, _Compared(p, q)._working())
    for name, same in pair._sharing().items():
        if not is_traced(same) and not np.all(same):
            raise ValueError(
                f"kl_divergence has a closed form only if p and q have the same {name}"
            )
    return evaluate(pair, "_checked_divergence")


class _Compared(Pair):
    event_shape = property(lambda self: self.left.event_shape)

    def _sharing(self) -> dict[str, Array]:
        return {
            name: operator.eq(*on_host((getattr(self.left, name), getattr(self.right, name))))
            for name in self.left._divergence_needs_equal
        }

    def _valid(self) -> Array:
        return functools.reduce(
            operator.and_, self._sharing().values(), self.left._valid() & self.right._valid()
        )

    def _checked_divergence(self) -> Array:
        value = self.left._divergence(self.right)
        shared = set(self.left._children) & set(self.right._children)
        scale = next((x for x in ("scale", "sigma") if x in shared), None)
        # A scale of zero makes a point, which diverges from all but itself.
        if scale and not self.event_shape:
            first, second = getattr(self.left, scale), getattr(self.right, scale)
            same = (first == second) & (self.left._support()[0] == self.right._support()[0])
            point = (first == 0) | (second == 0) | (first == jnp.inf) | (second == jnp.inf)
            value = jnp.where(point, jnp.where(same, 0, jnp.inf), value)
        return straight_through(value, jnp.maximum(value, 0))
