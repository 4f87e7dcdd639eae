"""What is timed. Each row maps (n, dtype) to calls: ours first, then the peers."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
from card_peers import card_peers, optional
from scipy.stats import sampling
from timing import compiled, supported

import jaxvariate as jv

RNG, KEY, NUMPY = jv.MRG32k3a.from_seed(1), jax.random.key(1), np.random.default_rng(1)
PHILOX = "jax.random (Philox)"
KEYS = {"jax.random": KEY, PHILOX: jax.random.key(1, impl="philox4x32")}


_mkl = optional("mkl_random")
MKL = _mkl and getattr(_mkl, "MKLRandomState", _mkl.RandomState)(1, brng="MRG32K3A")


def _integer(dtype):
    return np.dtype(f"i{dtype.itemsize}")


def ours(law, n, dtype, method=None):
    count = n // int(np.prod(law.batch_shape + law.event_shape))
    return compiled(lambda law, rng: law.sample(rng, count, dtype=dtype, method=method), law, RNG)


def jax_peers(name, n, dtype, *parameters):
    function = getattr(jax.random, name)

    def peer(key, **options):
        def draw(key, *parameters):
            return function(key, *parameters, shape=(n,), dtype=dtype, **options)

        return compiled(draw, key, *(np.asarray(p, f"f{dtype.itemsize}") for p in parameters))

    peers = supported({label: peer(key) for label, key in KEYS.items()})
    if "approximate" in str(inspect.signature(function)) + function.__doc__:
        peers["jax.random (approximate)"] = peer(KEY, method="approximate")
    return peers


def library_peers(name, n, dtype, *parameters):
    """NumPy, MKL and those for a card. Those without a float32 form are timed in float64."""
    narrow = name in ("random", "standard_normal", "standard_exponential", "standard_gamma")
    options = {"dtype": dtype} if narrow else {}
    peers = {"NumPy": lambda: getattr(NUMPY, name)(*parameters, size=n, **options)}
    legacy = "random_sample" if name == "random" else name
    if MKL and not any(map(np.ndim, parameters)):
        peers["mkl_random"] = lambda: getattr(MKL, legacy)(*parameters, size=n)
    return peers | card_peers(name, n, dtype, *parameters)


def standard(law, jax_name, numpy_name, *parameters, method=None):
    def calls(n, dtype):
        dtype = _integer(dtype) if law._discrete else dtype
        return (
            {"jaxvariate": ours(law, n, dtype, method)}
            | jax_peers(jax_name, n, dtype, *parameters)
            | library_peers(numpy_name, n, dtype, *parameters)
        )

    return calls


def published_uniforms(n, dtype):
    return (
        {"jaxvariate": compiled(lambda rng: rng.random(n, dtype), RNG)}
        | jax_peers("uniform", n, dtype)
        | library_peers("random", n, dtype)
    )


def gamma_per_element(n, dtype):
    a = NUMPY.uniform(0.2, 20, n)
    return standard(jv.Gamma(a), "gamma", "standard_gamma", a)(n, dtype)


class _Hump:
    """20 t (1 - t)^3, as SciPy's samplers want it."""

    def pdf(self, t):
        return 20 * t * (1 - t) ** 3

    def dpdf(self, t):
        return 20 * (1 - t) ** 2 * (1 - 4 * t)


def box_rejection(n, dtype):
    law = jv.AcceptReject.box(lambda t: jnp.log(_Hump().pdf(t)), 0, 1, 135 / 64)
    peer = sampling.TransformedDensityRejection(_Hump(), domain=(0, 1), random_state=NUMPY)
    return {"jaxvariate": ours(law, n, dtype), "SciPy TDR": lambda: peer.rvs(n)}


def log_concave(n, dtype):
    law = jv.AcceptReject.log_concave(lambda t: jnp.log(_Hump().pdf(t)), 0, 1)
    return box_rejection(n, dtype) | {"jaxvariate": ours(law, n, dtype)}


