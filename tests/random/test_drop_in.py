"""`jaxvariate.random` against the installed `jax.random`."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxvariate import random
from tests.fit import assert_count, assert_fits
from tests.meshes import cpu_mesh

from .pinned import PINNED

KEY, N = jax.random.key(18), 2**15
NAMES = [name for name in dir(jax.random) if not name.startswith("_")]
COV = np.array([[2, 0.5], [0.5, 1]], np.float32)
# The keyword arguments, and the law of the first entry of each value.
CALLS = {
    "ball": ({"d": 1, "p": 1.5}, stats.uniform(-1, 2)),
    "bernoulli": ({"p": 0.3}, stats.bernoulli(0.3)),
    "beta": ({"a": 2.0, "b": 3.0}, stats.beta(2, 3)),
    "binomial": ({"n": 9.0, "p": 0.3}, stats.binom(9, 0.3)),
    "categorical": ({"logits": np.log([0.7, 0.3])}, stats.bernoulli(0.3)),
    "cauchy": ({}, stats.cauchy()),
    "chisquare": ({"df": 3.0}, stats.chi2(3)),
    "choice": ({"a": 7}, stats.randint(0, 7)),
    "dirichlet": ({"alpha": np.array([2.0, 3.0])}, stats.beta(2, 3)),
    "double_sided_maxwell": ({"loc": 0.0, "scale": 1.0}, None),
    "exponential": ({}, stats.expon()),
    "f": ({"dfnum": 3.0, "dfden": 7.0}, stats.f(3, 7)),
    "gamma": ({"a": 2.5}, stats.gamma(2.5)),
    "generalized_normal": ({"p": 3.0}, stats.gennorm(3)),
    "geometric": ({"p": 0.3}, stats.geom(0.3)),
    "gumbel": ({}, stats.gumbel_r()),
    "laplace": ({}, stats.laplace()),
    "loggamma": ({"a": 0.5}, stats.loggamma(0.5)),
    "logistic": ({}, stats.logistic()),
    "lognormal": ({"sigma": 0.5}, stats.lognorm(0.5)),
    "maxwell": ({}, stats.maxwell()),
    "multinomial": (
        {"n": 9.0, "p": np.tile(np.float32([0.25, 0.75]), (N, 1))},
        stats.binom(9, 0.25),
    ),
    "multivariate_normal": ({"mean": np.ones(2, np.float32), "cov": COV}, stats.norm(1, 2**0.5)),
    "normal": ({}, stats.norm()),
    "orthogonal": ({"n": 2, "m": 3}, stats.uniform(-1, 2)),
    "pareto": ({"b": 3.0}, stats.pareto(3)),
    "permutation": ({"x": N}, stats.randint(0, N)),
    "poisson": ({"lam": 4.0}, stats.poisson(4)),
    "rademacher": ({}, stats.rv_discrete(values=([-1, 1], [0.5, 0.5]))()),
    "randint": ({"minval": -3, "maxval": 9}, stats.randint(-3, 9)),
    "rayleigh": ({"scale": 2.0}, stats.rayleigh(0, 2)),
    "t": ({"df": 4.0}, stats.t(4)),
    "triangular": ({"left": 0.0, "mode": 1.0, "right": 4.0}, stats.triang(0.25, 0, 4)),
    "truncated_normal": ({"lower": -1.0, "upper": 2.0}, stats.truncnorm(-1, 2)),
    "uniform": ({"minval": 1.0, "maxval": 3.0}, stats.uniform(1, 2)),
    "wald": ({"mean": 2.0}, stats.invgauss(2)),
    "weibull_min": ({"scale": 2.0, "concentration": 1.5}, stats.weibull_min(1.5, 0, 2)),
}
COUNTS = "bernoulli binomial categorical choice geometric multinomial permutation poisson randint"


def described(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


@pytest.mark.smoke
def test_every_name_and_signature():
    for name in NAMES:
        ours, theirs = getattr(random, name), getattr(jax.random, name)
        assert ours is theirs or (name in CALLS and described(ours) == described(theirs)), name


def arguments(name, shape):
    return CALLS[name][0] | ({} if name in ("multinomial", "permutation") else {"shape": shape})


def types(function, **given):
    found = jax.eval_shape(lambda key: function(key, **given), KEY)
    return found.shape, found.dtype


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * bool(i % 3 or name == "ball"))
        for i, name in enumerate(CALLS)
    ],
)
def test_shapes_dtypes_the_law_and_that_values_never_change(name, x32):
    given, truth = arguments(name, (N,)), CALLS[name][1]
    x = jax.jit(lambda key: getattr(random, name)(key, **given))(KEY)
    assert (x.shape, x.dtype) == types(getattr(jax.random, name), **given)
    assert_allclose(np.ravel(x)[[0, 1, -1]], PINNED[name], 2e-5, 1e-6)
    x = np.asarray(x).reshape(N, -1)[:, 0]
    if truth is None:
        assert_count((x > 0).sum(), N, 0.5)
    assert_fits(
        x.astype(int) if name in COUNTS.split() else x if truth else abs(x),
        truth or stats.maxwell(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_with_x64_and_under_vmap_and_grad(name):
    ours, given = getattr(random, name), arguments(name, (2, 3))
    assert types(ours, **given) == types(getattr(jax.random, name), **given)
    keys = jax.random.split(KEY, 2)
    mapped = jax.jit(jax.vmap(lambda key: ours(key, **given)))(keys)
    assert_allclose(mapped[1], ours(keys[1], **given), 1e-5, 1e-6)
    real = [key for key, value in given.items() if isinstance(value, float)]
    if real and name not in COUNTS.split():
        assert np.isfinite(
            jax.grad(lambda t: ours(KEY, **given | {real[-1]: t}).sum())(given[real[-1]])
        )


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("gamma", {"a": np.ones((3, 1)), "shape": (2, 3, 4)}),
        ("normal", {"shape": (2,), "dtype": jnp.complex64}),
        ("uniform", {"shape": (2,), "dtype": jnp.bfloat16}),
        ("orthogonal", {"n": 3, "shape": (2,), "dtype": jnp.complex64}),
        ("categorical", {"logits": np.zeros((5, 3)), "axis": 0, "shape": (4, 3), "replace": False}),
        (
            "choice",
            {
                "a": np.ones((2, 5), np.float32),
                "shape": (3,),
                "axis": 1,
                "replace": False,
                "p": np.ones(5),
            },
        ),
        ("double_sided_maxwell", {"loc": np.zeros(3), "scale": 1.0, "shape": (2,)}),
        (
            "randint",
            {"shape": (3,), "minval": 0, "maxval": np.array([4, 256, 999]), "dtype": np.uint8},
        ),
        pytest.param(
            "multinomial", {"n": 5, "p": np.full(2, 0.5), "shape": (2, 2)}, marks=pytest.mark.slow
        ),
    ],
)
def test_less_usual_arguments(name, given, x64):
    assert types(getattr(random, name), **given) == types(getattr(jax.random, name), **given)


def test_randint_reaches_the_top_of_its_dtype_and_nonsense_is_an_error(x32):
    assert_fits(random.randint(KEY, (N,), 0, 256, np.uint8).astype(int), stats.randint(0, 256))
    assert random.randint(KEY, (), 5, 5) == 5
    with pytest.raises(ValueError, match="rate"):
        random.poisson(KEY, -1.0)
    with pytest.raises(ValueError, match="does not broadcast"):
        random.gamma(KEY, np.ones(3), (2,))


def test_out_sharding(x32):
    with jax.set_mesh(cpu_mesh((4,), ("d",))):
        x = jax.jit(lambda key: random.normal(key, (8,), out_sharding=jax.P("d")))(KEY)
    assert x.sharding.spec == jax.P("d")
    assert_allclose(x, random.normal(KEY, (8,)), 1e-6)


@pytest.mark.smoke
def test_a_discrete_draw_is_a_constant_under_grad(x32):
    def loss(t):
        action = random.categorical(KEY, t) + random.choice(KEY, 2, p=t) + random.poisson(KEY, t[0])
        return (1 + action * 0 + random.bernoulli(KEY, t[0] * 0)) * t.sum()

    assert jax.grad(loss)(jnp.ones(2)).tolist() == [1, 1]
