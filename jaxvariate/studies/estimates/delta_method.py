"""The error of a function of means, to first order.

Errors are held as an influence: rows [r, numbers] whose products, summed over the rows, are the
covariances of the means. A function's derivative maps each row by itself.
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...tracing.concrete import fetched, is_traced, namespace
from ...tracing.types import Array
from .moments import as_result, flat, root, root_of_squares, shaped_like

NEEDS_COVARIANCES = "run the study with covariance=True, or with keep=True"


class Derived(NamedTuple):
    value: Any
    stderr: Any
    influence: Array | None
    # As `Estimate._unseen_error`.
    unseen: Any


def influence_of_values(values: Array, mean: Array, counts: Array, omit: bool) -> Array:
    """The influence of each replication on the estimates, with a row for each."""
    xp = namespace((values, mean))
    with np.errstate(invalid="ignore", divide="ignore"):
        deviations = xp.where(xp.isfinite(values), values - mean, 0) if omit else values - mean
        return deviations / xp.sqrt(counts * (counts - 1))


def influence_of_covariances(covariances: Array) -> Array:
    """A row for each number. One whose variance is NaN spoils no other."""
    xp, stderr = namespace(covariances), root(covariances.diagonal())
    unit = xp.where(stderr > 0, stderr, 1)
    correlations = covariances / unit / unit[:, None]
    sizes, axes = xp.linalg.eigh(xp.where(xp.isfinite(correlations), correlations, 0))
    return root(xp.maximum(sizes, 0))[:, None] * axes.T * stderr


def side_by_side(influences: list[Array | None], errors: list[Array]) -> Array | None:
    """The influence of independent estimates, if each has its own or is one number."""
    if any(x is None and len(stderr) > 1 for x, stderr in zip(influences, errors, strict=True)):
        return None
    xp, start, size, blocks = namespace((influences, errors)), 0, sum(map(len, errors)), []
    for rows, stderr in zip(influences, errors, strict=True):
        if len(stderr) == 1:
            rows = stderr[None]
        blocks.append(xp.pad(rows, [(0, 0), (start, size - start - len(stderr))]))
        start += len(stderr)
    return xp.concatenate(blocks)


def applied(f: Callable[[Any], Any], given: Derived) -> Derived:
    """A function of the estimates, with its errors by the delta method.

    With no influence, each result of f may depend on one number that varies.
    """
    if not callable(f):
        raise TypeError(f"f must be a function of the mean, got {f!r:.80}")
    mean, stderr, influence, unseen = given
    on_host = not is_traced((mean, influence))
    # Concrete means are float64 in either mode, and a difference of two may need all of that.
    with jax.enable_x64(True) if on_host else contextlib.nullcontext():
        value, linear = _linearised(f, jax.tree.map(jnp.asarray, mean))

        def mapped(rows: Array) -> Array:
            return flat(fetched(jax.vmap(linear)(shaped_like(mean, rows))), 1)

        if influence is not None:
            influence = mapped(influence)
            errors = root_of_squares(lambda x: (x**2).sum(0), influence)
        else:
            errors = _errors_one_by_one(mapped, flat(stderr))
        unseen = _unseen_in(mapped, errors, flat(stderr), flat(unseen))
        errors, unseen = (shaped_like(value, x) for x in (errors, unseen))
        return Derived(fetched(value), errors, influence, unseen)


def _unseen_in(
    mapped: Callable[[Array], Array], errors: Array, stderr: Array, unseen: Array
) -> Array:
    """The outputs' share of the errors that the results did not show. Their signs are not known, so
    it is the worst of a few patterns."""
    xp, places = namespace((errors, stderr, unseen)), np.arange(len(unseen))
    signs = np.stack(
        [
            np.ones(len(places)),
            *(1 - 2 * (places >> k & 1) for k in range(len(places).bit_length())),
        ]
    )
    unequal = 2 + np.sin(places**2 + 1.0)
    rows = [
        unequal * (unseen == np.inf),
        unequal * (stderr > 0),
        *(signs * xp.where(unseen < np.inf, unseen, 0)),
    ]
    unknown, varies, *known = abs(mapped(xp.stack(rows).astype(stderr.dtype)))
    # Results that vary may have cancelled in every replication so far.
    return xp.where((unknown > 0) | ((varies > 0) & (errors == 0)), np.inf, xp.stack(known).max(0))


def _linearised(f: Callable[[Any], Any], mean: Any) -> Any:
    def as_floats(mean: Any) -> Any:
        value = jax.tree.map(as_result, f(mean))
        leaves = jax.tree.leaves(value)
        if not leaves or not all(jnp.issubdtype(x.dtype, jnp.floating) for x in leaves):
            raise TypeError("f must give floats that move smoothly with the mean")
        return value

    try:
        return jax.linearize(as_floats, mean)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "f is differentiated, so write it with jax.numpy in place of math, NumPy or SciPy"
        ) from error


def _errors_one_by_one(mapped: Callable[[Array], Array], stderr: Array) -> Array:
    """Two numbers differ in some bit of their places. An output that reads both moves with either
    half of that split, which shows without a whole Jacobian."""
    xp, places = namespace(stderr), np.arange(len(stderr))
    bits = places >> np.arange(max(len(stderr) - 1, 1).bit_length())[:, None] & 1
    # Unequal steps, so that none cancel.
    steps = xp.where(stderr == 0, 0, 2 + np.sin(places**2 + 1.0)).astype(stderr.dtype)
    halves = xp.concatenate([xp.where(bits == side, steps, 0) for side in (0, 1)])
    found = mapped(xp.concatenate([stderr[None], halves]))
    moved = (abs(found[1:]) > 0).reshape(2, len(bits), -1)
    joins = moved.all(0).any(0)
    if not is_traced(joins) and joins.any():
        raise ValueError(
            f"f joins several numbers, so its error needs their covariances: {NEEDS_COVARIANCES}"
        )
    return namespace(found).where(joins, np.nan, abs(found[0]))
