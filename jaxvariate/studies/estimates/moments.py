"""Running means and spreads in double precision, whatever JAX's mode.

With x64 off, a float64 number travels as three float32 parts on a last axis, which keep all its
bits and its derivative.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import carries_marks, is_marked, mark
from ...tracing.concrete import namespace
from ...tracing.fences import exact_quotient
from ...tracing.types import FLOAT64, ArrayLike, DType, Numeric

NO_INDEX = 2.0**60
# Their covariances take 32 MiB, and several times that while batches are merged.
MOST_COVARYING = 2048


class Moments(NamedTuple):
    """`mean` and `spread`, the root mean squared deviation, are pytrees like one result."""

    count: Numeric  # type: ignore[assignment]
    mean: Any
    spread: Any
    # For each of the result's `spans`: how many replications failed in it, and the first.
    nonfinite: Numeric
    first_nonfinite: Numeric
    # If failures are left out: how many were, for each number.
    omitted: Any = None
    # If covariances are kept: the mean of z z', for all the numbers as standard scores z. With
    # omissions, z is 0 where a flag w is, and the means of z w' and w w' follow on the first axis.
    products: Numeric = None

    @classmethod
    def empty(cls, like: Any, omit: bool = False, covariance: bool = False) -> "Moments":
        zeros, size = jax.tree.map(lambda x: np.zeros(x.shape), like), size_of(like)
        if covariance and size > MOST_COVARYING:
            raise ValueError(
                f"covariance=True serves a result of up to {MOST_COVARYING} numbers, and this has "
                f"{size}; return fewer, or use keep=True, which serves apply and best too"
            )
        none = np.zeros(len(spans(like)))
        products = np.zeros((3 if omit else 1, size, size)) if covariance else None
        return cls(
            np.zeros(()), zeros, zeros, none, none + NO_INDEX, zeros if omit else None, products
        )


jax.export.register_namedtuple_serialization(Moments, serialized_name="jaxvariate.Moments")


def size_of(result: Any) -> int:
    return sum(math.prod(x.shape) for x in jax.tree.leaves(result))


def spans(result: Any) -> list[tuple[int, int]]:
    """The range of leaves under each part of a result, from the whole down, without repeats."""

    def under(node: Any, start: int) -> Iterator[tuple[int, int]]:
        yield start, start + node.num_leaves
        for child in node.children():
            yield from under(child, start)
            start += child.num_leaves

    return list(dict.fromkeys(under(jax.tree.structure(result), 0)))


def flat(tree: Any, leading: int = 0) -> Numeric:
    """A result's numbers, all on one last axis."""
    leaves = jax.tree.leaves(tree)
    rows = [x.reshape(*x.shape[:leading], math.prod(x.shape[leading:])) for x in leaves]
    return namespace(leaves).concatenate(rows, -1)


def shaped_like(result: Any, numbers: Numeric) -> Any:
    """Undo `flat`, keeping the leading axes."""
    leaves, structure = jax.tree.flatten(result)
    ends = itertools.pairwise([0, *itertools.accumulate(map(size_of, leaves))])
    parts = (
        numbers[..., start:end].reshape(numbers.shape[:-1] + x.shape)
        for x, (start, end) in zip(leaves, ends, strict=True)
    )
    return jax.tree.unflatten(structure, parts)


def to_parts(tree: Any, dtype: DType) -> Any:
    def parts(x: Numeric) -> Numeric:
        xp, pieces = namespace(x), []
        for _ in range(1 if dtype == FLOAT64 else 3):
            # XLA may skip a rounding cast, but never `reduce_precision`.
            piece = x if dtype == FLOAT64 or xp is np else lax.reduce_precision(x, 8, 23)
            pieces.append(piece.astype(dtype))
            x = xp.where(xp.isfinite(piece), x, 0) - xp.where(xp.isfinite(piece), pieces[-1], 0)
        return xp.stack(pieces, -1)

    return jax.tree.map(parts, tree)


def from_parts(tree: Any) -> Any:
    """Float64 values from their parts, on the host or in 64-bit mode."""
    return jax.tree.map(lambda x: x.astype(FLOAT64).sum(-1), tree)


