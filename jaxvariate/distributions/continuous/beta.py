"""The beta law."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from ...core.arguments import FLOAT64
from ...core.derivatives import nudged
from ...core.types import Array, ArrayLike, DTypeLike, ShapeLike
from ...engine.kernel import Kernel, Rejection, Trial, unchanged
from ...engine.rules import Rule, within
from ...generators.base import Source
from ...generators.keys import Rng
from ...numerics.elementary import log, softplus, xlogy
from ...numerics.incomplete import beta_tails_at
from ...numerics.log_gamma import dirichlet_entropy, log_beta_density
from ...numerics.probability import Probability
from ...numerics.quantiles import logit_beta_draw, logit_beta_quantile
from ..method import Method, Methods
from ..univariate import PRECISE_INVERSION, Univariate
from . import marsaglia_tsang
from .gamma_family import concentration_rule
from .marsaglia_tsang import pair_in_proportion, two_gamma_trials


def _two_gammas(law: Any, source: Source) -> Trial:
    first, second = two_gamma_trials(law.a, law.b, source)
    # Only the ratio of the boosts matters, and it cannot underflow on both sides.
    lead = first.log_boost - second.log_boost
    shrink = jnp.where((law.a < 1) | (law.b < 1), jnp.exp(-abs(lead)), 1)
    x = first.unboosted * jnp.where(lead < 0, shrink, 1)
    y = second.unboosted * jnp.where(lead < 0, 1, shrink)
    return Trial(jnp.where(x <= y, x, -y) / (x + y), first.accepted & second.accepted)


def _two_unboosted(law: Any, source: Source) -> Trial:
    first, second = two_gamma_trials(law.a, law.b, source, boosted=False)
    x, y = first.unboosted, second.unboosted
    return Trial(jnp.where(x <= y, x, -y) / (x + y), first.accepted & second.accepted)


_TWO_GAMMAS = Rejection(
    _two_gammas, shortcut=(lambda law: (law.a < 1) | (law.b < 1), _two_unboosted)
)


def _box_rules(law: Any) -> list[Rule]:
    return [within(f"for 'box_rejection', {name}", getattr(law, name), 1, 1000) for name in "ab"]


def _under_box(law: Any, source: Source) -> Trial:
    a, b, x = law.a - 1, law.b - 1, source(0)
    mode = jnp.where(a + b > 0, a / (a + b), 0.5)
    log_height = xlogy(a, log(mode)) + xlogy(b, log(1 - mode))
    accepted = source(1).p < jnp.exp(a * x.log_p() + b * x.log_q() - log_height)
    return Trial(x.signed, accepted)


def _from_signed(law: Any, signed: Array) -> Array:
    """The value from its signed distance to the nearer end, with its implicit slope."""
    t = Probability.from_signed(signed.astype(FLOAT64)).logit()
    moved = logit_beta_draw(t, law.a.astype(FLOAT64), law.b.astype(FLOAT64))
    x = jnp.where(signed == 0, 0, Probability.from_logit(moved).p)
    return nudged(x.astype(signed.dtype), Probability.from_signed(signed).p)


def _logit_attempt(law: Any, source: Source) -> Trial:
    first, second = two_gamma_trials(law.a, law.b, source)
    t = log(first.unboosted / second.unboosted) + (first.log_boost - second.log_boost)
    return Trial(t, first.accepted & second.accepted)


def _log_from_logit(law: Any, t: Array) -> Array:
    moved = logit_beta_draw(t.astype(FLOAT64), law.a.astype(FLOAT64), law.b.astype(FLOAT64))
    return -softplus(-nudged(jnp.where(jnp.isinf(t), 0, moved).astype(t.dtype), t))


_LOG = Kernel(_log_from_logit, Rejection(_logit_attempt), 2 * marsaglia_tsang.UNIFORMS)
# The distance to the nearer end, negative if that is 1.
SIGNED_BETA = Kernel(unchanged, _TWO_GAMMAS, 2 * marsaglia_tsang.UNIFORMS, precise=True)


def ends_of_beta(a: Array, b: Array, high: Array) -> tuple[Array, Array]:
    """The support from 0 to `high`, which shrinks to one end if just one concentration is 0."""
    return jnp.where((a > 0) & (b == 0), high, 0.0), jnp.where((a == 0) & (b > 0), 0.0, high)


def positive_pair(a: Array, b: Array) -> tuple[Array, ...]:
    """Float64 concentrations that the formulas can divide by, in the same ratio."""
    return tuple(nudged(x, jnp.maximum(x, 1e-295)) for x in pair_in_proportion(a, b))


class Beta(Univariate):
    """Density proportional to x^(a - 1) (1 - x)^(b - 1), for a and b from 0 to 1e15.

    Methods: "gamma_ratio", "inversion", and "box_rejection" for a and b from 1 to 1000.
    """

    _children = _vanishing = ("a", "b")
    _iterative = True
    _methods: ClassVar[Methods] = {
        "gamma_ratio": Kernel(_from_signed, _TWO_GAMMAS, 2 * marsaglia_tsang.UNIFORMS),
        "inversion": PRECISE_INVERSION,
        "box_rejection": Kernel(
            _from_signed,
            Rejection(_under_box, 100_000, often_rejects=True),
            2,
            precise=True,
            limits=_box_rules,
        ),
    }
    a: Array
    b: Array

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self._init(a=a, b=b)

    def sample_log(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None
    ) -> tuple[jax.Array, Rng]:
        """The logs of what `sample` gives, precise even where those round to 0 or 1."""
        return self._sample_by(Method.of(_LOG), rng, shape, dtype)

    def _rules(self) -> Iterator[Rule]:
        yield concentration_rule("a", self.a)
        yield concentration_rule("b", self.b)

    def _support(self) -> tuple[Array, Array]:
        return ends_of_beta(self.a, self.b, 1.0)

    def _positive(self) -> tuple[Array, ...]:
        return positive_pair(self.a.astype(FLOAT64), self.b.astype(FLOAT64))

    def _quantile(self, u: Probability) -> Array:
        t = logit_beta_quantile(u.astype(FLOAT64), *self._positive())
        return Probability.from_logit(t).p.astype(u.p.dtype)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return beta_tails_at(Probability(x, 1 - x), *self._positive())[:2]

    def _log_density(self, x: Array) -> Array:
        return log_beta_density(Probability(x, 1 - x), *self._positive())

    def _mean(self) -> Array:
        a, b = pair_in_proportion(self.a, self.b)
        return a / (a + b)

    def _variance(self) -> Array:
        a, b = pair_in_proportion(self.a, self.b)
        return (a / (a + b)) * (b / (a + b)) / (a + b + 1)

    def _entropy(self) -> Array:
        return dirichlet_entropy(jnp.stack(jnp.broadcast_arrays(self.a, self.b), -1))
