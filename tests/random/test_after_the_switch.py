"""Programs that are right under `jax.random`, and must stay so with the import changed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy import inf, nan
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from jaxvariate import random
from tests.fit import assert_count, assert_fits, assert_mean

KEY, N, GREATEST = jax.random.key(22), 2**14, 2**31 - 1
slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("x32")


@pytest.fixture(params=["eager", "jit"])
def call(request):
    """Calls a function of the module. Under `jit`, its positional arguments are traced."""

    def call(name, *parameters, **static):
        def draw(*parameters):
            return getattr(random, name)(KEY, *parameters, **static)

        given = [np.float32(x) if isinstance(x, list) else x for x in parameters]
        return np.asarray((jax.jit(draw) if request.param == "jit" else draw)(*given))

    return call


def test_metropolis_that_accepts_by_an_unclipped_ratio():
    def step(x, key):
        first, second = random.split(key)
        y = x + 2 * random.normal(first)
        return jnp.where(random.bernoulli(second, jnp.exp((x * x - y * y) / 2)), y, x), None

    ends = jax.vmap(lambda key: lax.scan(step, 0.0, random.split(key, 60))[0])
    assert_fits(jax.jit(ends)(random.split(KEY, N)), stats.norm())


def test_bernoulli_takes_the_nearest_probability(call):
    assert call("bernoulli", 1.0000001)
    x = call("bernoulli", [1.0000001, 7, inf, -1e-7, -inf, nan], shape=(100, 6))
    assert (x == [True] * 3 + [False] * 3).all()


@pytest.mark.slow
def test_a_small_gamma_draw_serves_as_a_concentration(call):
    a = np.asarray(random.gamma(random.key(1), 0.01, (1000,)))
    x = call("gamma", a)
    assert (a == 0).mean() > 0.3 and (x >= 0).all() and not x[a == 0].any()


@pytest.mark.slow
def test_limits(call):
    shares = call("dirichlet", [0, 1, 1], shape=(N,))
    assert not shares[:, 0].any()
    assert_fits(shares[:, 1], stats.uniform())
    assert (call("categorical", [0, inf], shape=(100,)) == 1).all()
    assert call("truncated_normal", 1.0, 1.0) == 1
    assert_fits(call("t", 1e30, shape=(N,)), stats.norm())


def test_counts_saturate(call):
    assert call("poisson", 3e9) == GREATEST
    assert call("geometric", [0, 1e-20]).tolist() == [GREATEST] * 2


@slow
@pytest.mark.parametrize("dtype", ["int8", "uint8", "uint32"])
@pytest.mark.parametrize("shape", [(), (4096,)])
def test_counts_saturate_in_any_dtype_and_from_a_table(call, dtype, shape):
    for rate in (1.2 * np.iinfo(dtype).max + 200, inf):
        assert (call("poisson", rate, shape=shape, dtype=dtype) == np.iinfo(dtype).max).all()


def test_a_float_bound_beyond_the_dtype():
    def draw(top):
        return random.randint(KEY, (N,), 0, top)

    for x in (draw(1e10), draw(np.float32(inf)), jax.jit(draw)(1e10)):
        assert_fits(np.asarray(x) / 2**31, stats.uniform())
    assert_fits(np.asarray(random.randint(KEY, (N,), 0, 4e9, "uint32")) / 4e9, stats.uniform())


def test_a_half_float_with_no_value_in_the_support_takes_the_nearest():
    def draws(low, loc):
        return (
            random.uniform(KEY, (9,), jnp.bfloat16, low, 0.9999),
            jv.Normal(loc, 0).sample(KEY, 9, dtype=jnp.bfloat16)[0],
        )

    for uniform, normal in (draws(0.9991, 0.1), jax.jit(draws)(0.9991, 0.1)):
        assert (uniform == 1).all() and (normal == jnp.bfloat16(0.1)).all()


def test_8_bit_floats():
    x = random.uniform(KEY, (N,), jnp.float8_e4m3fn)
    assert x.dtype == jnp.float8_e4m3fn and 0 <= float(x.min()) < float(x.max()) < 1
    z = np.asarray(random.normal(KEY, (N,), jnp.float8_e5m2), float)
    assert_count((z < 0).sum(), (z != 0).sum(), 0.5)


@pytest.mark.parametrize(
    "slip",
    [
        lambda: random.choice(KEY, 3, (2,), [0.1, 0.2, 0.7]),
        lambda: jax.jit(lambda p: random.choice(KEY, 3, (2,), p))(np.ones(3)),
        lambda: random.categorical(KEY, np.ones(3), -1, None, "high"),
        lambda: random.permutation(KEY, np.eye(3), 0, [1, 0]),
        lambda: jv.choice(3, KEY, replace=[0.1, 0.2, 0.7]),
    ],
)
def test_a_slip_in_the_place_of_a_flag_is_an_error(slip):
    with pytest.raises(TypeError, match="must be True or False"):
        slip()


def test_padding_with_masks_and_zero_weights(call):
    assert call("categorical", [[-inf, -inf], [-inf, 0]]).tolist() == [0, 1]
    taken = call("categorical", [-inf, 0, -inf, 3], shape=(4,), replace=False)
    assert (sorted(taken[:2]), sorted(taken[2:])) == ([1, 3], [0, 2])
    assert random.choice(KEY, 3, (3,), False, np.array([0.0, 0, 1])).tolist() == [2, 0, 1]
    assert call("multinomial", 5.5, [[0, 0], [0, 1]]).tolist() == [[0, 0], [0, 5]]


@pytest.mark.parametrize("size", [4, 40])
def test_an_infinite_logit_leaves_the_others_in_their_order(size):
    logits = np.full((N, size), -inf, np.float32)
    logits[:, :3] = [0, inf, np.log(3)]
    taken = random.categorical(KEY, logits, shape=(2, N), replace=False)
    assert (taken[0] == 1).all()
    assert_count((taken[1] == 2).sum(), N, 0.75)


def test_a_covariance_that_rounding_has_left_asymmetric_or_indefinite(call):
    x = call("multivariate_normal", [0, 0], [[1, 0.5002], [0.4998, 1]], shape=(N,))
    assert_fits(x.sum(1), stats.norm(0, 3**0.5))
    x = call("multivariate_normal", [0, 0], [[1, 1.0002], [1.0002, 1]], shape=(N,), method="eigh")
    assert_allclose(x[:, 0], x[:, 1], atol=1e-5)
    with pytest.raises(ValueError, match="positive semidefinite"):
        random.multivariate_normal(KEY, np.zeros(2), np.array([[1, 2], [2, 1.0]]))


@slow
@pytest.mark.parametrize(
    ("name", "parameters", "standardised", "truth"),
    [
        ("gamma", [1e22], lambda x: (x - 1e22) / 1e11, stats.norm()),
        ("beta", [2, 1e200], lambda x: x * 1e200, stats.gamma(2)),
        ("beta", [1e308, 1e308 / 3], lambda x: x / 0.75, None),
        ("f", [3, inf], lambda x: 3 * x, stats.chi2(3)),
        ("poisson", [1e18], lambda x: (x - 10**18) / 1e9, stats.norm()),
        ("binomial", [1e20, 0.5], lambda x: (x - 5e19) / 5e9, stats.norm()),
        ("binomial", [1e30, 3e-30], lambda x: x.astype(int), stats.poisson(3)),
        ("binomial", [1e17, 1 - 2e-16], lambda x: x / 1e17, None),
        ("wald", [inf], lambda x: x, stats.levy()),
        ("wald", [1e-22], lambda x: (x / 1e-22 - 1) * 1e11, stats.norm()),
        ("generalized_normal", [inf], lambda x: x, stats.uniform(-1, 2)),
        ("truncated_normal", [1e200, inf], lambda x: x / 1e200, None),
        ("truncated_normal", [0, 1e-200], lambda x: x * 1e200, stats.uniform()),
        ("truncated_normal", [1e5, inf], lambda x: (x - 1e5) * 1e5, stats.expon()),
    ],
)
def test_beyond_the_laws_limits_where_jax_is_no_guide(name, parameters, standardised, truth):
    with jax.enable_x64():
        x = np.asarray(getattr(random, name)(KEY, *map(float, parameters), shape=(N,)))
    if truth is None:
        assert_allclose(standardised(x), 1, 1e-14)
    else:
        assert_fits(standardised(x), truth)


@slow
@pytest.mark.parametrize("shape", [(500,), (N,)], ids=["each", "table"])
@pytest.mark.parametrize(
    ("name", "points", "slopes"),
    [
        ("gamma", [0, 1e-30, 1e12, 1e20, 1e30], [0, 0, 1, 1, 1]),
        ("chisquare", [0, 1e20], [0, 1]),
        ("t", [1e20, inf], [0, 0]),
        ("lognormal", [0, -0.5], [0, -0.5 * np.exp(0.125)]),
        ("pareto", [1e30, inf], [0, 0]),
        ("rayleigh", [0], [(np.pi / 2) ** 0.5]),
        ("wald", [0, 1e-25], [1, 1]),
        ("beta", [0, 1e20], [0, 0]),
        ("f", [0, 1e20, inf], [0, 0, 0]),
        ("generalized_normal", [1e8, inf], [0, 0]),
        ("truncated_normal", [2], [1]),
    ],
)
def test_the_slope_of_the_mean_at_an_extreme(name, points, slopes, shape):
    others = {"beta": [2.0], "f": [9.0], "truncated_normal": [2.0]}.get(name, [])
    draws = jax.jit(jax.jacfwd(lambda t: getattr(random, name)(KEY, t, *others, shape=shape)))
    for point, slope in zip(points, slopes, strict=True):
        assert_mean(draws(np.float32(point)), slope, 1e-4)
