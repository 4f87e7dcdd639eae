"""The description of a sampling method that the engine runs."""

import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...generators.base import Source
from ...tracing.types import Array, Numeric, Shape
from ..laws.parameters import Parameters
from ..rules import Rule


class Trial(NamedTuple):
    """One attempt of a rejection method. An accepted NaN marks its element as failed."""

    candidate: Array
    accepted: Numeric
    # False where the proposal itself rejected, so that `sample_with_attempts` leaves it out.
    is_attempt: Numeric = True
    # One more number to keep from the accepted attempt, for a method that `has_rider`.
    rider: Any = None


class Rejection(NamedTuple):
    """Repeat `attempt(law, source)` until it accepts."""

    attempt: Callable[[Any, Source], Trial]
    max_attempts: int = 1000
    # Whether so many may be pending after one pass that further whole passes pay.
    often_rejects: bool = False
    # (whether an element needs all of `attempt`, a quicker attempt for when none does).
    shortcut: tuple[Callable[[Any], Array], Callable[[Any, Source], Trial]] | None = None
    # Its candidates are complex: a number that only the slopes need rides as the imaginary part,
    # since XLA gives a CPU fusion just one output. The transform gets both, or else the first.
    paired: bool = False
    # Its trials have a rider, at the cost of a second fusion. The transform may get that last.
    has_rider: bool = False
    # From this many elements, retrying in groups repays its compilation.
    grouped_from: int = 256


class Accumulation(NamedTuple):
    """Repeat `step(law, total, number of steps so far, source)` while `unfinished`."""

    step: Callable[[Any, Array, Array, Source], Array]
    unfinished: Callable[[Any, Array, Array], Array]
    count_steps: bool = False


@dataclass(frozen=True)
class Recipe:
    """value = transform(law, noise), element by element.

    Derivatives flow through `transform` alone. With no `noise`, it receives each uniform as
    a `Probability`: with one, that is inversion. The functions must not close over tracers.
    """

    transform: Callable[..., Array]
    noise: Callable[[Any, Source], Array] | Rejection | Accumulation | None = None
    # For each value, attempt or step.
    uniforms: int = 1
    event_shape: Shape = ()
    # Work in float64 whatever the dtype asked for.
    precise: bool = False
    # Compiles to one loop with no temporaries; see `chunks.fill`.
    fused: bool = False
    # Its slopes are plain arithmetic, even if the law's formulas iterate.
    plain_slopes: bool = False
    # False if its values feed another of our recipes, so that the two may fuse.
    last: bool = True
    # What it asks of the parameters beyond the law's own rules.
    limits: Callable[[Any], Iterable[Rule]] = lambda law: ()
    # For a precise inversion where float64 is slow: if the law has one, a function of the law and
    # a uniform's digits that gives the same 32-bit values, marks included.
    in_float32: Callable[[Any], Callable[[Any, Any], Array] | None] = lambda law: None
    # For a precise inversion in a thread: if the law has one, a function of the law and a uniform's
    # first digit that gives the 32-bit value, and whether that is certain, which it mostly is.
    at_a_glance: Callable[[Any], Callable[[Any, Array], tuple[Array, Array]] | None] = lambda law: (
        None
    )
    # Whether `in_float32` is the faster one even where float64 is quick.
    prefers_float32: bool = False
    # For a precise inversion: if the law has one, a function of the law and a signed float32
    # uniform that gives those values with derivatives in float32.
    float32_slopes: Callable[[Any], Callable[[Any, Array], Array] | None] = lambda law: None

    def serves(self, law: Parameters) -> Array:
        """Which elements have parameters that it can draw from."""
        return functools.reduce(operator.and_, (rule.ok for rule in self.limits(law)), law._valid())

    @property
    def rejection(self) -> Rejection:
        assert isinstance(self.noise, Rejection)
        return self.noise

    def attempt(self, law: Parameters, source: Source) -> Trial:
        """One attempt at a value; methods that do not reject always accept."""
        if isinstance(self.noise, Rejection):
            trial = self.noise.attempt(law, source)
            return trial._replace(candidate=self.transform(law, trial.candidate.real))
        assert not isinstance(self.noise, Accumulation)
        noise = [self.noise(law, source)] if self.noise else map(source, range(self.uniforms))
        return Trial(self.transform(law, *noise), True)


def unchanged(law: Parameters, noise: Array) -> Array:
    return noise


def after(source: Source, skipped: int) -> Source:
    """The source without its first uniforms."""

    def later(index: int | slice) -> Any:
        if isinstance(index, slice):
            return source(slice(index.start + skipped, index.stop + skipped))
        return source(index + skipped)

    return later


def stacked(source: Source, count: int) -> Source:
    """A source whose i-th uniform is the next `count` of `source`, on a new first axis."""

    def several(index: Any) -> Any:
        return source(slice(index * count, (index + 1) * count))

    return several


def step_limit(name: str, method: str) -> Callable[[Any], list[Rule]]:
    """The limit of a method that takes as many uniforms as a parameter says."""

    def limits(law: Parameters) -> list[Rule]:
        count = getattr(law, name)
        return [Rule(name, count, count <= 10**6, f"at most 1000000 for {method!r}")]

    return limits
