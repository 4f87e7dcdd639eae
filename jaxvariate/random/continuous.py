"""The continuous laws of `jax.random` that need no gamma variate and have no bounds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..distributions.continuous.cauchy import Cauchy
from ..distributions.continuous.exponential import Exponential
from ..distributions.continuous.gumbel import Gumbel
from ..distributions.continuous.inverse_gaussian import InverseGaussian
from ..distributions.continuous.laplace import Laplace
from ..distributions.continuous.log_normal import LogNormal
from ..distributions.continuous.logistic import Logistic
from ..distributions.continuous.marsaglia_tsang import GREATEST_CONCENTRATION
from ..distributions.continuous.maxwell import Maxwell
from ..distributions.continuous.normal import Normal
from ..distributions.continuous.pareto import Pareto
from ..distributions.continuous.rayleigh import Rayleigh
from ..distributions.continuous.student_t import StudentT
from ..distributions.continuous.uniform import Uniform
from ..distributions.continuous.weibull import Weibull
from ..engine.laws.forms import unlimited
from ..engine.likelihoods.counting import Terms, counted
from ..generators.mrg32k3a import MRG32k3a
from ..inputs.parameters import as_real
from ..tracing.types import Array, ArrayLike, DType, DTypeLike
from .conventions import drawn, dtype_of, elementwise, like_jax, one_of, sampler
from .parameters import checked, finite, number, real

_ONE = np.float32(1)


@elementwise
def _standard(rng: MRG32k3a, shape: Any, dtype: DType, law: type) -> Array:
    return drawn(law(), rng, shape, dtype)


@like_jax
def cauchy(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """Standard `Cauchy` values.

    Only the numbers differ from those of `jax.random.cauchy`. `random` says how every function here
    differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> import numpy as np
        >>> from jaxvariate import random
        >>> x = random.cauchy(random.key(0), (10_000,))
        >>> print(f"{np.median(abs(x)):.1f}")
        1.0
    """
    return _standard(key, shape, dtype_of(dtype), out_sharding, law=Cauchy)


@like_jax
def exponential(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """`Exponential` values with a mean of 1.

    Only the numbers differ from those of `jax.random.exponential`. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> from jaxvariate import random
        >>> x = random.exponential(random.key(0), (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.0
    """
    return _standard(key, shape, dtype_of(dtype), out_sharding, law=Exponential)


@like_jax
def laplace(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """Standard `Laplace` values.

    Only the numbers differ from those of `jax.random.laplace`. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> from jaxvariate import random
        >>> x = random.laplace(random.key(0), (10_000,))
        >>> print(f"{abs(x).mean():.1f}")
        1.0
    """
    return _standard(key, shape, dtype_of(dtype), out_sharding, law=Laplace)


@like_jax
def logistic(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """Standard `Logistic` values.

    Only the numbers differ from those of `jax.random.logistic`. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> from jaxvariate import random
        >>> x = random.logistic(random.key(0), (10_000,))
        >>> print(f"{x.std():.1f}")
        1.8
    """
    return _standard(key, shape, dtype_of(dtype), out_sharding, law=Logistic)


@like_jax
def maxwell(
    key: Array, shape: Any = (), dtype: DTypeLike = None, *, out_sharding: Any = None
) -> jax.Array:
    """`Maxwell` values with a scale of 1.

    Only the numbers differ from those of `jax.random.maxwell`. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> from jaxvariate import random
        >>> x = random.maxwell(random.key(0), (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.6
    """
    return _standard(key, shape, dtype_of(dtype), out_sharding, law=Maxwell)


@like_jax
def gumbel(
    key: Array,
    shape: Any = (),
    dtype: DTypeLike = None,
    mode: Any = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """Standard `Gumbel` values.

    Only the numbers differ from those of `jax.random.gumbel`. `random` says how every function here
    differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float type; by default, JAX's.
        mode: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> from jaxvariate import random
        >>> x = random.gumbel(random.key(0), (10_000,))
        >>> print(f"{x.mean():.1f}")
        0.6
    """
    one_of("mode", mode, None, "low", "high", "highest")
    return _standard(key, shape, dtype_of(dtype), out_sharding, law=Gumbel)


@like_jax
def normal(
    key: Array,
    shape: Any = (),
    dtype: DTypeLike = None,
    *,
    mode: Any = None,
    out_sharding: Any = None,
) -> jax.Array:
    """Standard `Normal` values. A complex one has a variance of 1 in all.

    Unlike JAX's default, float32 values reach both tails to a probability of 2^-32. `random` says
    how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        shape: The result's shape.
        dtype: A float or complex type; by default, JAX's float.
        mode: Checked and then ignored: every draw is exact.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats or complex numbers of `shape`.

    Raises:
        ValueError: For another kind of `dtype`.

    Example:
        >>> from jaxvariate import random
        >>> x = random.normal(random.key(0), (10_000,))
        >>> print(f"{x.std():.1f}")
        1.0
    """
    one_of("mode", mode, None, "low", "high", "highest")
    return _normal(key, shape, dtype_of(dtype, jnp.inexact), out_sharding)


@elementwise
def _normal(rng: MRG32k3a, shape: Any, dtype: DType) -> Array:
    return normals(rng, shape or (), dtype)


def normals(rng: MRG32k3a, shape: Any, dtype: DType) -> Array:
    if dtype.kind != "c":
        return drawn(Normal(), rng, shape, dtype)
    parts = drawn(Normal(0, 0.5**0.5), rng, (*shape, 2), np.finfo(dtype).dtype)
    return lax.complex(parts[..., 0], parts[..., 1])


@like_jax
def lognormal(
    key: Array,
    sigma: ArrayLike = _ONE,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`LogNormal` values, whose logs have a mean of 0.

    A NaN `sigma` is refused, where JAX gives NaN. `random` says how every function here differs
    from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        sigma: The standard deviation of the logs. Its sign is ignored.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.lognormal(random.key(0), 0.5, (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.1
    """
    return _lognormal(key, shape, dtype_of(dtype), out_sharding, number("sigma", sigma))


@elementwise
def _lognormal(rng: MRG32k3a, shape: Any, dtype: DType, sigma: Array) -> Array:
    sigma = as_real("sigma", sigma)
    # At this size every value is already 0 or infinite.
    sigma = jnp.where(abs(sigma) > 1e30, 1e30, jnp.where(sigma < 0, -sigma, sigma))
    return drawn(LogNormal(0, sigma), rng, shape, dtype)


@like_jax
def pareto(
    key: Array,
    b: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`Pareto` values, from 1 up.

    A negative or NaN parameter is refused, where JAX gives NaN or values of another law. `random`
    says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        b: The tail's exponent, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.pareto(random.key(0), 3, (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.5
    """
    return _pareto(key, shape, dtype_of(dtype), out_sharding, checked("the shape b", b))


@elementwise
def _pareto(rng: MRG32k3a, shape: Any, dtype: DType, b: Array) -> Array:
    return drawn(Pareto(finite(b, dtype)), rng, shape, dtype)


@like_jax
def rayleigh(
    key: Array,
    scale: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`Rayleigh` values.

    A negative or NaN parameter is refused, where JAX gives NaN or values of another law. `random`
    says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        scale: At least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.rayleigh(random.key(0), 1.5, (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.9
    """
    return _rayleigh(key, shape, dtype_of(dtype), out_sharding, checked("scale", scale))


@elementwise
def _rayleigh(rng: MRG32k3a, shape: Any, dtype: DType, scale: Array) -> Array:
    return _unless_endless(scale, drawn(Rayleigh(finite(scale, dtype)), rng, shape, dtype))


def _unless_endless(scale: Array, x: Array) -> Array:
    return jnp.where((scale == np.inf) & (x == x), np.inf, x)


@like_jax
def weibull_min(
    key: Array, scale: ArrayLike, concentration: ArrayLike, shape: Any = (), dtype: DTypeLike = None
) -> jax.Array:
    """`Weibull` values.

    A negative or NaN parameter is refused, where JAX gives NaN or values of another law. `random`
    says how every function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        scale: At least 0.
        concentration: The shape, at least 0.
        shape: The result's shape, which is broadcast with the parameters'.
        dtype: A float type; by default, JAX's.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.weibull_min(random.key(0), 2, 1.5, (10_000,))
        >>> print(f"{x.mean():.1f}")
        1.8
    """
    given = checked("scale", scale), checked("concentration", concentration)
    return _weibull_min(key, shape, dtype_of(dtype), None, *given)


@elementwise
def _weibull_min(
    rng: MRG32k3a, shape: Any, dtype: DType, scale: Array, concentration: Array
) -> Array:
    law = Weibull(finite(concentration, dtype), scale=finite(scale, dtype))
    shape = jnp.broadcast_shapes(shape, law.batch_shape)
    return _unless_endless(scale, drawn(law, rng, shape, dtype))


@like_jax
def wald(
    key: Array,
    mean: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """`InverseGaussian` values with a concentration of 1.

    Unlike JAX's, they are right for a large mean. `random` says how every function here differs
    from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        mean: At least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.wald(random.key(0), 0.5, (10_000,))
        >>> print(f"{x.mean():.1f}")
        0.5
    """
    return _wald(key, shape, dtype_of(dtype), out_sharding, checked("mean", mean))


@elementwise
def _wald(rng: MRG32k3a, shape: Any, dtype: DType, mean: Array) -> Array:
    # At this mean the law is Lévy's to rounding, which is its limit.
    mean = as_real("mean", mean)
    law = unlimited(InverseGaussian, jnp.where(mean > 1e30, 1e30, mean), 1)
    return drawn(law, rng, shape, dtype)


@like_jax
def t(
    key: Array,
    df: ArrayLike,
    shape: Any = None,
    dtype: DTypeLike = None,
    *,
    out_sharding: Any = None,
) -> jax.Array:
    """Standard `StudentT` values.

    An infinite `df` gives the normal law, where JAX gives NaN. `random` says how every function
    here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        df: The degrees of freedom, at least 0.
        shape: The result's shape. The parameters broadcast to it, and by default it is theirs.
        dtype: A float type; by default, JAX's.
        out_sharding: How to shard the result, as in JAX.

    Returns:
        Floats of `shape`.

    Raises:
        ValueError: For a concrete parameter that is negative or NaN.

    Example:
        >>> from jaxvariate import random
        >>> x = random.t(random.key(0), 10, (10_000,))
        >>> print(f"{x.std():.1f}")
        1.1
    """
    return _t(key, shape, dtype_of(dtype), out_sharding, checked("df", df))


@elementwise
def _t(rng: MRG32k3a, shape: Any, dtype: DType, df: Array) -> Array:
    df = as_real("df", df)
    normal_to_rounding = df > 2 * GREATEST_CONCENTRATION
    return drawn(StudentT(jnp.where(normal_to_rounding, np.inf, df)), rng, shape, dtype)


@like_jax
def double_sided_maxwell(
    key: Array, loc: ArrayLike, scale: ArrayLike, shape: Any = (), dtype: DTypeLike = None
) -> jax.Array:
    """loc + scale times a `Maxwell` value of either sign.

    Only the numbers differ from those of `jax.random.double_sided_maxwell`. `random` says how every
    function here differs from JAX's.

    Args:
        key: One JAX key, typed or legacy.
        loc: The centre.
        scale: The scale.
        shape: The leading axes of the result; by default, the parameters' shape.
        dtype: A float type; by default, JAX's.

    Returns:
        Floats of `shape` and then the parameters' shape, as in JAX.

    Raises:
        ValueError: If `dtype` is not a float type.

    Example:
        >>> from jaxvariate import random
        >>> x = random.double_sided_maxwell(random.key(0), 3, 1, (10_000,))
        >>> print(f"{x.mean():.1f}")
        3.0
    """
    given = real("loc", loc), real("scale", scale)
    return _double_sided_maxwell(key, shape, dtype_of(dtype), None, *given)


@sampler
def _double_sided_maxwell(
    rng: MRG32k3a, shape: Any, dtype: DType, loc: Array, scale: Array
) -> Array:
    own = jnp.broadcast_shapes(np.shape(loc), np.shape(scale))
    shape = (shape or own) + own

    def draw(given: tuple[Array, Array]) -> tuple[Array, Any]:
        loc, scale = given
        size, later = Maxwell().sample(rng, shape, dtype=dtype)
        u, later = Uniform().sample(later, shape)
        return jnp.where(u < 0.5, -size, size) * scale + loc, later

    return counted(draw, rng, (loc, scale), _terms_of_double_sided_maxwell, has_paths=True)[0]


def _terms_of_double_sided_maxwell(parameters: Any, rng: MRG32k3a, x: Array) -> Terms:
    loc, scale = parameters
    usable = (scale != 0) & (x != loc)
    spread = jnp.where(usable, scale, 1)
    z = jnp.where(usable, x - loc, 1) / spread
    return Terms(jnp.log(z * z / abs(spread)) - z * z / 2, jnp.where(scale == 0, loc + scale, 0))
