"""Paths of a point process, padded to one length."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.marks import mark
from ..distributions.bases.distribution import Distribution
from ..distributions.discrete.categorical import Categorical
from ..extend import Array
from ..generators.keys import Rng
from ..inputs.intake import as_numbers
from ..inputs.parameters import as_exact, as_real
from ..tracing.compiling import always_compiled
from ..tracing.concrete import is_traced
from ..tracing.derivatives import undifferentiable
from ..tracing.extension.scope import outside_tracing, standard_promotion
from ..tracing.pytree import Pytree
from ..tracing.types import FLOAT64, ArrayLike, default_int, x64_enabled


class Arrivals(Pytree):
    """Paths of a point process, padded to one length. A process's `sample` makes them.

    Args:
        times: Floats, sorted on the last axis and padded with infinity. They are NaN for a path
            that failed under tracing.
        count: The number of events stored for each path, or a mark if it failed.
        overflowed: Whether each path had more events than there was room for.
        source: None; or after `merge`, where each event came from, with -1 as padding.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> paths, rng = jv.PoissonProcess(1, 2, max_events=4).sample(rng)
        >>> print(paths.times.round(1), paths.count, paths.overflowed)
        [0.5 1.6 1.9 inf] 3 False
    """

    _children = ("times", "count", "overflowed", "source")
    times: Array
    count: Array
    overflowed: Array
    source: Array

    def __init__(self, times: Array, count: Array, overflowed: Array, source: Array = None) -> None:
        self._set(times=times, count=count, overflowed=overflowed, source=source)

    @standard_promotion
    def gaps(self) -> jax.Array:
        """The time since the previous event, or since 0.

        Returns:
            Floats shaped like `times`, and padded with infinity.

        Example:
            >>> import numpy as np, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> print(np.isclose(path.gaps().sum(), path.times[-1]))
            True
        """
        padding = self.times == jnp.inf
        return jnp.where(padding, jnp.inf, jnp.diff(jnp.where(padding, 0, self.times), prepend=0))

    def count_at(self, t: ArrayLike) -> jax.Array:
        """N(t): the events up to and including t.

        Args:
            t: Any times.

        Returns:
            Integers, with the shape of the paths and then of t. They are marked past the last
            stored event of a path that overflowed.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> print(path.count_at([0, 10]))
            [0 4]
        """
        t = self._refusing_slopes(as_numbers("t", t))
        if isinstance(self.times, np.ndarray) and outside_tracing() and not x64_enabled():
            with jax.enable_x64(self.times.dtype == FLOAT64):  # Times that came from the user.
                counts = np.asarray(_count_at(self, as_real("t", t)))
            return mark(counts.astype(np.int32), counts >= 0)
        return _count_at(self, as_real("t", t))

    @standard_promotion
    def bin_counts(self, edges: ArrayLike) -> jax.Array:
        """The events in each bin, which includes its upper edge.

        Args:
            edges: One sorted vector.

        Returns:
            Integers, with the bins on a last axis after those of the paths.

        Raises:
            ValueError: If the edges are not a sorted vector.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> print(path.bin_counts([0, 5, 10]).sum())
            4
        """
        edges = as_numbers("edges", edges)
        if edges.ndim != 1 or (not is_traced(edges) and not (edges[1:] >= edges[:-1]).all()):
            raise ValueError(f"edges must be a sorted vector, got {edges}")
        counts = self.count_at(edges)
        return mark(jnp.diff(counts), (counts[..., 1:] >= 0) & (counts[..., :-1] >= 0))

    def to_ragged(self) -> Any:
        """The times without padding. It warns if a path overflowed.

        Returns:
            A NumPy array for one path, or nested lists of them.

        Raises:
            TypeError: Under tracing.
            ValueError: If a path failed.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> paths, rng = jv.PoissonProcess(1, 3).sample(rng, 3)
            >>> [len(times) for times in paths.to_ragged()]
            [3, 1, 4]
        """
        if is_traced(self):
            raise TypeError("to_ragged needs concrete paths; call it outside jit")
        times, count = np.asarray(self.times), np.asarray(self.count)
        if (count < 0).any():
            raise ValueError(f"{(count < 0).sum()} paths failed under tracing, and have no times")
        if cut := np.sum(self.overflowed):
            warnings.warn(f"{cut} paths overflowed max_events", RuntimeWarning, stacklevel=2)

        def ragged(times: Array, count: Array) -> Any:
            return list(map(ragged, times, count)) if count.ndim else times[:count].copy()

        return ragged(times, count)

    @standard_promotion
    def merge(self, *others: "Arrivals") -> "Arrivals":
        """All events of several sets of paths, in order of time.

        Args:
            *others: More `Arrivals`, with as many paths.

        Returns:
            `Arrivals` whose `source` is 0 for these, and then 1, 2, ... for the others.

        Raises:
            ValueError: If the paths have different shapes.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> print(path.merge(path).count)
            8
        """
        if len(shapes := {part.count.shape for part in (self, *others)}) > 1:
            raise ValueError(f"paths to merge must have one shape, got {sorted(shapes)}")
        return _merge((self, *others))

    def split(self, rng: Rng, probs: ArrayLike) -> tuple[tuple["Arrivals", ...], Rng]:
        """Send each event to one of several parts, independently.

        Args:
            rng: A generator or a JAX key.
            probs: One vector, with a weight for each part.

        Returns:
            `(parts, rng)`, with a tuple of `Arrivals`. Events keep their `source`.

        Raises:
            ValueError: For bad weights.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> (minor, major), rng = path.split(rng, [0.7, 0.3])
            >>> print(minor.count + major.count)
            4
        """
        law = Categorical(probs)
        if law.batch_shape:
            raise ValueError(f"probs must be one vector, got shape {law.probs.shape}")
        labels, rng = law.sample(rng, self.times.shape)
        return tuple(_select(self, labels, k) for k in range(len(law.probs))), rng

    @standard_promotion
    def marks(self, rng: Rng, dist: Distribution) -> tuple[jax.Array, Rng]:
        """An independent draw for each event, such as the size of a claim.

        Args:
            rng: A generator or a JAX key.
            dist: The law to draw from.

        Returns:
            `(values, rng)`. The values lead with the shape of `times`, and have 0 as padding.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> path.marks(rng, jv.Exponential())[0].shape
            (4,)
        """
        self._refusing_slopes(None)
        values, rng = dist.sample(rng, self.times.shape)
        padding = jnp.expand_dims(self.times == jnp.inf, range(self.times.ndim, values.ndim))
        return jnp.where(padding, 0, values), rng

    @standard_promotion
    def compound_sum(self, marks: ArrayLike, t: ArrayLike = np.inf) -> jax.Array:
        """The sum of a value for each event, up to a time.

        Args:
            marks: Those values, leading with the shape of `times`.
            t: One time.

        Returns:
            The sum for each path. It is NaN or the least integer where an overflow hides it.

        Raises:
            ValueError: If the shapes do not match.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> path, rng = jv.PoissonProcess(1, 10).given_count(rng, 4)
            >>> print(path.compound_sum([1, 2, 3, 4]))
            10
        """
        marks, t = jnp.asarray(as_exact("marks", marks)), self._refusing_slopes(as_real("t", t))
        axis = self.times.ndim - 1
        if marks.shape[: axis + 1] != self.times.shape or t.ndim:
            raise ValueError(f"marks must start with shape {self.times.shape}, and t be one number")
        included = (self.times <= t) & (self.times < jnp.inf)
        total = jnp.where(jnp.expand_dims(included, range(axis + 1, marks.ndim)), marks, 0).sum(
            axis
        )
        return mark(total, (t <= self._known_until()) & (self.count >= 0))

    def _refusing_slopes(self, t: Array) -> Array:
        """t, for what depends on how many events have come by then."""
        if not is_traced((self.times, t)):
            return t
        reason = "the number of events is a step, and has no pathwise derivative in their times"
        advice = "Use jaxvariate.expectation for an unbiased gradient in the rate, with t fixed"
        return undifferentiable((self.times, t), reason, advice)[1]

    def _known_until(self) -> Array:
        last = jnp.where(self.times < jnp.inf, self.times, 0).max(-1, initial=0)
        return jnp.where(self.overflowed, last, jnp.inf)

    def _shown(self) -> dict[str, Any]:
        return {name: value for name, value in super()._shown().items() if value is not None}


@always_compiled()
def _count_at(arrivals: Arrivals, t: Array) -> Array:
    def of_path(times: Array, count: Array, known_until: Array) -> Array:
        found = jnp.minimum(jnp.searchsorted(times, t, "right"), count).astype(default_int())
        return mark(found, (t <= known_until) & (count >= 0))

    for _ in arrivals.count.shape:
        of_path = jax.vmap(of_path)
    return of_path(arrivals.times, arrivals.count, arrivals._known_until())


def _finished(times: Array, source: Array, overflowed: Array, good: Array) -> Arrivals:
    present = times < jnp.inf
    source = None if source is None else jnp.where(present, source, -1)
    return Arrivals(mark(times, good), mark(present.sum(-1), good), overflowed, source)


@always_compiled()
def _merge(parts: tuple[Arrivals, ...]) -> Arrivals:
    times = jnp.concatenate([part.times for part in parts], -1)
    source = jnp.concatenate([jnp.full(part.times.shape, k) for k, part in enumerate(parts)], -1)
    # After one part has overflowed, the merged path would have holes.
    known_until = jnp.stack([part._known_until() for part in parts]).min(0)
    times, source = jax.lax.sort_key_val(
        jnp.where(times <= known_until[..., None], times, jnp.inf), source
    )
    good = jnp.stack([part.count >= 0 for part in parts]).all(0)
    return _finished(times, source, known_until < jnp.inf, good)


@always_compiled()
def _select(arrivals: Arrivals, labels: Array, wanted: Array) -> Arrivals:
    kept, room = labels == wanted, labels.shape[-1]
    places = jnp.where(kept, jnp.cumsum(kept, -1) - 1, room)

    def packed(values: Array, padding: float) -> Array:
        empty = jnp.full_like(values, padding)
        return jnp.put_along_axis(empty, places, values, -1, inplace=False, mode="drop")

    source = None if arrivals.source is None else packed(arrivals.source, -1)
    good = (arrivals.count >= 0) & (labels >= 0).all(-1)
    return _finished(packed(arrivals.times, jnp.inf), source, arrivals.overflowed, good)
