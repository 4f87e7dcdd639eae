"""A large draw gives the same values by a kernel as on a CPU."""

from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvariate as jv
from jaxvariate.compiler.threads import in_threads
from jaxvariate.distributions.discrete import counting
from jaxvariate.generators import threads
from jaxvariate.random import whole_kernels
from jaxvariate.tracing.platforms import GPU, forced
from tests.compiler.host import agree, as_a_card
from tests.meshes import cpu_mesh
from tests.random.test_drop_in import CALLS
from tests.samplers import KINDS, ROWS

RNG = jv.MRG32k3a.from_seed(41)
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]
IN_CI = {"Beta", "Binomial", "Categorical", "MultivariateNormal", "Mixture", "AcceptReject2d"}


def check(draw, *args, tolerance=None):
    """On a card so small that each thread makes many values. Returns the kernels' sources."""
    wanted = jax.jit(draw)(*args)
    jax.clear_caches()
    with mock.patch.object(threads, "BUSY", 16), as_a_card() as sources:
        agree(jax.jit(draw)(*args), wanted, tolerance)
    return sources


def cases():
    for row in ROWS:
        marks = [] if str(row) == "Gamma" else in_ci if str(row) in IN_CI else pytest.mark.slow
        yield pytest.param(row, False, marks=marks, id=f"{row}-x32")
        if str(row) in KINDS:  # `test_laws.py` has every formula in float64.
            yield pytest.param(row, True, marks=pytest.mark.slow, id=f"{row}-x64")


@pytest.mark.parametrize(("row", "wide"), list(cases()))
def test_every_sampler(row, wide):
    with jax.enable_x64(wide):
        sources = check(lambda rng, *first: row.sample(rng, 2100, *first), RNG, *row.parameters[:1])
    assert sources


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize(
    ("parameters", "shape"),
    [((), 9001), ((), 33), ((8200,), ()), ((1003,), ()), ((7,), 300), ((40, 1), (3, 5))],
)
def test_any_shape_with_parameters_shared_broadcast_or_each(parameters, shape, x32):
    random = np.random.default_rng(41)
    concentration = random.uniform(0.3, 5, parameters)
    scale = random.uniform(1, 2, (3,) if len(parameters) == 2 else ())
    (source,) = check(
        lambda rng, a: jv.Gamma(a, scale=scale).sample(rng, shape), RNG, concentration
    )
    assert "_tile.empty" in source


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("shape", [(), 100])
@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0)])
def test_under_vmap(axes, shape, x32):
    def draw(rng, rate):
        return jv.Poisson(rate).sample(rng, shape), jv.Gamma(jnp.linspace(1, 2, 50)).sample(rng)[0]

    given = RNG.stream(np.arange(37)), jnp.linspace(0.5, 90, 37)
    given = [x if axis == 0 else x[0] for x, axis in zip(given, axes, strict=True)]
    assert len(check(jax.vmap(draw, axes), *given)) == 2


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("rate", [0.0, 3.0, 1e6, 1e9, -1.0])
@pytest.mark.parametrize("least_for_a_table", [4000, 4001])
def test_a_shared_count_of_any_width(rate, least_for_a_table, x32):
    with mock.patch.object(counting, "_TABLE_ON_A_CARD", least_for_a_table):
        assert len(check(lambda rng, rate: jv.Poisson(rate).sample(rng, 4000), RNG, rate)) == 1


def drop_in_cases():
    for name in CALLS.keys() - {"permutation"}:
        for size in (70, 2100):
            marks = in_ci if name in ("uniform", "poisson", "dirichlet") else pytest.mark.slow
            yield pytest.param(name, size, marks=marks)


