"""The drop-in module runs wherever `jax.random` does: on any key, setting, size and mesh."""

import contextlib
import re

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from jaxvariate import random
from tests.fit import assert_fits, assert_uncorrelated
from tests.meshes import cpu_mesh

from .test_drop_in import CALLS, COV

KEY = jax.random.key(22)
QUICK = ("normal", "truncated_normal", "multivariate_normal")


def cases(names, quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in names]


every_function = pytest.mark.parametrize("name", cases(CALLS, QUICK))


def small(name):
    """The static and the other arguments of a draw of a few values."""
    given = CALLS[name][0] | {"multinomial": {"p": np.float32([0.25, 0.75])}}.get(name, {})
    given |= {"x": 8} if name == "permutation" else {} if name == "multinomial" else {"shape": (8,)}
    static = {k: v for k, v in given.items() if type(v) in (int, tuple) and name != "randint"}
    static |= {"shape": (8,)} if name == "randint" else {}
    return static, {k: v for k, v in given.items() if k not in static}


@contextlib.contextmanager
def compilations():
    seen = []

    def listen(event, duration, **_):
        seen.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_key_of_any_shape_seeds_a_draw(x32):
    def impl(shape):
        return jax.extend.random.define_prng_impl(
            key_shape=shape,
            seed=lambda seed: jnp.full(shape, seed, jnp.uint32),
            split=lambda key, sizes: jnp.broadcast_to(key, sizes + shape),
            random_bits=lambda key, width, sizes: jnp.zeros(sizes, f"uint{width}"),
            fold_in=lambda key, data: key + data,
        )

    for shape in [(2, 1), (1,), (3,)]:
        kind, words = impl(shape), np.arange(1, 1 + np.prod(shape), dtype=np.uint32)
        # Each word must count.
        keys = [words + np.uint32(change) for change in (0, *np.eye(len(words)))]
        keys = [jax.random.wrap_key_data(data.reshape(shape), impl=kind) for data in keys]
        first, *others = (random.normal(key, (2**12,)) for key in keys)
        assert_fits(first, stats.norm())
        for other in others:
            assert_uncorrelated(first, other)
        assert jv.Normal().sample(keys[0], 2)[0].shape == (2,)


@pytest.mark.slow
@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg", "philox2x32", "philox4x32", "threefry4x32"])
def test_a_legacy_key_gives_its_typed_twins_values(impl, x32):
    try:
        typed = jax.random.key(5, impl=impl)
    except ValueError:
        pytest.skip(f"this JAX has no {impl}")
    jax.clear_caches()  # JAX's caches do not look at the default kind of key.
    with jax.default_prng_impl(impl):
        legacy = random.PRNGKey(5)
        assert random.normal(legacy, (3,)).tolist() == random.normal(typed, (3,)).tolist()
        assert jv.Normal().sample(legacy)[0] == jv.Normal().sample(typed)[0]


@pytest.mark.parametrize("draw", [random.normal, jv.Normal().sample], ids=["drop-in", "law"])
def test_the_legacy_key_setting_binds_a_cached_call(draw):
    key = random.PRNGKey(1)
    draw(key)
    with jax.legacy_prng_key("error"), pytest.raises(ValueError, match="Legacy"):
        draw(key)
    with jax.legacy_prng_key("warn"), pytest.warns(UserWarning, match="Legacy"):
        draw(key)


@every_function
def test_the_transfer_guard_disable_jit_and_debug_nans(name, x32):
    static, given = small(name)
    ours, placed = getattr(random, name), jax.device_put(given)
    wanted = np.asarray(ours(KEY, **static, **placed))
    with jax.transfer_guard("disallow"):
        again = ours(KEY, **static, **placed)
        constants = jax.jit(lambda key: ours(key, **static, **given))(KEY)
    assert isinstance(again, jax.Array)
    assert_allclose(again, wanted)
    assert_allclose(constants, wanted, 1e-5, 1e-6)
    with jax.disable_jit(), jax.debug_nans(), jax.debug_infs():
        assert_allclose(ours(KEY, **static, **placed), wanted)
        with compilations() as seen:
            ours(KEY, **static, **placed)
    assert seen == []


def test_a_law_under_disable_jit_compiles_once_and_raises_no_alarm(x32):
    law = jv.MultivariateNormal(0, COV)
    with jax.disable_jit(), jax.debug_nans():
        with compilations() as first:
            x = law.sample(KEY, 11)[0], law.log_prob(np.zeros((11, 2)))
        with compilations() as second:
            y = law.sample(KEY, 11)[0], law.log_prob(np.zeros((11, 2)))
    assert first and len(second) < 2 and all(map(np.array_equal, x, y))


@pytest.mark.parametrize("name", cases([k for k in CALLS if small(k)[1] and k != "randint"], ["t"]))
def test_an_eager_gradient_raises_no_alarm(name, x32):
    static, given = small(name)

    def total(given):
        return getattr(random, name)(KEY, **static, **given).astype(float).sum()

    with jax.debug_nans():
        slopes = jax.grad(total)(jax.device_put(given))
    assert all(np.isfinite(x).all() for x in slopes.values())


