"""New estimates from others: merged, joined, or passed through a function."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ...tracing.concrete import is_traced, namespace
from ...tracing.types import Array
from . import delta_method, merging
from .means import DERIVED, Means, sum_of_parts
from .moments import Moments, flat, shaped_like, spans
from .streams import Streams

AnyMeans = TypeVar("AnyMeans", bound=Means)


def check_alike(first: Means, second: Means) -> None:
    def form(x: Means) -> Any:
        leaves, structure = jax.tree.flatten(x.mean)
        return structure, list(map(np.shape, leaves)), x._sweep

    if form(first) != form(second):
        shapes = " and ".join(str(jax.tree.map(np.shape, x.mean)) for x in (first, second))
        raise ValueError(
            f"estimates must have the same structure and shapes to merge, got {shapes}"
        )
    if DERIVED in (first._unit, second._unit):
        raise ValueError("an estimate from apply or join cannot be merged; merge the studies first")
    if first._unit != second._unit:
        raise ValueError(
            f"an estimate of {first._unit} cannot be merged with one of {second._unit}"
        )
    if (first._moments.omitted is None) != (second._moments.omitted is None):
        raise ValueError(
            "only one of the estimates has omit_nonfinite=True, so they cannot be merged"
        )


def merged(first: AnyMeans, second: AnyMeans) -> AnyMeans:
    both, n = (first, second), first.n + second.n
    records = [merging.Record(x._moments, x.values, x._tally) for x in both]
    moments, values, counts = merging.merged(records[0], records[1], n)
    shared = _share_streams(both)
    if not is_traced(shared) and shared:
        raise ValueError(
            "the two studies share streams, so they are not independent; run the second "
            "from the generator that the first returned"
        )
    spread = jax.tree.map(lambda x: namespace((x, shared)).where(shared, np.nan, x), moments.spread)
    moments, unseen = moments._replace(spread=spread), [x._unseen for x in both]
    return type(first)(moments, n, values)._replace(
        _tally=counts,
        _unit=first._unit,
        _streams=Streams.of_all([x._streams for x in both]),
        # A model that cannot vary may differ from another that cannot.
        _unseen=None if None in unseen else jax.tree.map(namespace(both).maximum, *unseen),
        _roundings=jax.tree.map(namespace(both).maximum, *(x._roundings for x in both)),
        _booleans=tuple(map(all, zip(first._booleans, second._booleans, strict=True))),
    )


def applied(f: Callable[[Any], Any], own: AnyMeans) -> AnyMeans:
    found = delta_method.applied(
        f,
        delta_method.Derived(own.mean, own._sampling_error, own._rows(), own._unseen_error),
    )
    return _derived(found, [own])._replace(_by_run=own._by_run, warm_up=own.warm_up)


def joined(parts: list[AnyMeans], structure: Any) -> AnyMeans:
    errors = [x._sampling_error for x in parts]
    rows, shared = [x._rows() for x in parts], _share_streams(parts)
    paired = len(parts) > 1 and all(
        x._by_run and x._streams and parts[0]._streams and x._streams.is_same_as(parts[0]._streams)
        for x in parts
    )
    influence = delta_method.side_by_side(rows, list(map(flat, errors)))
    if paired:
        influence = namespace(rows).concatenate(rows, 1)
    elif is_traced(shared) and influence is not None:
        influence = jnp.where(shared, np.nan, influence)
    elif is_traced(shared) or shared:
        influence = None
    mean, stderr, unseen = (
        jax.tree.unflatten(structure, each)
        for each in ([x.mean for x in parts], errors, [x._unseen_error for x in parts])
    )
    found = delta_method.Derived(mean, stderr, influence, unseen)
    return _derived(found, parts)._replace(_by_run=paired)


def _share_streams(estimates: Sequence[Means]) -> Array:
    known = [x._streams for x in estimates if x._streams]
    found = [x.overlaps(y) for x, y in itertools.combinations(known, 2)]
    return namespace(found).stack([np.False_, *found]).any()


def _derived(found: delta_method.Derived, sources: list[AnyMeans]) -> AnyMeans:
    """An estimate with its sources' fewest replications, coarsest rounding and all their
    failures."""
    xp, n = namespace((found, sources)), min(x.n for x in sources)
    count = xp.concatenate([x._flat_counts() for x in sources]).min()
    omits = any(x._moments.omitted is not None for x in sources)
    failed = sum(sum_of_parts(x._moments.nonfinite)[0] for x in sources)
    first = xp.stack([sum_of_parts(x._moments.first_nonfinite)[0] for x in sources]).min()
    each = xp.ones(len(spans(found.value)), count.dtype)
    moments = Moments(
        xp.asarray(float(n)),
        found.value,
        jax.tree.map(lambda x: x * xp.maximum(count - 1, 0) ** 0.5, found.stderr),
        failed * each,
        first * each,
        jax.tree.map(lambda x: xp.full_like(x, n - count), found.value) if omits else None,
    )
    rounding = xp.stack([np.float32(0), *jax.tree.leaves([x._roundings for x in sources])]).max()
    in_parts = jax.tree.map(lambda x: xp.asarray(x)[..., None], moments)
    return type(sources[0])(in_parts, n, None)._replace(
        _unit=DERIVED,
        _unseen=found.unseen,
        _streams=Streams.of_all([x._streams for x in sources]),
        _roundings=jax.tree.map(lambda _: rounding, found.value),
        _influence=None if found.influence is None else shaped_like(found.value, found.influence),
    )