@pytest.mark.parametrize(("name", "size"), sorted(drop_in_cases(), key=lambda x: x.values))
def test_the_drop_in_module_small_and_large(name, size, x32):
    given = dict(CALLS[name][0], shape=(size,))
    if name == "multinomial":
        given |= {"n": np.full(size, 9.0), "p": given["p"][0], "shape": None}
    with mock.patch.object(whole_kernels, "BUSY", 100):
        sources = check(lambda key: getattr(jv.random, name)(key, **given), jax.random.key(41))
    assert len(sources) == 1 + (name == "double_sided_maxwell")


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("axes", [(0, 0, 0), (0, None, None), (None, 0, None), (None, None, 0)])
def test_a_whole_function_under_vmap_with_bad_and_endless_parameters(axes, x32):
    scale = np.float32([[0, 1, np.inf, -1, 2] * 14] * 3).reshape(3, 2, 35)
    given = jax.random.split(jax.random.key(41, impl="rbg"), 3), scale, np.float32([0.5, 2, -1])
    given = [x if axis == 0 else x[0] for x, axis in zip(given, axes, strict=True)]
    draw = jax.vmap(partial(jv.random.weibull_min, shape=(2, 35)), axes)
    assert len(check(lambda *x: jax.lax.map(lambda _: draw(*x), np.zeros(1)), *given)) == 1


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_vectors_with_parameters_each_and_the_generators_own_numbers(x32):
    random = np.random.default_rng(41)

    def draw(rng, n, weights):
        counts, rng = jv.Multinomial(n, weights).sample(rng, 2)
        shares, rng = jv.Dirichlet(weights).sample(rng, 11)
        words, rng = rng.raw(1001)
        return counts, shares, words, rng.antithetic().random((7, 90))

    weights = np.float32(random.uniform(0.1, 3, (5, 4)))
    assert len(check(draw, RNG, random.integers(0, 99, (9, 1)), weights)) == 4


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("size", [3, 1000, 100_000])
def test_weights_with_zeros_and_crowded_steps(size, x64):
    random = np.random.default_rng(41)
    weights = random.random(size) ** 20 * (np.arange(size) % 3 != 1)
    assert len(check(lambda rng, w: jv.Categorical(w).sample(rng, 5000), RNG, weights)) == 1


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_gradients_keys_and_meshes(x32):
    a, mesh = jnp.linspace(0.2, 9, 3000), cpu_mesh((4,), ("d",))
    assert check(jax.grad(lambda a: jv.Gamma(a).sample(RNG)[0].sum()), a, tolerance=2e-4)
    assert check(lambda key: jv.random.exponential(key, (50, 60)), jax.random.key(41))
    assert check(lambda rng: jv.sample_sharded(jv.Gamma(2.5), rng, 4000, mesh)[0], RNG)


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("outer", [lambda f: f, jax.vmap, jax.jacfwd])
def test_results_that_end_within_a_row(outer):
    x, rows = jnp.array([0.5, 2.0]), jnp.arange(70 * 4.0).reshape(70, 4)

    def row(own, x):
        return own[:, None] * jnp.sin(x) * jnp.ones(2)

    wanted = outer(lambda x: jax.vmap(row, (0, None))(rows, x).reshape(-1, 2)[:277])(x)
    with as_a_card():
        agree(jax.jit(outer(lambda x: in_threads(row, rows, x, True, kept=277)))(x), wanted)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_normal_truncated_around_its_mean_or_in_a_tail(x32):
    random = np.random.default_rng(41)
    low = np.float32(random.normal(0, 4, 3000))
    high = low + np.float32(10 ** random.uniform(-3, 2, 3000))
    assert check(lambda rng, *ends: jv.Truncated(jv.Normal(), *ends).sample(rng), RNG, low, high)


def test_an_export_holds_no_kernel():
    with as_a_card() as sources:
        draw = jax.jit(lambda rng: jv.Gamma(2.5).sample(rng, 1000)[0])
        assert "while" in jax.export.export(draw, platforms=["cuda"])(RNG).mlir_module()
    assert not sources


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_paths(x32):
    day = jv.NonhomogeneousPoissonProcess(jv.PiecewiseRate([0, 1, 3], [2, 4]), 3)
    wavy = jv.NonhomogeneousPoissonProcess(lambda t: 3 + jnp.sin(t), 2, rate_bound=4)

    def draw(rng, rate):
        first = jax.grad(lambda x: jv.PoissonProcess(x, np.inf).first(rng, 3, 4096)[0].sum())(rate)
        return day.sample(rng, 4096), wavy.sample(rng, 4096), first

    assert len(check(draw, RNG, 1.5)) == 3


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_many_decks(x32):
    decks = jnp.tile(jnp.arange(52), (300, 1))
    assert len(check(lambda rng: jv.permutation(decks, rng, axis=1, independent=True), RNG)) == 2


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize(
    ("n", "k", "streams"), [(40_001, 40_001, ()), (900, 700, (3,)), (4000, 50, (2, 100))]
)
def test_a_large_shuffle_follows_its_chains_in_a_kernel(n, k, streams, x32):
    def draw(rng):
        return jv.choice(n, rng, k, replace=False)[0]

    for _ in streams:
        draw = jax.vmap(draw)
    assert (
        len(check(draw, RNG.stream(np.arange(np.prod(streams, dtype=int)).reshape(streams)))) == 2
    )


def test_two_models_that_differ_only_inside_a_kernel_do_not_share_a_program(x32):
    def mean(law):
        return jv.replicate(lambda rng: law().sample(rng, 100)[0].mean(), RNG, 50)[0].mean

    wanted = mean(jv.Normal), mean(jv.Laplace)
    with forced(GPU):
        np.testing.assert_allclose((mean(jv.Normal), mean(jv.Laplace)), wanted, atol=1e-6)