def multivariate_normal(n, dtype):
    mean, cov = np.zeros(16, dtype), (0.5 + 0.5 * np.eye(16)).astype(dtype)

    def own(rng, mean, cov):
        return jv.MultivariateNormal(mean, cov).sample(rng, n // 16, dtype=dtype)

    def peer(key, mean, cov):
        return jax.random.multivariate_normal(key, mean, cov, (n // 16,), dtype)

    return {
        "jaxvariate": compiled(own, RNG, mean, cov),
        **{label: compiled(peer, key, mean, cov) for label, key in KEYS.items()},
        "NumPy": lambda: NUMPY.multivariate_normal(mean, cov, n // 16, method="cholesky"),
    }


def poisson_per_element(n, dtype):
    rate = NUMPY.uniform(0.1, 100, n)
    return standard(jv.Poisson(rate), "poisson", "poisson", rate)(n, dtype)


def binomial(count, p, method=None):
    def calls(n, dtype):
        return (
            {"jaxvariate": ours(jv.Binomial(count, p), n, _integer(dtype), method)}
            | jax_peers("binomial", n, dtype, count, p)
            | library_peers("binomial", n, dtype, count, p)
        )

    return calls


def binomial_per_element(n, dtype):
    return binomial(NUMPY.integers(1, 1000, n), NUMPY.random(n))(n, dtype)


def categorical(method):
    weights = np.random.default_rng(2).dirichlet(np.ones(1000))

    def calls(n, dtype):
        def peer(key, p):  # jax.random.categorical takes a number for every weight: far slower.
            return jax.random.choice(key, 1000, (n,), p=p)

        urn = sampling.DiscreteAliasUrn(weights, random_state=NUMPY)
        return {
            "jaxvariate": ours(jv.Categorical(weights), n, _integer(dtype), method),
            **{label: compiled(peer, key, weights.astype(dtype)) for label, key in KEYS.items()},
            "NumPy": lambda: NUMPY.choice(1000, n, p=weights),
            "SciPy DAU": lambda: urn.rvs(n),
        } | card_peers("choice", n, dtype, weights)

    return calls


def bernoulli(n, dtype):
    def peer(key, p):
        return jax.random.bernoulli(key, p, (n,))

    return {
        "jaxvariate": ours(jv.Bernoulli(0.3), n, _integer(dtype)),
        **{label: compiled(peer, key, dtype.type(0.3)) for label, key in KEYS.items()},
    } | card_peers("bernoulli", n, dtype, 0.3)


def truncated_normal(n, dtype):
    own = ours(jv.Truncated(jv.Normal(), -1, 2), n, dtype)
    return {"jaxvariate": own} | jax_peers("truncated_normal", n, dtype, -1, 2)


def permutation(n, dtype):
    return {
        "jaxvariate": compiled(lambda rng: jv.permutation(n, rng), RNG),
        "jax.random": compiled(lambda key: jax.random.permutation(key, n), KEY),
        "NumPy": lambda: NUMPY.permutation(n),
    } | card_peers("permutation", n, dtype)


def numerical_inverse(n, dtype):
    peer = sampling.NumericalInversePolynomial(
        _Hump(), domain=(0, 1), center=0.25, random_state=NUMPY
    )
    table = jv.NumericalInverse(jv.Beta(2, 4))
    return {"jaxvariate": ours(table, n, dtype), "SciPy PINV": lambda: peer.rvs(n)}


ROWS = {
    "MRG32k3a random": published_uniforms,
    "Uniform": standard(jv.Uniform(), "uniform", "random"),
    "Exponential": standard(jv.Exponential(), "exponential", "standard_exponential"),
    "Normal": standard(jv.Normal(), "normal", "standard_normal"),
    "Truncated normal": truncated_normal,
    "StudentT(5)": standard(jv.StudentT(5), "t", "standard_t", 5.0),
    "Gamma(2.5)": standard(jv.Gamma(2.5), "gamma", "standard_gamma", 2.5),
    "Gamma per element": gamma_per_element,
    "Beta(2, 4)": standard(jv.Beta(2, 4), "beta", "beta", 2.0, 4.0),
    "AcceptReject.box": box_rejection,
    "AcceptReject.log_concave": log_concave,
    "MultivariateNormal, 16 dimensions": multivariate_normal,
    "Bernoulli(0.3)": bernoulli,
    "Poisson(4)": standard(jv.Poisson(4), "poisson", "poisson", 4.0),
    "Poisson(100)": standard(jv.Poisson(100), "poisson", "poisson", 100.0),
    "Poisson per element": poisson_per_element,
    "Binomial(100, 0.4)": binomial(100, 0.4),
    "Binomial per element": binomial_per_element,
    "Categorical, alias": categorical("alias"),
    "Categorical": categorical(None),
    "NumericalInverse": numerical_inverse,
    "Permutation": permutation,
}
