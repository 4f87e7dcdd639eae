"""The interface of every distribution."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays.marks import carries_marks, has_telling_marks, noting_marks
from ...engine.evaluation.float32 import is_built_in
from ...engine.evaluation.formulas import OF_DRAWS, evaluate, too_large_for_float64
from ...engine.laws.law import Law
from ...engine.laws.parameters import Parameters
from ...engine.likelihoods.counting import (
    along_paths,
    counted_draw,
    counts_by_likelihood,
    invalid_members,
    recorded,
)
from ...engine.likelihoods.own_draws import log_likelihood
from ...engine.sampling.method import Method
from ...engine.sampling.requests import Request
from ...generators.keys import Rng, kept
from ...inputs.parameters import as_point, as_real
from ...tracing.compiling import always_compiled
from ...tracing.concrete import is_traced, namespace, on_host
from ...tracing.derivatives import held, undifferentiable
from ...tracing.extension.labels import JUMP, labelled
from ...tracing.extension.watching import noting_failures
from ...tracing.extension.zeroed import zeroed
from ...tracing.types import (
    FLOAT32,
    Array,
    ArrayLike,
    DTypeLike,
    Shape,
    ShapeLike,
    default_float,
    x64_enabled,
)
from .hooks import refuse_reserved_names


class Attempts(NamedTuple):
    """The result of `Distribution.sample_with_attempts`.

    Args:
        values: Those that `sample` gives.
        attempts: How many candidates each one took, as integers.

    Example:
        >>> import jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> result, rng = jv.Gamma(2).sample_with_attempts(rng, 3)
        >>> result.attempts.tolist()
        [1, 1, 1]
    """

    values: jax.Array
    attempts: jax.Array

    @property
    def acceptance_rate(self) -> jax.Array:
        """The share of candidates that were accepted, as a float scalar."""
        return 1 / jnp.mean(self.attempts.astype(default_float()))


jax.export.register_namedtuple_serialization(Attempts, serialized_name="jaxvariate.Attempts")


class Distribution(Law):
    """An immutable law whose parameters are pytree leaves. This is what all laws share.

    Parameters may be numbers, lists, arrays or pandas objects. They broadcast to `batch_shape`, and
    a batch has `len` and indexing. One value has `event_shape`. Parameters are stored as JAX's
    default float, and a new value compiles nothing.

    A bad parameter raises `ValueError` or `TypeError` at once. Under tracing it cannot, so its
    elements are :term:`marked <mark>`, and their neighbours stay right.

    A scale of 0 gives the one possible value. A concentration, df or rate of 0 gives the limit: 0
    for `Gamma(0)`, infinity for `Pareto(0)`, and either end for `Beta(0, 0)`. If that is not one
    finite point, the formulas are those of a parameter near 1e-280.

    Formulas give JAX's default float. They work in float64, except that with x64 off most laws'
    `log_prob` works in float32, to 1e-5. To write a law, see `extend`.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.Normal([0, 10], 2)
        >>> law.batch_shape, law.event_shape, len(law)
        ((2,), (), 2)
        >>> law[1]
        Normal(loc=10.0, scale=2.0)
    """

    def __init_subclass__(cls) -> None:
        refuse_reserved_names(cls, Distribution)
        super().__init_subclass__()

    @property
    def methods(self) -> tuple[str, ...]:
        """The names that `sample` accepts as `method`, the default first."""
        return tuple(self._methods)

    def sample(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[jax.Array, Rng]:
        """Draw values.

        Under tracing, an element whose parameters are bad is :term:`marked <mark>`.

        Args:
            rng: A generator or a JAX key.
            shape: How many values to draw for each member of the batch: an integer, a tuple or a
                list.
            dtype: By default, JAX's float or integer. Bfloat16 and float16 are drawn in float32,
                and rounded once to a finite value inside the support. A discrete law takes any
                integer or float type that holds its values.
            method: One of `methods`; by default, the first.

        Returns:
            `(values, rng)`. The values have the shape `shape + batch_shape + event_shape`. Keep the
            new state, or the next draw will repeat this one.

        Raises:
            ValueError: For an unknown method, a 64-bit dtype with x64 off, a dtype that a value
                could overflow, or over 2^40 values.
            TypeError: For a bad `rng` or shape, or a derivative that would be wrong.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> x, rng = jv.Poisson([1, 100]).sample(rng, 3)
            >>> x.tolist()
            [[1, 104], [0, 109], [1, 85]]
        """
        return self._sample_by(self._method(method), rng, shape, dtype)

    def sample_and_log_prob(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[tuple[jax.Array, jax.Array], Rng]:
        """`sample`, with the log density of each value before it was rounded.

        Both follow the draw when it is differentiated, as an entropy or an ELBO needs.

        The logs come before rounding for every inversion; for the default methods of the gamma
        family, `Beta`, `F`, `StudentT`, `Dirichlet`, `Wishart`, `LKJCholesky`, `RelaxedCategorical`
        and the multivariate normal and t; and for copulas, `Truncated` and `Transformed`, which
        needs no `inverse` here. Others give the density at the rounded value, or just inside the
        support if that is a pole.

        Args:
            rng: A generator or a JAX key.
            shape: How many values to draw for each member of the batch: an integer, a tuple or a
                list.
            dtype: As for `sample`.
            method: As for `sample`.

        Returns:
            `((values, log_prob), rng)`. The logs are floats of the shape `shape + batch_shape`.

        Raises:
            TypeError: If the law has no density.
            ValueError: As for `sample`.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> (x, logs), rng = jv.Normal().sample_and_log_prob(rng, 10_000)
            >>> print(f"{-logs.mean():.1f} {jv.Normal().entropy():.1f}")
            1.4 1.4
        """
        law, way, again = self._working(), self._method(method), kept(rng)
        request = Request.checked(law, again, shape, dtype, way)
        unrounded, by_likelihood = (
            law._with_density(way, request.dtype),
            counts_by_likelihood(law._has_paths),
        )
        self._check_formula("_log_prob")
        if unrounded and not (request.stored or by_likelihood):
            both, later = along_paths(lambda x: request.run_with_density(x, rng), law, rng, request)
            return (self._noted(both[0], way), noting_marks(both[1], type(self).__name__)), later
        values, later = self._sample_by(way, rng, shape, dtype)
        # A half float was rounded from a float32 value, which is drawn again.
        drawing, wide = held(law) if by_likelihood else law, request._replace(stored=None)
        if not unrounded:
            x = wide.run(drawing, kept(again))[0] if request.stored else values
            return (values, self._evaluate(OF_DRAWS, x=x)), later
        x, logs = wide.run_with_density(drawing, kept(again))[0]
        if by_likelihood:  # The draw is held, so only the density moves.
            logs = logs + zeroed(log_likelihood(law, again, request, x).astype(logs.dtype))
        return (values, logs), later

    def sample_with_attempts(
        self, rng: Rng, shape: ShapeLike = (), *, dtype: DTypeLike = None, method: str | None = None
    ) -> tuple[Attempts, Rng]:
        """`sample` for a rejection method, with its attempts counted in a second pass.

        Args:
            rng: A generator or a JAX key.
            shape: How many values to draw for each member of the batch: an integer, a tuple or a
                list.
            dtype: As for `sample`.
            method: As for `sample`.

        Returns:
            `(Attempts, rng)`.

        Raises:
            ValueError: If the method does not reject, and as for `sample`.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> result, rng = jv.Gamma(2).sample_with_attempts(rng, 10_000)
            >>> print(f"{result.acceptance_rate:.2f}")
            0.98
        """
        law = self._working()
        request = Request.checked(law, rng, shape, dtype, self._method(method))
        if request.rejecting_recipe(law) is None:
            name = method or self.methods[0]
            raise ValueError(f"{type(self).__name__}'s {name!r} has no attempts to count")
        if counts_by_likelihood(law._has_paths):
            law = undifferentiable(law, "expectation cannot count the attempts", "Use sample")
        again = kept(rng)
        values, later = recorded(partial(request.run, law, rng), rng)
        return Attempts(self._noted(values, request.method), request.attempts(law, again)), later

    def log_prob(self, x: ArrayLike) -> jax.Array:
        """The log of the density or mass.

        It is never minus infinity or NaN at the law's own draw. At an end of the support, or at
        infinity, it is the density just inside if over 2^-33 of the draws round to there in x's
        dtype.

        Args:
            x: Points, which end in the event shape. The axes before it broadcast with the batch.

        Returns:
            Floats of that broadcast shape; minus infinity outside the support.

        Raises:
            TypeError: If the law has no density.
            ValueError: If x does not end in the event shape.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.Exponential().log_prob([-1, 2]))
            [-inf  -2.]
        """
        return self._evaluate("_log_prob", x=x)

    def mean(self) -> jax.Array:
        """The mean, which is infinite where it diverges and NaN where it is undefined.

        Returns:
            Floats of the shape `batch_shape + event_shape`.

        Raises:
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.Gamma([1, 2], scale=3).mean())
            [3. 6.]
        """
        return self._evaluate("_mean")

    def variance(self) -> jax.Array:
        """The variance of each component, infinite where it diverges and NaN where undefined.

        Returns:
            Floats of the shape `batch_shape + event_shape`.

        Raises:
            TypeError: If the law has no such formula.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.StudentT([2, 4]).variance())
            [inf  2.]
        """
        return self._evaluate("_variance")

    def entropy(self) -> jax.Array:
        """The mean of `-log_prob`, in nats. Most discrete laws find it by summation.

        Returns:
            Floats of the batch shape.

        Raises:
            TypeError: If the law is continuous and has no closed form.
            ValueError: If the masses cannot be added up. Under tracing, that is NaN.

        Example:
            >>> import jaxvariate as jv
            >>> print(jv.Exponential().entropy())
            1.0
        """
        return self._evaluate("_entropy")

    def _log_likelihood(self, draws: Array) -> Array:
        return self.log_prob(draws)

    def _sample_by(
        self, method: Method, rng: Rng, shape: ShapeLike, dtype: DTypeLike
    ) -> tuple[Array, Rng]:
        law = self._working()
        request = Request.checked(law, rng, shape, dtype, method)
        if not carries_marks(request.stored or request.dtype) and is_traced(law):
            law = _nearest_valid(self._before_canonical())._working()
        values, later = counted_draw(partial(request.run, rng=rng), law, rng, request)
        return self._noted(values, method), later

    def _noted(self, values: Array, method: Method) -> Array:
        """Its draws, which a study will follow if they may have failed."""
        law, name = self._working(), type(self).__name__
        # Where only its parameters can fail, they cost less to look at than the values.
        is_plain = is_built_in(type(law)) and not (law._discrete or law._nested() or method.verify)
        if is_traced(law) and (is_plain or not has_telling_marks(values.dtype)):
            lead = values.shape[: values.ndim - len(law.event_shape)]
            return noting_failures(values, lambda: _invalid_in(law, lead), name)
        return noting_marks(values, name) if is_traced(law) or method.verify else values

    def _check_formula(self, formula: str, at_points: bool = True) -> None:
        """Raise if this kind of law cannot give it."""

    def _evaluate(self, formula: str, **points: ArrayLike) -> Array:
        law, convert = self._working(), as_point if self._discrete else as_real
        self._check_formula("_log_prob" if formula == OF_DRAWS else formula, bool(points))
        for name, x in points.items():
            self._check_labels(name, x, len(law.event_shape))
        arrays, event = [convert(name, x) for name, x in points.items()], law.event_shape
        is_narrow = getattr(points.get("x"), "dtype", None) == FLOAT32 != default_float()
        if is_narrow and (law._may_have_atoms or law._discrete):
            law = _with_atoms_rounded(self)._working()
        if formula in ("_log_prob", OF_DRAWS) and not event:
            arrays = [_in_own_width(points["x"], arrays[0])]
        for x in arrays:
            if x.shape[max(x.ndim - len(event), 0) :] != event:
                raise ValueError(f"x must end in the event shape {event}, got {x.shape}")
        checkable = law._integers and x64_enabled() and namespace((law, arrays)) is np
        if checkable and np.any(too_large_for_float64(on_host(law), *on_host(arrays))):
            raise ValueError(
                "formulas work in float64, which cannot tell integers past 2**53 apart; "
                "subtract an origin from the law and from x"
            )
        if formula == "_log_prob" and is_traced(law):  # In case this is inside a user's function.
            labelled((law._at_jumps(), arrays), JUMP)
        found = evaluate(law, formula, *arrays)
        return noting_marks(found, type(self).__name__) if is_traced(law) else found


def _with_atoms_rounded(law: Parameters) -> Any:
    """The law with its atoms where its float32 draws have them."""

    def rounded(x: Array) -> Array:
        return x.astype(FLOAT32).astype(x.dtype) if x.dtype.kind == "f" else x

    if not getattr(law, "_discrete", False):
        return jax.tree.map(rounded, law)
    places = {name: x for name, x in law._stored().items() if law._parameters[name].moves_support}
    return law._map_nested(_with_atoms_rounded)._replace(**jax.tree.map(rounded, places))


def _in_own_width(given: ArrayLike, x: Array) -> Array:
    """An array of a narrow float stays one, which tells how it was rounded."""
    dtype = getattr(given, "dtype", None)
    narrow = isinstance(dtype, np.dtype) and jnp.issubdtype(dtype, jnp.floating)
    return x.astype(dtype) if narrow and 1 < np.dtype(dtype).itemsize < x.itemsize else x


@always_compiled(1)
def _invalid_in(law: Distribution, shape: Shape) -> Array:
    return jnp.broadcast_to(invalid_members(law), shape)


@always_compiled()
def _nearest_valid(law: Distribution) -> Distribution:
    return law._nearest_valid()
