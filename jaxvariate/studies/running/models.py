"""A user's model, traced with its arguments, and what is wrong with it."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp

from ...generators.base import Generator
from ...generators.mrg32k3a import HASHED, STREAM_TAKEN, MRG32k3a
from ...inputs.args import as_argument, check_args
from ...inputs.arguments import TRACED_SIZE
from ...tracing.extension.closure import Closure, LocalClosure
from ...tracing.extension.dataflow import reaches
from ...tracing.extension.lines import line_of_error
from ...tracing.extension.watching import watched
from ...tracing.extension.x64 import in_x64
from ...tracing.types import Array, default_float
from ..checks.failed_draws import judged
from ..checks.shared_states import shared_states
from ..checks.unowned_draws import unowned_draws
from ..estimates.moments import Judged, as_float, as_result
from .mapping import by_xla
from .threads import Consecutive

Model = Callable[..., Any]
_NESTED_STREAMS = (
    "the model calls stream or replicate on the generator that it was given, which lands on other "
    "replications' streams; use rng.spawn(n) or rng.fold_in(i) instead"
)
_IF_FIXED = (
    "If it is one of the args, close over it, as with functools.partial, or make it a factor of "
    "experiment"
)
_IF_DRAWN = (
    "For a random number of draws, use Compound if they are added up; or else a lax.while_loop, or "
    "a fixed number with a mask, as in jnp.arange(most) < count"
)


class Arguments(NamedTuple):
    """A pytree's leaves: the arrays, and with None in their places, the rest."""

    arrays: list[Array]
    fixed: list[Any]
    structure: Any

    @classmethod
    def of(cls, args: Any, fixed_numbers: tuple[type, ...] = ()) -> Self:
        """Python numbers of these types stay fixed too, unless they are arguments by themselves."""
        check_args(args)
        leaves, structure = jax.tree.flatten_with_path(tuple(args))
        arrays = [
            None if len(path) > 1 and type(x) in fixed_numbers else _as_array(x)
            for path, x in leaves
        ]
        fixed = [x if array is None else None for (_, x), array in zip(leaves, arrays, strict=True)]
        return cls([x for x in arrays if x is not None], fixed, structure)

    def whole(self, arrays: list[Array]) -> Any:
        given = iter(arrays)
        return self.structure.unflatten(next(given) if x is None else x for x in self.fixed)


def _as_array(leaf: Any) -> Array | None:
    try:
        return jnp.asarray(as_argument(leaf, jnp.asarray))
    except TypeError:
        return None


class Replication(Closure):
    """A traced model."""

    # Whether a study of it needs standard errors, whose derivatives are slow to compile.
    wants_spread: ClassVar[bool] = True
    # Whether a study averages its results as they are.
    is_plain: ClassVar[bool] = True

    # Which leaves of what it returns are its results.
    own_results = property(lambda self: slice(None))

    def judged(self, rng: MRG32k3a) -> Judged:
        if not self.trace.may_fail:
            return Judged(self(rng), None)
        return Judged(*judged(self, rng, self.own_results))

    def over(self, streams: MRG32k3a | Consecutive, distinct: Array | None = None) -> Judged:
        """What a study averages, for one generator or a batch. `distinct` is as for `map_runs`."""
        if isinstance(streams, Consecutive):
            return streams.results(self)  # type: ignore[no-any-return]
        if streams._batch_shape():
            return by_xla(self, lambda rng, model: model.judged(rng), streams, self, distinct)  # type: ignore[no-any-return]
        return self.judged(streams)


class _OnEachDevice(LocalClosure, Replication):
    """A model for a study's own `shard_map`, inside which the caller's mesh no longer holds."""


class Traced(NamedTuple):
    replication: Replication
    arguments: Arguments
    warnings: list[str]

    def with_last(self, arrays: list[Array]) -> Self:
        """The traced model with new values for the last of its arrays."""

        def renewed(old: list[Array]) -> list[Array]:
            return [*old[: len(old) - len(arrays)], *arrays]

        return self._replace(
            replication=self.replication._replace(constants=renewed(self.replication.constants)),
            arguments=self.arguments._replace(arrays=renewed(self.arguments.arrays)),
        )


@jax.jit
def _pair_means(first: Any, second: Any) -> Any:
    dtype = default_float()

    def mean(x: Array, y: Array) -> Array:
        return ((as_float(x) + as_float(y)) / 2).astype(dtype)

    return in_x64(lambda *both: jax.tree.map(mean, *both), first, second)


def check_model(model: Any) -> None:
    if not callable(model):
        raise TypeError(f"model must be a function of a generator, got {model!r:.80}")


def checked_result(result: Any) -> Any:
    leaves, structure = jax.tree.flatten(result, lambda x: isinstance(x, Generator))
    if not leaves or any(isinstance(leaf, Generator) for leaf in leaves):
        raise TypeError("model must return numbers only; sample returns (values, rng), so take [0]")
    return jax.tree.unflatten(structure, map(as_result, leaves))


def traced_model(
    model: Model,
    like: MRG32k3a,
    args: Any,
    antithetic: bool = False,
    source: Model | None = None,
    mesh: Any = None,
) -> Traced:
    """`source` is the user's function, if `model` only wraps it."""
    check_model(model)
    kind = Replication if mesh is None else _OnEachDevice

    def traced(arguments: Arguments) -> Traced:
        def replication(rng: MRG32k3a, *arrays: Array) -> Any:
            first = checked_result(model(rng, *arguments.whole(list(arrays))))
            if not antithetic:
                return first
            with watched(None):
                second = checked_result(model(rng.antithetic(), *arguments.whole(list(arrays))))
            return _pair_means(first, second)

        with watched(True):
            found = kind(replication, like, arguments.arrays, source or model)
        if reaches(found, STREAM_TAKEN, HASHED):
            raise ValueError(_NESTED_STREAMS)
        slips = shared_states(found, len(arguments.arrays)) + unowned_draws(found)
        return Traced(found, arguments, slips)

    # A module's Python numbers may be sizes or switches. That shows only by trying.
    tried = -1
    for fixed_numbers in ((), (bool, int), (bool, int, float)):
        if len((arguments := Arguments.of(args, fixed_numbers)).arrays) != tried:
            try:
                return traced(arguments)
            except (TypeError, IndexError) as error:
                failure, tried = error, len(arguments.arrays)
    raise _pointing_at_the_user(failure)


def _pointing_at_the_user(error: Exception) -> Exception:
    """The error, reworded to name the user's line. JAX's own text would name a function of ours."""
    errors, line = jax.errors, line_of_error(error)
    if isinstance(error, errors.TracerBoolConversionError):
        advice = "Python cannot branch on; use jnp.where, lax.cond or lax.while_loop"
    elif isinstance(error, errors.TracerArrayConversionError):
        advice = (
            "NumPy, SciPy and a NumPy array's index cannot take; use jax.numpy and jnp.asarray, "
            "or to call other code on the host, jax.pure_callback"
        )
    elif TRACED_SIZE in str(error):
        advice = f"cannot be a size ({str(error).partition(';')[0]}). {_IF_DRAWN}"
    elif isinstance(error, errors.JAXTypeError) or "tracer" in str(error).lower():
        advice = (
            "cannot be a size, a range or a Python number; use jax.numpy or lax.scan, or to call "
            f"other code on the host, jax.pure_callback. {_IF_DRAWN}"
        )
    else:
        return error
    error.args = (f"at {line}, the model has a traced value, which {advice}. {_IF_FIXED}",)
    return error