SYMBOLIC = {
    "categorical": lambda x: random.categorical(KEY, x),
    "categorical, first axis": lambda x: random.categorical(KEY, x, 0, (2, x.shape[1])),
    "categorical, no replacement": lambda x: random.categorical(KEY, x, replace=False),
    "choice of rows": lambda x: random.choice(KEY, x, (2,)),
    "choice of as many rows": lambda x: random.choice(KEY, x, x.shape[:1]),
    "choice by weights": lambda x: random.choice(KEY, x, (2,), p=x[:, 0]),
    "choice by weights, no replacement": lambda x: random.choice(KEY, x, (1,), False, x[:, 0]),
    "choice, other axis": lambda x: random.choice(KEY, jnp.stack([x, -x]), (1,), False),
    "permutation": lambda x: random.permutation(KEY, jnp.stack([x, -x, 2 * x])),
    "dirichlet": lambda x: random.dirichlet(KEY, x),
    "multivariate_normal": lambda x: random.multivariate_normal(KEY, x, jnp.eye(x.shape[1]) + 1),
    "multinomial": lambda x: random.multinomial(KEY, 9.0, jnp.stack([x, x + 1], -1)),
    "randint": lambda x: random.randint(KEY, x.shape, 0, x.shape[1]),
    "normal": lambda x: random.normal(KEY, x.shape),
    "gamma": lambda x: random.gamma(KEY, x[0], x.shape),
    "poisson": lambda x: random.poisson(KEY, x),
    "bernoulli": lambda x: random.bernoulli(KEY, x / 3),
    "truncated_normal": lambda x: random.truncated_normal(KEY, -x, x),
    "ball": lambda x: random.ball(KEY, 2, 2.0, x.shape),
    "orthogonal": lambda x: random.orthogonal(KEY, 2, x.shape),
}


@pytest.mark.parametrize("name", cases(SYMBOLIC, ("categorical", "choice of rows")))
def test_symbolic_sizes_on_any_axis(name, x32):
    draw = jax.jit(SYMBOLIC[name])
    exported = jax.export.export(draw)(jax.ShapeDtypeStruct(jax.export.symbolic_shape("b, v"), "f"))
    for shape in [(5, 3), (2, 40)]:
        x = np.random.default_rng(0).uniform(0.5, 2, shape).astype(np.float32)
        assert_allclose(exported.call(x), draw(x), 1e-4, 1e-5)


SHARDED = {
    "poisson": lambda x: random.poisson(KEY, x),
    "gamma": lambda x: random.gamma(KEY, x),
    "the gradient of gamma": jax.grad(lambda x: random.gamma(KEY, x).sum()),
    "noise": lambda x: x * random.normal(KEY, x.shape),
    "shared poisson": lambda x: x * random.poisson(KEY, 3.0, x.shape),
    "categorical": lambda x: random.categorical(KEY, x[..., None] * jnp.arange(20) / 9),
    "dirichlet": lambda x: random.dirichlet(KEY, x[..., None] + jnp.arange(3))[..., 0],
    "multinomial": lambda x: random.multinomial(KEY, 9, x[..., None] + jnp.arange(3))[..., 0],
    "mapped": lambda x: jax.vmap(random.poisson)(random.split(KEY, len(x)), x),
    "a law": lambda x: jv.NegativeBinomial(x, 0.5).sample(KEY)[0],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHARDED)
@pytest.mark.parametrize(
    ("shape", "spec"), [((12000,), jax.P(("x", "y"))), ((6, 600), jax.P("y", "x"))]
)
def test_an_auto_mesh_gathers_nothing(name, shape, spec, x32):
    mesh = cpu_mesh((2, 2), ("x", "y"), axis_types=(AxisType.Auto,) * 2)
    sharding = NamedSharding(mesh, spec)
    given = np.random.default_rng(0).uniform(0.5, 20, shape).astype(np.float32)
    # Given so, the sharding is in no type that the trace can see.
    compiled = jax.jit(SHARDED[name], in_shardings=sharding).lower(given).compile()
    x = compiled(given)
    assert x.sharding.is_equivalent_to(sharding, x.ndim)
    assert not re.search("all-gather|all-to-all|collective-permute", compiled.as_text())
    assert_allclose(x, jax.jit(SHARDED[name])(given), 1e-4, 1e-6)
    assert SHARDED[name](jax.device_put(given, sharding)).sharding.is_equivalent_to(
        sharding, x.ndim
    )


def test_with_out_sharding_no_device_draws_the_whole(x32):
    mesh, size = cpu_mesh((4,), ("d",)), 2**18
    draw = jax.jit(lambda key: random.normal(key, (size,), out_sharding=jax.P("d")))
    with jax.set_mesh(mesh):
        compiled, x = draw.lower(KEY).compile(), draw(KEY)
    assert compiled.memory_analysis().temp_size_in_bytes < 4 * size / 2
    assert_allclose(x, random.normal(KEY, (size,)), 1e-6)
    outside = random.normal(KEY, (8,), out_sharding=NamedSharding(mesh, jax.P("d")))
    assert outside.sharding.spec == jax.P("d")


@pytest.mark.parametrize("name", cases([k for k in CALLS if small(k)[1]], ["t"]))
def test_parameters_on_an_explicit_mesh_under_strict_promotion(name, x32):
    static, given = small(name)
    given = {k: np.stack([np.asarray(v, np.float32)] * 8) for k, v in given.items()}
    draw = jax.jit(lambda given: getattr(random, name)(KEY, **static, **given))
    wanted = draw(given)
    strict = jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise")
    with jax.set_mesh(cpu_mesh((4,), ("d",))), strict[0], strict[1]:
        x = draw(jax.device_put(given, jax.P("d")))
    assert "d" in x.sharding.spec
    assert_allclose(x, wanted, 1e-5, 1e-6)