def as_result(x: ArrayLike) -> Numeric:
    """What a model gave, as an array."""
    if jnp.iscomplexobj(x := jnp.asarray(x)):
        raise TypeError("results must be real, not complex; return (z.real, z.imag) instead")
    return x


def as_float(x: ArrayLike, dtype: DType = FLOAT64) -> Numeric:
    """A result as a float, with a marked integer as NaN."""
    x = x if isinstance(x, np.ndarray) and dtype == FLOAT64 else as_result(x)
    xp = np if isinstance(x, np.ndarray) else jnp
    return (
        xp.where(is_marked(x), np.nan, x.astype(dtype)) if x.dtype.kind == "i" else x.astype(dtype)
    )


class Judged(NamedTuple):
    """The results of runs, and which runs have used a failed draw; None if none can."""

    results: Any
    failed: Numeric

    def numbers(self, dtype: DType = FLOAT64) -> Any:
        """The results as floats. Those of a failed run are NaN, and so are their slopes."""
        numbers = jax.tree.map(lambda x: as_float(x, dtype), self.results)
        if self.failed is None:
            return numbers
        spoiling = jnp.where(self.failed, dtype.type(np.nan), 1)
        # XLA takes a product with False to be 0, so the sum is needed too.
        return jax.tree.map(
            lambda x: x * _by_group(spoiling, x) + _by_group(spoiling - 1, x), numbers
        )

    def marked(self) -> Any:
        """The results, with those of a failed run marked if their dtype allows."""

        def one(x: Numeric) -> Numeric:
            return mark(x, ~self.failed) if carries_marks(x.dtype) else x

        return self.results if self.failed is None else jax.tree.map(one, self.results)


def root(x: Numeric) -> Numeric:
    """The square root, with a slope of 0 at 0."""
    xp = namespace(x)
    return xp.where(x == 0, 0, xp.sqrt(xp.where(x == 0, 1, x)))


def root_of_squares(total: Callable[..., Numeric], *terms: Numeric) -> Numeric:
    """The root of `total(*terms)`, a sum of squares along the first axis.

    On the host the terms are scaled first, since data may be too large or too small to square.
    """
    if namespace(terms) is not np:
        return root(total(*terms))
    size = np.fmax.reduce([np.fmax.reduce(abs(x), 0, initial=0) for x in terms])
    unit = np.ldexp(1.0, np.frexp(np.where(np.isfinite(size), size, 0))[1] - 1)
    return root(total(*(x / unit for x in terms))) * unit


def _by_group(x: Numeric, like: Numeric) -> Numeric:
    return x.reshape(x.shape + (1,) * (like.ndim - x.ndim))


def _pooled(
    counts: Numeric, mean: Numeric, spread: Numeric | None = None
) -> tuple[Numeric, Numeric]:
    """The mean and spread of groups along the first axis (Chan, Golub and LeVeque, 1983)."""
    xp, counts = namespace((counts, mean)), _by_group(counts, mean)
    whole = xp.maximum(counts.sum(0), 1)
    # A power of two keeps the sum in range and rounds nothing, so results of 1 have a mean of 1.
    unit = 1 / (whole.view(np.int64) >> 52 << 52).view(FLOAT64) / 2
    mean = xp.where(counts > 0, mean, 0)
    total = (np.divide if xp is np else exact_quotient)((counts * unit * mean).sum(0), whole * unit)
    terms = [mean - total] + ([] if spread is None else [xp.where(counts > 0, spread, 0)])
    return total, root_of_squares(lambda *x: (counts / whole * sum(y**2 for y in x)).sum(0), *terms)


def _pooled_trees(counts: Any, means: Any, *spreads: Any) -> Any:
    pairs = jax.tree.map(_pooled, counts, means, *spreads)
    return jax.tree.transpose(jax.tree.structure(means), jax.tree.structure((0, 0)), pairs)


def _unit(spread: Any) -> Numeric:
    return namespace(spread).where(flat(spread) > 0, flat(spread), 1)


