"""Acceptance-rejection for any density."""

import math
from typing import Self, cast

import jax.numpy as jnp
import numpy as np

from ...extend import Array, Univariate, positive
from ...generators.mrg32k3a import MAX_UNIFORMS
from ...inputs.args import Args
from ...inputs.arguments import as_index, require
from ...inputs.functions import Function, TracedFunction
from ...inputs.parameters import as_real, as_scalar
from ...tracing.concrete import is_traced, namespace, on_host
from ...tracing.extension.scope import eagerly
from ...tracing.types import ArrayLike, default_float
from ..bases.distribution import Distribution
from ..continuous.uniform import Uniform
from .attempts import REJECTION
from .envelope import largest_log_ratio
from .enveloped import Enveloped
from .log_concave import UnderTangents
from .proposals import proposing


class AcceptReject(Enveloped):
    r"""The law with any density h, up to a constant, by rejection from a proposal g.

    .. math:: f(x) \propto h(x) \le M g(x)

    A univariate law has its formulas by quadrature, to about 1e-8. A multivariate one can only be
    drawn from.

    - Support: where h is positive, inside the proposal's. Draws are of the proposal's kind.
    - SciPy: none.
    - Method "rejection": draws y and then a uniform u, and accepts if u M g(y) < h(y).

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        log_density: A JAX function of one point. It need not be normalised, and gives minus
            infinity where the density is 0. A point has the proposal's batch and event shape.
        proposal: The law g of the candidates.
        bound: M. `AcceptReject.find_bound` looks for one.
        log_bound: log M, in its place.
        max_attempts: How many rejections in a row are an error. The default of 100,000 serves
            acceptance rates down to about 3e-4.
        args: Arrays or pytrees of them, passed to each function after the point. They are leaves,
            so they have gradients, and new values compile nothing.

    Raises:
        ValueError: When drawing, if h > M g or h is NaN at a candidate, or too many are rejected.
            Under tracing that element is marked, and then the others are suspect too.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.AcceptReject(lambda x: -(x**4), jv.Normal(), 2.7)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.std():.1f}")
        0.6
    """

    _methods = {"rejection": REJECTION}

    def __init__(
        self,
        log_density: Function,
        proposal: Distribution,
        bound: ArrayLike = None,
        *,
        log_bound: ArrayLike = None,
        max_attempts: int | None = None,
        args: Args = (),
    ) -> None:
        if (bound is None) == (log_bound is None):
            raise TypeError("give exactly one of bound and log_bound; find_bound can find one")
        log_bound = _log_of("bound", bound) if log_bound is None else log_bound
        self._build(
            _traced("log_density", log_density, proposal, args), proposal, log_bound, max_attempts
        )

    @classmethod
    def box(
        cls,
        log_density: Function,
        low: ArrayLike,
        high: ArrayLike,
        height: ArrayLike,
        *,
        max_attempts: int | None = None,
        args: Args = (),
    ) -> Self:
        """Rejection from a box, for a bounded density on a bounded range.

        Args:
            log_density: A JAX function of one point. It need not be normalised, and gives minus
                infinity where the density is 0.
            low: The lower ends, a number or a vector.
            high: The upper ends.
            height: A bound on the density.
            max_attempts: How many rejections in a row are an error. The default of 100,000 serves
                acceptance rates down to about 3e-4.
            args: Arrays or pytrees of them, passed to each function after the point. They are
                leaves, so they have gradients, and new values compile nothing.

        Returns:
            An `AcceptReject` with a uniform proposal.

        Raises:
            ValueError: For an empty box, or a height that is not positive.

        Example:
            >>> import jax.numpy as jnp, jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> law = jv.AcceptReject.box(lambda x: jnp.log(x), 0, 1, 1)
            >>> print(f"{law.sample(rng, 10_000)[0].mean():.1f}")
            0.7
        """
        box = Uniform(low, high)
        low, high = on_host((box.low, box.high))
        require("high", high, high > low, "above low")
        widths = high - low
        log_volume = namespace(widths).log(widths).sum()
        log_bound = _log_of("height", height) + log_volume
        return cls(log_density, box, log_bound=log_bound, max_attempts=max_attempts, args=args)

    @classmethod
    def conditioned(
        cls,
        dist: Distribution,
        predicate: Function,
        *,
        max_attempts: int | None = None,
        args: Args = (),
    ) -> Self:
        """A law given that a predicate holds. For an interval, `Truncated` is faster.

        Args:
            dist: The law to draw from.
            predicate: A JAX function of one point that gives a boolean.
            max_attempts: How many rejections in a row are an error. The default of 100,000 serves
                acceptance rates down to about 3e-4.
            args: Arrays or pytrees of them, passed to each function after the point. They are
                leaves, so they have gradients, and new values compile nothing.

        Returns:
            An `AcceptReject` whose proposal is `dist`.

        Raises:
            TypeError: If `dist` cannot serve as a proposal.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> square = jv.Uniform([-1, -1], [1, 1])
            >>> disc = jv.AcceptReject.conditioned(square, lambda x: x @ x < 1)
            >>> disc.sample(rng, 5)[0].shape
            (5, 2)
        """
        law = object.__new__(cls)
        law._build(
            _traced("predicate", predicate, dist, args), dist, 0.0, max_attempts, conditions=True
        )
        return law

    @staticmethod
    def log_concave(
        log_density: Function,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        *,
        args: Args = (),
    ) -> "AcceptReject":
        """A law from a concave log density of one number, with no proposal to choose.

        It builds its own envelope and squeeze from 17 tangents, after Gilks and Wild (1992), in
        float64 whatever JAX's mode. It leaves out the mass where the density has fallen by e^-100.
        For a batch, use `jax.vmap` over `args`.

        Args:
            log_density: A JAX function of one point. It need not be normalised, and gives minus
                infinity where the density is 0.
            low: The lower end, which may be infinite.
            high: The upper end, likewise.
            args: Arrays or pytrees of them, passed to each function after the point. They are
                leaves, so they have gradients, and new values compile nothing.

        Returns:
            A univariate law of floats.

        Raises:
            ValueError: If the density is seen not to be log-concave. Under tracing, draws are
                marked.

        Example:
            >>> import jaxvariate as jv
            >>> rng = jv.MRG32k3a.from_seed(1)
            >>> law = jv.AcceptReject.log_concave(lambda x: -((x - 3) ** 2))
            >>> print(f"{law.sample(rng, 10_000)[0].mean():.1f}")
            3.0
        """
        return LogConcave(log_density, low, high, args)

    @staticmethod
    def find_bound(
        log_density: Function, proposal: Distribution, *, log: bool = False, args: Args = ()
    ) -> float:
        """The largest ratio of a density to a proposal's that a search finds, plus 0.01%.

        A spike narrower than about 1e-5 of the proposal's probability can be missed. Sampling still
        checks the bound at every candidate.

        Args:
            log_density: A JAX function of one point. It need not be normalised, and gives minus
                infinity where the density is 0.
            proposal: A univariate law.
            log: Whether to give the log of the bound.
            args: Arrays or pytrees of them, passed to each function after the point. They are
                leaves, so they have gradients, and new values compile nothing.

        Returns:
            A float scalar, for `bound` or `log_bound`.

        Raises:
            ValueError: If the ratio is seen to have no bound.

        Example:
            >>> import jaxvariate as jv
            >>> bound = jv.AcceptReject.find_bound(lambda x: -(x**4), jv.Normal())
            >>> print(f"{bound:.2f}")
            2.67
        """
        function = _traced("log_density", log_density, proposal, args)
        if function.shape or not isinstance(proposal, Univariate):
            raise ValueError(f"find_bound needs a univariate proposal, got {proposal!r}")
        if is_traced((function, proposal)):
            raise TypeError("find_bound cannot use traced values; call it outside jit and grad")
        with eagerly():
            working = cast(Univariate, proposal._working()._with_tables())
            found = largest_log_ratio(function, working) + 1e-4
        if not log and not abs(found) < math.log(np.finfo(default_float()).max) - 2:
            raise ValueError(f"the bound is exp({found:.6g}); ask for it with log=True")
        return found if log else math.exp(found)

    def _build(
        self,
        function: TracedFunction,
        proposal: Distribution,
        log_bound: ArrayLike,
        max_attempts: int | None,
        conditions: bool = False,
    ) -> None:
        most = MAX_UNIFORMS // (proposing(proposal._working()).uniforms + 1)
        limit = min(100_000, most) if max_attempts is None else max_attempts
        self._set(function=function, proposal=proposal, _conditions=conditions)
        self._set(max_attempts=as_index("max_attempts", limit, 1, most))
        self._init(log_bound=as_scalar("log_bound", log_bound))


class LogConcave(UnderTangents, AcceptReject):
    """The law that `AcceptReject.log_concave` gives."""

    def __init__(self, log_density: Function, low: ArrayLike, high: ArrayLike, args: Args) -> None:
        low, high = as_real("low", low), as_real("high", high)
        batch = jnp.broadcast_shapes(low.shape, high.shape)
        function = TracedFunction.in_float64("log_density", log_density, args, batch)
        self._init(function=function, low=low, high=high)


def _log_of(name: str, value: ArrayLike) -> Array:
    value = on_host(as_scalar(name, value))
    positive(name, value).enforce()
    return namespace(value).log(value)


def _traced(role: str, function: Function, proposal: Distribution, args: Args) -> TracedFunction:
    if not isinstance(proposal, Distribution):
        raise TypeError(f"the proposal must be a jaxvariate distribution, got {proposal!r:.80}")
    shape = proposal.batch_shape + proposal.event_shape
    return TracedFunction(role, function, shape, proposal._dtype(None), args)
