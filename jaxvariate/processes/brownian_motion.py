"""Brownian motion on a grid of times."""

import math
from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..distributions.multivariate.factors import applied, factor_of, located, whitening
from ..distributions.multivariate.multivariate_normal import STANDARD_NORMAL
from ..distributions.multivariate.vectors import marks
from ..engine.laws.law import Law
from ..engine.laws.parameters import Axes
from ..engine.sampling.draw import draw_noise
from ..engine.sampling.method import Method
from ..engine.sampling.placement import evaluate_anywhere
from ..extend import Array, Multivariate, Probability, Rule, finite, non_negative, parameter
from ..generators.base import Generator
from ..inputs.arguments import require
from ..inputs.data import as_measurements
from ..inputs.parameters import as_real
from ..numerics.covariance import principal_factor
from ..numerics.elementary import LOG_SQRT_2PI
from ..numerics.normal import normal_quantile
from ..tracing.compiling import always_compiled
from ..tracing.concrete import on_host
from ..tracing.derivatives import pointwise
from ..tracing.extension.x64 import in_x64
from ..tracing.types import ArrayLike, DType, Shape, in_float64


def _root(x: Array) -> Array:
    """The square root, with a slope of zero at zero, where a grid may start."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


def _by_increments(times: Array, z: Array) -> Array:
    """z and the result have time on their second last axis, and components on the last."""
    return jnp.cumsum(_root(jnp.diff(times, prepend=0)).astype(z.dtype)[:, None] * z, -2)


def _by_bridge(times: Array, z: Array) -> Array:
    """The end first, then the middle point of each stretch between known ones, level by level."""
    times, count = jnp.append(0, times), len(times)
    end = _root(times[-1]).astype(z.dtype) * z[..., :1, :]
    path, known = jnp.concatenate([jnp.zeros_like(end), end], -2), np.array([0, count])
    while len(known) <= count:
        order = np.argsort(known)
        stretches = np.flatnonzero(np.diff(known[order]) > 1)
        left, right = order[stretches], order[stretches + 1]
        middle = (known[left] + known[right]) // 2
        before, after = times[middle] - times[known[left]], times[known[right]] - times[middle]
        share, spread = (
            x.astype(z.dtype)[:, None]
            for x in (before / (before + after), _root(before * after / (before + after)))
        )
        fresh = z[..., len(known) - 1 : len(known) - 1 + len(middle), :]
        new = (1 - share) * path[..., left, :] + share * path[..., right, :] + spread * fresh
        path, known = jnp.concatenate([path, new], -2), np.append(known, middle)
    return path[..., np.argsort(known)[1:], :]


def _by_components(times: Array, z: Array, factor: Array) -> tuple[Array, Array]:
    """The path, and a factor to go with it. Both only rotate z, so the law is exact regardless."""
    steps = jnp.tril(jnp.broadcast_to(_root(jnp.diff(times, prepend=0)), (len(times),) * 2))
    (in_time, basis), (across, factor) = principal_factor(steps), principal_factor(factor)
    rank = jnp.argsort(
        jnp.argsort(-lax.stop_gradient(in_time[:, None] * across).ravel(), stable=True)
    )
    z = z.reshape(*z.shape[:-2], len(rank))[..., rank].reshape(z.shape) if len(across) > 1 else z
    return jnp.einsum("ij,...jk->...ik", basis.astype(z.dtype), z, precision="highest"), factor


def _from_normals(law: "BrownianMotion", z: Array, method: str) -> Array:
    """z has one number for each time and component, on its last axis."""
    dtype = z.dtype

    def build(law: "BrownianMotion", z: Array) -> Array:
        law = in_float64(law)
        factor = jnp.ones((1, 1)) if law.factor is None else law.factor
        z = z.reshape(*z.shape[:-1], len(law.times), len(factor))
        if method == "pca":
            path, factor = _by_components(law.times, z, factor)
        else:
            path = (_by_bridge if method == "bridge" else _by_increments)(law.times, z)
        path = path[..., 0] if law.factor is None else applied(factor, path)
        scale = law._by_time(law.scale) * marks(law).reshape(
            marks(law).shape + (1,) * len(law.event_shape)
        )
        return law._mean().astype(dtype) + scale.astype(dtype) * path

    return in_x64(build, law, z)


def _size(law: Law) -> int:
    return math.prod(law.event_shape)


def _draw(
    method: str, law: "BrownianMotion", rng: Generator, shape: Shape, dtype: DType
) -> tuple[Array, Generator]:
    z, rng = draw_noise(STANDARD_NORMAL, rng, (*shape, _size(law)), dtype)
    return _from_normals(law, z, method), rng


class BrownianMotion(Multivariate):
    r"""A path of drift t + scale W(t) on a grid of times, where W(0) = 0.

    .. math::

        X(t) - X(s) \sim \text{Normal}\left(\text{drift} \, (t - s), \text{scale} \sqrt{t -
        s}\right)

    - Support: all paths. The density is that of the independent increments after time 0. Draws are
      floats, with event shape `(times,)`, or `(times, components)` with `cov`.
    - SciPy: none.
    - Method "increments": adds up the steps.
    - Method "bridge": the end first, and then the middle of each stretch between known points.
    - Method "pca": principal components, which cost the square of the number of times. In this and
      "bridge", the first uniforms carry most of the variance.

    See `Distribution` for shapes, formulas and bad parameters under tracing.

    Args:
        times: One increasing vector, from 0 on.
        drift: Finite. With `cov`, a number or one for each component.
        scale: At least 0. With `cov`, a number or one for each component.
        cov: The covariance of W(1), for a path with correlated components.

    Raises:
        ValueError: For a parameter outside these limits.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> law = jv.BrownianMotion([1, 2, 3], drift=1, scale=0.5)
        >>> x, rng = law.sample(jv.MRG32k3a.from_seed(1), 10_000)
        >>> print(x.shape, np.round(x.mean(0), 1))
        (10000, 3) [1. 2. 3.]
    """

    times: Array = parameter(ndim=1)
    drift: Array = parameter(finite)
    scale: Array = parameter(non_negative, degenerate=True)
    factor: Array = parameter(finite, ndim=2)

    _fills_space = True
    _methods = {
        name: Method(draw=partial(_draw, name), positions=_size, chunked=True)
        for name in ("increments", "bridge", "pca")
    }

    def __init__(
        self,
        times: ArrayLike,
        *,
        drift: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        cov: ArrayLike = None,
    ) -> None:
        times = as_measurements("times", times)
        if times.ndim != 1:
            raise ValueError(f"times must be one vector, got shape {times.shape}; use jax.vmap")
        self._set(factor=None if cov is None else factor_of("cov", cov))
        if cov is not None:
            drift, scale = (
                located(name, x, "cov", self.factor)
                for name, x in (("drift", drift), ("scale", scale))
            )
        self._init(times=times, drift=drift, scale=scale)

    @property
    def _axes(self) -> Axes:
        return {"times": 1, "factor": 2} | ({} if self.factor is None else {"drift": 1, "scale": 1})

    @property
    def _serves_one_member(self) -> bool:
        return bool(self.times.ndim > 1 or (self.factor is not None and self.factor.ndim > 2))

    @property
    def event_shape(self) -> Shape:
        return self.times.shape[-1:] + (() if self.factor is None else self.factor.shape[-1:])

    def _rules(self) -> Iterator[Rule]:
        first, later = self.times[..., :1], self.times[..., 1:]
        rising = (later > self.times[..., :-1]) & (later < np.inf)
        yield non_negative("the first of times", first)._replace(ndim=1)
        yield Rule("times[1:]", later, rising, "increasing", ndim=1)

    def from_uniforms(self, u: ArrayLike, *, method: str | None = None) -> jax.Array:
        """Paths from points in the unit cube, such as `Sobol`'s.

        Args:
            u: Points with a coordinate for each number in a path, on the last axis. The other axes
                broadcast with the batch. An exact 0 or 1 is read as 2^-33 from that end.
            method: "increments", "bridge" or "pca".

        Returns:
            Floats, with the event shape in place of the last axis.

        Raises:
            ValueError: For the wrong number of coordinates, or one outside 0 to 1.

        Example:
            >>> import jaxvariate as jv
            >>> motion = jv.BrownianMotion([1, 2], drift=3)
            >>> print(motion.from_uniforms([0.5, 0.5], method="bridge"))
            [3. 6.]
        """
        law, u = self._working(), as_real("u", u)
        self._method(method)
        if u.shape[-1:] != (_size(law),):
            raise ValueError(
                f"u must have {_size(law)} coordinates on its last axis, got shape {u.shape}"
            )
        require("u", on_host(u), (on_host(u) >= 0) & (on_host(u) <= 1), "from 0 to 1")
        return _from_uniforms(law, u, method or self.methods[0])

    def _by_time(self, x: Array) -> Array:
        return x[..., None] if self.factor is None else x[..., None, :]

    def _clock(self) -> Array:
        return self.times if self.factor is None else self.times[:, None]

    def _mean(self) -> Array:
        return self._by_time(self.drift) * self._clock()

    def _variance(self) -> Array:
        each = 1 if self.factor is None else (self.factor**2).sum(-1)
        return self._by_time(self.scale**2 * each) * self._clock()

    def _log_density(self, x: Array) -> Array:
        """The joint log density of the values after time 0."""
        centred = (x - self._mean()) / self._by_time(self.scale)
        inverse, log_volume = whitening(jnp.ones((1, 1)) if self.factor is None else self.factor)
        centred = applied(inverse, centred[..., None] if self.factor is None else centred)
        gaps, size = jnp.diff(self.times, prepend=0), centred.shape[-1]
        squares = (jnp.diff(centred, axis=-2, prepend=0) ** 2).sum(-1)
        log_scale = jnp.log(self.scale) if self.factor is None else jnp.log(self.scale).sum(-1)
        moving, gaps = gaps > 0, jnp.where(gaps > 0, gaps, 1)
        terms = (
            squares / (2 * gaps)
            + size * (jnp.log(gaps) / 2 + LOG_SQRT_2PI)
            + (log_volume + log_scale)[..., None]
        )
        return -jnp.where(moving, terms, jnp.where(squares == 0, 0, jnp.inf)).sum(-1)


@always_compiled(2)
def _from_uniforms(law: BrownianMotion, u: Array, method: str) -> jax.Array:
    def normals(u: Array) -> Array:
        p, q = (jnp.where(x == 0, 2.0**-33, x) for x in (u, 1 - u))
        return normal_quantile(Probability(p, q))

    def paths(law: "BrownianMotion", u: Array) -> Array:
        return _from_normals(law, pointwise(lambda args, _: normals(*args), [u], []), method)

    return evaluate_anywhere(paths, law, u, event_ndim=1)