@np.errstate(invalid="ignore", over="ignore")
def of_batch(values: Any, index: Numeric, used: Numeric, omit: bool, covariance: bool) -> Moments:
    """The moments of the `used` results along the first axis, whose numbers are `index`."""
    values, xp = jax.tree.map(as_float, values), namespace((values, used))
    failed = jax.tree.map(lambda x: _by_group(used, x) & ~xp.isfinite(x), values)
    in_leaf = [flat(x, 1).any(1) for x in jax.tree.leaves(failed)]
    none = [xp.zeros_like(used)]
    bad = xp.stack([xp.stack(in_leaf[start:end] or none).any(0) for start, end in spans(values)])
    counts = jax.tree.map(lambda x: _by_group(used, x) & ~x if omit else used, failed)
    counts, count = jax.tree.map(lambda x: x.astype(FLOAT64), counts), used.astype(FLOAT64).sum()
    mean, spread = _pooled_trees(counts, values)
    omitted = jax.tree.map(lambda x: x.astype(FLOAT64).sum(0), failed) if omit else None
    products = None
    if covariance:
        w = flat(counts, 1) if omit else used[:, None]
        z = xp.where(w > 0, flat(values, 1) - flat(mean), 0) / _unit(spread)
        pairs = [(z, z), (z, w), (w, w)] if omit else [(z, z)]
        products = xp.stack([x.T @ y for x, y in pairs]) / xp.maximum(count, 1)
    first = xp.where(bad, index, NO_INDEX).min(1)
    return Moments(count, mean, spread, bad.astype(FLOAT64).sum(1), first, omitted, products)


@np.errstate(invalid="ignore", over="ignore")
def merged(groups: Moments) -> Moments:
    """The moments of all the groups that are stacked along a first axis."""
    if groups.omitted is None:
        counts = jax.tree.map(lambda _: groups.count, groups.mean)
    else:
        counts = jax.tree.map(lambda x: _by_group(groups.count, x) - x, groups.omitted)
    mean, spread = _pooled_trees(counts, groups.mean, groups.spread)
    return Moments(
        groups.count.sum(),
        mean,
        spread,
        groups.nonfinite.sum(0),
        groups.first_nonfinite.min(0),
        jax.tree.map(lambda x: x.sum(0), groups.omitted),
        None if groups.products is None else _merged_products(groups, mean, _unit(spread)),
    )


def _merged_products(groups: Moments, mean: Any, unit: Numeric) -> Numeric:
    """A group's scores z become ratio z + shift w."""
    xp = namespace(groups)
    ratio = (flat(groups.spread, 1) / unit)[..., None]
    shift = ((flat(groups.mean, 1) - flat(mean)) / unit)[..., None]
    products = ratio * groups.products[:, 0] * ratio.mT
    if groups.omitted is None:
        each = (products + shift * shift.mT)[:, None]
    else:
        sums, pairs = ratio * groups.products[:, 1], groups.products[:, 2]
        products += sums * shift.mT + shift * sums.mT + shift * pairs * shift.mT
        each = xp.stack([products, sums + shift * pairs, pairs], 1)
    shares = _by_group(groups.count / xp.maximum(groups.count.sum(), 1), each)
    return xp.where(shares > 0, shares * each, 0).sum(0)


def part_of(moments: Moments, key: Any) -> Moments:
    """The moments of one entry of the result.

    They are in parts, and may lead with a sweep's axes.
    """
    leaves, structure = jax.tree.flatten(moments.mean)
    places = jax.tree.leaves(jax.tree.unflatten(structure, range(len(leaves)))[key])
    if not places:
        raise ValueError(f"the entry {key!r} of the result holds no numbers")
    place_of = {span: place for place, span in enumerate(spans(moments.mean))}
    own = [
        place_of.get((start + places[0], end + places[0]), 0)
        for start, end in spans(moments.mean[key])
    ]
    sweep = moments.count.ndim - 1
    ends = [0, *itertools.accumulate(math.prod(x.shape[sweep:-1]) for x in leaves)]
    numbers = slice(ends[places[0]], ends[places[-1] + 1])
    return Moments(
        moments.count,
        moments.mean[key],
        moments.spread[key],
        moments.nonfinite[..., np.array(own), :],
        moments.first_nonfinite[..., np.array(own), :],
        None if moments.omitted is None else moments.omitted[key],
        None if moments.products is None else moments.products[..., numbers, numbers, :],
    )
