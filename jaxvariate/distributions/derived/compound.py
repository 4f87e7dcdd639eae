"""The sum of a random number of terms."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import is_marked, mark, overflowed
from ...engine.laws.law import NoFormula
from ...engine.sampling.method import Method, refusing_marks
from ...engine.sampling.requests import Request, default_draw, default_positions
from ...extend import Array, Probability, Rule, Univariate, parameter
from ...generators.base import Generator
from ...generators.keys import Rng, using
from ...loops.runs import map_runs
from ...numerics.long_sum import LongSum
from ...tracing.derivatives import with_forward_slopes
from ...tracing.extension.ledger import recording
from ...tracing.extension.x64 import in_x64
from ...tracing.meshes import also_varying, varying_axes
from ...tracing.types import DType, DTypeLike, Shape, ShapeLike, default_int
from ..bases.distribution import Distribution

_MOST_TERMS = 2**31 - 1
# Folded into an element's state, for the generator of its terms. No user is likely to fold it in.
_OF_TERMS = 0x6A09E667F3BCC909
_FORMULAS = ("_mean", "_variance", "_lowest", "_highest")

# (a law with no batch, generator, dtype) -> (one value, generator)
DrawOne = Callable[[Any, Any, DType], tuple[Array, Any]]


def _by_default(law: Distribution, rng: Generator, dtype: DType) -> tuple[Array, Generator]:
    return default_draw(law, rng, (), dtype)


def _counted(law: Distribution, rng: Generator, dtype: DType) -> tuple[Array, Generator]:
    """Through the public method, which enters the draw for `expectation`."""
    return law.sample(rng, dtype=dtype)  # type: ignore[no-any-return]


def _one_sum(draw: DrawOne, dtype: DType, law: "Compound", rng: Any) -> tuple[Array, Generator]:
    law, whole = law._with_tables(), dtype.kind != "f"
    work = default_int() if whole else dtype
    count, later = draw(law.count, rng, law.count._dtype(None))
    sound = (count >= 0) & (count <= float(_MOST_TERMS) - 2**7) & (count == jnp.floor(count))
    sound &= in_x64(lambda law: law._valid(), lax.stop_gradient(law))

    def add_one(carry: Any) -> Any:
        left, total, rng = carry
        x, rng = draw(law.term, rng, work)
        return left - 1, _plus_whole(total, x) if whole else total.plus(x), rng

    shape = law.event_shape
    nothing = jnp.zeros(shape, work) if whole else LongSum.of_nothing(shape, work)
    source = rng.fold_in(_OF_TERMS) if rng._has_lanes else later
    start = jnp.where(sound, lax.stop_gradient(count), 0).astype(np.int32), nothing, source
    start = also_varying(start, varying_axes((law, rng)))
    _, total, source = lax.while_loop(lambda carry: carry[0] > 0, add_one, start)
    values = _narrowed(total, dtype) if whole else total.rounded
    return mark(values, sound), later if rng._has_lanes else source


def _plus_whole(total: Array, x: Array) -> Array:
    """A sum that overflows is marked, and a mark stays."""
    new = total + x
    return mark(new, ((new < total) == (x < 0)) & ~is_marked(total) & ~is_marked(x))


def _narrowed(total: Array, dtype: DType) -> Array:
    own, wanted = np.iinfo(total.dtype), np.iinfo(dtype)
    fits = (total >= max(wanted.min, own.min + 1)) & (total <= min(wanted.max, own.max))
    return overflowed(total.astype(dtype), fits)


def _sums(draw: DrawOne, law: "Compound", rng: Generator, shape: Shape, dtype: DType) -> Any:
    size, positions, one = math.prod(shape), _positions(law), partial(_one_sum, draw, dtype)
    if size == 0:
        return jnp.zeros(shape + law.event_shape, dtype), rng
    if not shape:
        return one(law, rng) if recording.value else with_forward_slopes(one, law, rng)
    law = law._separable() if law.batch_shape else law
    leaves, structure = jax.tree.flatten(law)
    ranks = jax.tree.leaves(law._ranks()) if law.batch_shape else [0] * len(leaves)
    own = [
        jnp.broadcast_to(x, shape + x.shape[rank:]).reshape(size, *x.shape[rank:]) if rank else None
        for x, rank in zip(leaves, ranks, strict=True)
    ]
    shared = [None if rank else x for x, rank in zip(leaves, ranks, strict=True)]

    def member(own: list[Array], shared: list[Array]) -> "Compound":
        given = (y if x is None else x for x, y in zip(own, shared, strict=True))
        return jax.tree.unflatten(structure, given)  # type: ignore[no-any-return]

    def in_turn(rng: Generator, own: list[Array]) -> Any:
        return _sums(draw, member(own, shared), rng, (), dtype)[::-1]

    if rng._has_lanes:
        starts, later = in_x64(
            lambda x: (x._strided(0, positions, size), x._skip(size * positions)), rng
        )
        values = map_runs(
            lambda x, shared: one(member(x[0], shared), x[1])[0], (own, starts), shared
        )
    else:
        later, values = lax.scan(in_turn, rng, own, size)
    return values.reshape(shape + law.event_shape), later


def _positions(law: "Compound") -> int:
    return default_positions(law.count)


class Compound(Univariate):
    r"""The sum of `count` independent draws of `term`, as a year's claims are.

    .. math:: S = X_1 + \dots + X_N

    - Support: 0 when N is 0, and otherwise sums of terms. Draws have the term's dtype and shape.
    - SciPy: none.
    - Method "summation": one term at a time, in constant memory and with no drift from rounding.
      The time follows the number of terms in all, however they are spread among the draws.

    It has `mean`, `variance` and `support`, and refuses the other formulas. A draw has a pathwise
    derivative in the term's parameters, and `expectation` counts the count's too.

    See `Distribution` for shapes and bad parameters under tracing.

    Args:
        count: A law of whole numbers from 0. A draw of about 2^31 terms or more is marked.
        term: Any law. The two laws' batch shapes broadcast.

    Raises:
        TypeError: If either is not such a law.
        ValueError: If the count may be negative, or is always too large.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Compound(jv.Geometric(0.25, start=1), jv.Exponential(scale=5))
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 100_000)
        >>> print(f"{x.mean():.0f} {law.mean():.0f} {law.variance():.0f}")
        20 20 400
    """

    count: Any = parameter()
    term: Any = parameter()

    _methods = {
        "summation": Method(
            draw=partial(_sums, _by_default),
            positions=_positions,
            chunked=True,
            verify=refusing_marks(
                "a count is negative, not whole or too large, or a term or their sum has failed"
            ),
        )
    }

    def __init__(self, count: Univariate, term: Distribution) -> None:
        if not isinstance(count, Univariate) or count.event_shape or not count._discrete:
            raise TypeError(
                f"count must be a jaxvariate law of whole numbers, got {count!r:.80}; for a fixed "
                "number n of terms, use DiscreteUniform(n, n)"
            )
        if not isinstance(term, Distribution):
            raise TypeError(f"term must be a jaxvariate law, got {term!r:.80}")
        self._set(count=count, term=term)
        self._init()

    event_shape = property(lambda self: self.term.event_shape)
    _discrete = property(lambda self: self.term._discrete)
    _has_formulas = _has_paths = property(lambda self: False)

    def _rules(self) -> Iterator[Rule]:
        least = self.count._fetched()._reach()[0]
        allowed = f"a law whose least value is from 0 to {_MOST_TERMS}"
        yield Rule("count", least, np.True_ & (least >= 0) & (least <= _MOST_TERMS), allowed)

    def _valid(self) -> Array:
        return super()._valid() & self.count._valid() & self.term._valid()

    def _dtype(self, dtype: DTypeLike) -> DType:
        return self.term._dtype(dtype)

    def _with_derivative_guards(self, job: str) -> Self:
        return self._map_nested(lambda law: law._with_derivative_guards(job))

    def _sample_by(
        self, method: Method, rng: Rng, shape: ShapeLike, dtype: DTypeLike
    ) -> tuple[Array, Rng]:
        """It has no likelihood of its own, so `expectation` counts its draws one by one."""
        if not recording.value:
            return super()._sample_by(method, rng, shape, dtype)
        law = self._working()
        request = Request.checked(law, rng, shape, dtype, method)
        values, later = using(rng, lambda x: _sums(_counted, law, x, request.shape, request.dtype))
        return self._noted(values.astype(request.stored or request.dtype), method), later

    def _check_formula(self, formula: str, at_points: bool = True) -> None:
        if formula not in _FORMULAS:
            raise self._lacks(formula)

    def _lacks(self, hook: str) -> NoFormula:
        name = {"_log_density": "density", "_log_tails": "cdf"}.get(hook, hook[1:])
        return NoFormula(
            f"Compound has no {name}; estimate it from draws, as Empirical does, or by replicate"
        )

    def _quantile(self, u: Probability) -> Array:
        raise self._lacks("_icdf")

    def _support(self) -> tuple[Array, Array]:
        counts = self.count._lowest(), self.count._highest()
        low, high = ([_times(n, x) for n in counts] for x in self.term._component_ends())
        return jnp.minimum(*low), jnp.maximum(*high)

    def _of_count(self, moment: Array) -> Array:
        return jnp.expand_dims(moment, range(-len(self.event_shape), 0))

    def _mean(self) -> Array:
        return _times(self._of_count(self.count._mean()), self.term._mean())

    def _variance(self) -> Array:
        mean, spread = map(self._of_count, (self.count._mean(), self.count._variance()))
        return _times(mean, self.term._variance()) + _times(spread, self.term._mean() ** 2)


def _times(x: Array, y: Array) -> Array:
    """The product, where 0 times anything is 0."""
    return jnp.where((x == 0) & ~jnp.isfinite(y) | (y == 0) & jnp.isinf(x), 0, x * y)
