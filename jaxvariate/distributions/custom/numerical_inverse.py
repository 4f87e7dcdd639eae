"""Sample any continuous law through a polynomial table of its quantile function."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.marks import mark
from ...arrays.words import from_words, to_words
from ...engine.laws.law import DRAWING
from ...engine.sampling.recipe import Recipe
from ...extend import Array, Probability, Univariate, parameter, setting
from ...generators.mrg32k3a_uniforms import Digits
from ...inputs.args import Args
from ...inputs.arguments import require
from ...inputs.functions import Function, TracedFunction
from ...inputs.intake import as_numbers
from ...numerics.density_integral import DensityIntegral
from ...numerics.elementary import polynomial
from ...tables import quantile_table, search
from ...tables.quantile_table import Pieces
from ...tables.search import OCTAVE_BUCKETS, OCTAVE_FLOOR, OCTAVE_SHIFT
from ...tracing.compiling import always_compiled
from ...tracing.concrete import is_traced, namespace, on_device, on_host
from ...tracing.derivatives import straight_through, undifferentiable
from ...tracing.extension.scope import eagerly
from ...tracing.extension.x64 import in_x64
from ...tracing.fences import in_own_fusion
from ...tracing.types import FLOAT32, FLOAT64, ArrayLike, DType, default_float, in_float64

_BLOCK = 2**14
_NO_DERIVATIVE = "a NumericalInverse is a table of fixed numbers, with no derivative in them"


def _in_blocks(function: Callable[..., Any], first: Any) -> Callable[..., Any]:
    """`function(first, *arrays)` on host arrays of any shape, compiled once."""

    def call(*arrays: Array) -> Array:
        shape, size = arrays[0].shape, arrays[0].size
        padded = [np.resize(x, (max(-(-size // _BLOCK), 1), _BLOCK)) for x in arrays]
        parts = [np.asarray(function(first, *block)) for block in zip(*padded, strict=True)]
        return np.concatenate(parts, -1)[..., :size].reshape(parts[0].shape[:-1] + shape)

    return call


@always_compiled()
def _quantile_of(dist: Any, p: Array, q: Array) -> Array:
    return in_x64(lambda dist, p, q: in_float64(dist)._quantile(Probability(p, q)), dist, p, q)


@always_compiled()
def _tails_of(dist: Any, x: Array) -> Array:
    return in_x64(
        lambda dist, x: jnp.exp(jnp.stack(in_float64(dist)._log_tails_anywhere(x))), dist, x
    )


@always_compiled()
def _value_of(function: TracedFunction, x: Array) -> Array:
    return function(x).astype(FLOAT64)


def _in_float32(law: "NumericalInverse", digits: Digits) -> Array:
    u = digits.single()
    # The bits that the tail would have as a float64.
    bits = (u.tail.view(np.int32).astype(np.int64) << 29) + (1023 - 127 << 52)
    key = jnp.where(u.lower, bits, 2 * search.HALF - bits)
    return mark(law._at_key(key, FLOAT32), law._valid())


def _refuse_traced(tree: Any) -> None:
    if is_traced(tree):
        raise TypeError(
            "NumericalInverse cannot build its table from traced values. Build it outside jit and "
            "pass it in. For gradients use the law itself, AcceptReject, or "
            "jaxvariate.score_function"
        )


def _as_tolerance(u_error: float) -> float:
    _refuse_traced(u_error)
    require("u_error", u_error, 1e-14 <= u_error <= 1e-2, "from 1e-14 to 0.01")
    return float(u_error)


class NumericalInverse(Univariate):
    r"""A continuous law, drawn quickly and monotonely from a table of its quantiles.

    .. math:: |F(x) - u| \le \varepsilon

    The table is built once, outside tracing, so draws have no derivative. The attribute `u_error`
    is the largest error measured, before any rounding to float32. Where float64 values lie too far
    apart to meet the request, a warning says so.

    - Support: that of `dist`, down to tails of 2^-66. Draws are floats.
    - SciPy: `sampling.NumericalInversePolynomial(dist)`.
    - Method "inversion": piecewise polynomials in the uniform.

    See `Univariate` for shapes, formulas and bad parameters under tracing.

    Args:
        dist: One continuous, univariate law with concrete parameters.
        u_error: The greatest error ε in probability to allow, from 1e-14 to 0.01.

    Raises:
        ValueError: If the error cannot be reached.
        TypeError: If the law is traced, or not continuous and univariate.

    Example:
        >>> import jaxvariate as jv
        >>> law = jv.NumericalInverse(jv.Gamma(3))
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(f"{x.mean():.1f} {law.mean():.1f}")
        3.0 3.0
    """

    # The law, or the log density; or None if the table is all that is known.
    source: Any = parameter(ndim=None)
    u_error: Array = parameter()
    # Its tables cannot be built again under tracing, so they are among the leaves; 64-bit ones as
    # words.
    _coefficients: Array = parameter(ndim=None)
    _starts: Array = parameter(ndim=None)
    _guide: Array = parameter(ndim=None)
    # The support, the moments and the log of the total.
    _facts: Array = parameter(ndim=None)
    # A checksum of the law that the tables were built for.
    _seal: Array = parameter(ndim=None)
    _crowd: int = setting()
    # Without a source, what it is a table of.
    _origin: str = setting()
    _has_formulas = True

    _serves_one_member = True
    _methods = {
        "inversion": Recipe(
            lambda law, u: law._from_table(u), precise=True, in_float32=lambda law: _in_float32
        )
    }

    def __init__(self, dist: Univariate, *, u_error: float = 1e-10) -> None:
        if (
            not isinstance(dist, Univariate)
            or dist._discrete
            or dist.batch_shape
            or dist.event_shape
        ):
            raise TypeError(f"dist must be one continuous, univariate law, got {dist!r:.80}")
        _refuse_traced(dist)
        tolerance = _as_tolerance(u_error)
        with eagerly():
            law = cast(Univariate, dist._working()._with_tables())
        with eagerly(), jax.enable_x64(True), np.errstate(all="ignore"):
            quantile, tails = _in_blocks(_quantile_of, law), _in_blocks(_tails_of, law)
            pieces = quantile_table.fit(quantile, tails, tolerance)
            support = [float(end) for end in in_float64(law)._support()]
        self._store(dist, pieces, tolerance, [*support, np.nan, np.nan, np.nan])

    @classmethod
    def from_density(
        cls,
        log_density: Function,
        low: float = -np.inf,
        high: float = np.inf,
        *,
        u_error: float = 1e-10,
        points: ArrayLike = (),
        args: Args = (),
    ) -> Self:
        """A table for a density, which may have several modes, jumps, gaps and poles at its ends.

        Args:
            log_density: A JAX function of one point. It need not be normalised, and gives minus
                infinity where the density is 0.
            low: The lower end, which may be infinite.
            high: The upper end, likewise.
            u_error: The greatest error in probability to allow, from 1e-14 to 0.01.
            points: The places of narrow modes that stand on wider ones, which the search can miss.
            args: Concrete arrays, passed to the function after the point.

        Returns:
            A `NumericalInverse`.

        Raises:
            ValueError: If the density is not integrable, or is too rough.
            TypeError: If anything is traced.

        Example:
            >>> import jaxvariate as jv
            >>> law = jv.NumericalInverse.from_density(lambda x: -x, 0)
            >>> print(f"{law.icdf(0.5):.4f}")
            0.6931
        """
        function = TracedFunction("log_density", log_density, (), default_float(), args)
        _refuse_traced((function, low, high, points))
        low, high = (float(as_numbers(name, x)) for name, x in (("low", low), ("high", high)))
        require("high", high, high > low, "above low")
        tolerance = _as_tolerance(u_error)
        with eagerly(), jax.enable_x64(True), np.errstate(all="ignore"):
            precise = _in_blocks(
                _value_of, TracedFunction.in_float64("log_density", log_density, args)
            )
            law = DensityIntegral(precise, low, high, as_numbers("points", points).ravel())
            pieces = quantile_table.fit(law.quantile, law.tails, tolerance)
            facts = [low, high, *quantile_table.moments(pieces), np.log(law.total) + law.log_peak]
        table = object.__new__(cls)
        table._store(function, pieces, tolerance, facts)
        return table

    @classmethod
    def _of_pieces(cls, pieces: Pieces, low: float, high: float, origin: str) -> Self:
        """A law that is its table alone. Its density is the slope of that."""
        table = object.__new__(cls)
        with np.errstate(all="ignore"):
            facts = [low, high, *quantile_table.moments(pieces), np.nan]
        table._store(None, pieces, 1e-6, facts, origin)
        return table

    def _shown(self) -> dict[str, Any]:
        return super()._shown() | ({"source": self._origin} if self._origin else {})

    def _store(
        self, source: Any, pieces: Pieces, tolerance: float, facts: list[float], origin: str = ""
    ) -> None:
        if not pieces.error <= tolerance:
            warnings.warn(
                f"the error in u is {pieces.error:.2g} and not {tolerance:g}, because near "
                f"x = {pieces.worst_x:.9g} that much probability lies between neighbouring "
                "float64 values",
                RuntimeWarning,
                stacklevel=3,
            )
        guide, crowd = search.guide_for(search.octave_bucket(pieces.starts), OCTAVE_BUCKETS)
        starts = np.append(pieces.starts, pieces.starts[-1] + pieces.widths[-1])
        tables = {
            "_coefficients": pieces.coefficients,
            "_starts": starts,
            "_facts": np.array(facts),
        }
        self._set(**on_device(jax.tree.map(to_words, tables) | {"_guide": guide}))
        self._set(source=source, _origin=origin, _crowd=2 ** int(crowd - 1).bit_length() - 1)
        self._set(u_error=np.asarray(pieces.error, default_float()))
        self._set(_seal=self._checksum())
        self._init()

    def _checksum(self) -> Array:
        """A checksum of each member's leaves as float32, so that it is the same in either mode."""
        batch = np.shape(self.u_error)
        leaves = on_host(jax.tree.leaves((self.source, self.u_error, self._facts)))
        xp, total = namespace(leaves), np.zeros(batch, np.uint32)
        for x in leaves:
            x = x if xp is np else lax.stop_gradient(jnp.asarray(x))
            with np.errstate(over="ignore"):
                bits = (
                    x.astype(np.float32)
                    .reshape(*batch, math.prod(x.shape[len(batch) :]))
                    .view(np.uint32)
                )
                mixed = (bits ^ bits >> 15) * (2 * np.arange(bits.shape[-1], dtype=np.uint32) + 1)
                total = total * np.uint32(0x9E3779B1) + mixed.sum(-1, dtype=np.uint32)
        return xp.asarray(total)

    def _from_leaves(self) -> Self:
        intact = self._checksum() == self._seal
        if not is_traced(intact) and not np.all(intact):
            raise ValueError(
                "this NumericalInverse's leaves have been changed, so its table no longer fits its "
                "law; build a new one"
            )
        law = super()._from_leaves()
        error = vars(law)["u_error"]
        return law._replace(u_error=namespace((intact, error)).where(intact, error, np.nan))

    def _valid(self) -> Array:
        return self.u_error == self.u_error

    @property
    def _from_law(self) -> bool:
        return isinstance(self.source, Univariate)

    def _with_derivative_guards(self, job: str) -> Any:
        return (
            undifferentiable(self, _NO_DERIVATIVE) if job in DRAWING or not self._from_law else self
        )

    def _fact(self, index: int) -> Array:
        return from_words(jnp.asarray(self._facts[index]), FLOAT64)

    def _support(self) -> tuple[Array, Array]:
        return self._fact(0), self._fact(1)

    def _from_table(self, u: Probability) -> Array:
        top = OCTAVE_FLOOR + (OCTAVE_BUCKETS << OCTAVE_SHIFT) - 1
        key = in_own_fusion(search.key_of(*lax.stop_gradient((u.p, u.q))))
        return self._at_key(key if u.shallow else jnp.clip(key, OCTAVE_FLOOR, top), FLOAT64)

    def _piece_at(self, key: Array, dtype: DType) -> tuple[list[Array], Array, Array]:
        """The coefficients of the piece that holds a key, the share of it, and its keys."""
        index = ((key - OCTAVE_FLOOR) >> OCTAVE_SHIFT).astype(jnp.int32)
        if self._crowd:
            start = search.reader(self._starts, np.int64, key.size)
            first, last = search.take_natural(self._guide, index), len(self._starts) - 2
            index = search.count_below(lambda i: start(i + 1) - 1, key, first, self._crowd, last)
            width = start(index + 1) - start(index)
            share = (key - start(index)).astype(dtype) / width.astype(dtype)
        else:
            width = 1 << OCTAVE_SHIFT
            share = (key & (1 << OCTAVE_SHIFT) - 1).astype(dtype) * 2.0**-OCTAVE_SHIFT
        piece = [
            search.reader(row, FLOAT64, index.size, dtype)(index) for row in self._coefficients
        ]
        return piece, share, width

    def _at_key(self, key: Array, dtype: DType) -> Array:
        piece, share, _ = self._piece_at(key, dtype)
        x, (low, high) = polynomial(piece, share), (end.astype(dtype) for end in self._support())
        return jnp.where(x < low, low, jnp.where(x > high, high, x))

    def _quantile(self, u: Probability) -> Array:
        if self._from_law and u.logs:  # A truncation may lie beyond the table.
            return in_float64(self.source)._quantile(u)
        x = self._from_table(u)
        density = jnp.exp(lax.stop_gradient(self)._log_density(x))
        return straight_through(jnp.where(u.lower, u.p, -u.q) / density, x)

    def _key_at(self, x: Array) -> Array:
        """The last key whose value is at most x, by bisection."""

        def halve(bit: Array, key: Array) -> Array:
            later = key + (1 << 59 - bit)
            u = search.probability_of(later)
            inside = later < OCTAVE_FLOOR + (OCTAVE_BUCKETS << OCTAVE_SHIFT)
            return jnp.where(inside & (self._from_table(u) <= x), later, key)

        return lax.fori_loop(0, 60, halve, jnp.full(x.shape, OCTAVE_FLOOR))

    def _log_density_of_table(self, x: Array) -> Array:
        """The log density from the table's slope; NaN past its ends, where nothing is known."""
        key = self._key_at(fixed := lax.stop_gradient(x))
        piece, share, width = self._piece_at(key, FLOAT64)
        slopes = [k * c for k, c in enumerate(piece)][1:]
        # A step of Newton's method, which is nearly 0, gives the share its derivative in x.
        share = straight_through(x / lax.stop_gradient(polynomial(slopes, share)), share)
        # Inside an octave, the tail grows by the same amount with each key.
        tail = search.probability_of(key).tail
        mass = width * 2.0 ** (jnp.frexp(tail)[1] - 53.0)
        value = self._at_key(key, FLOAT64)
        missed = abs(fixed - value) > 1e-6 * (abs(value) + abs(piece[1]))
        low, high = self._support()
        # Between the table and a finite end there is too little room to matter.
        beyond = (tail < 2.0**-65.99) & jnp.isinf(jnp.where(fixed < value, low, high))
        # A level piece stands for a jump of the quantile, or for values that float64 cannot part.
        slope = jnp.maximum(polynomial(slopes, share), 2.0**-53 * abs(fixed) + 1e-300)
        outside = jnp.where(beyond, jnp.nan, -jnp.inf)  # Or else it lies in a gap.
        return jnp.where(
            missed & (beyond | (tail > 2.0**-65.99)), outside, jnp.log(mass / slope) + 0 * x
        )

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        if self._from_law:
            return in_float64(self.source)._log_tails_anywhere(x)
        fixed = lax.stop_gradient(x)
        u = search.probability_of(self._key_at(fixed))
        change = x * jnp.exp(self._log_density(fixed))
        u = Probability(straight_through(change, u.p), straight_through(-change, u.q))
        return jnp.where(x == x, u.log_p(), x), jnp.where(x == x, u.log_q(), x)

    def _log_density(self, x: Array) -> Array:
        if self._from_law:
            return in_float64(self.source)._log_prob(x)
        if self.source is None:
            return self._log_density_of_table(x)
        return self.source(x).astype(FLOAT64) - self._fact(4)

    def _mean(self) -> Array:
        return in_float64(self.source)._mean() if self._from_law else self._fact(2)

    def _variance(self) -> Array:
        return in_float64(self.source)._variance() if self._from_law else self._fact(3)
