"""Runs of uneven length give `vmap`'s values, packed by XLA or dealt to a kernel's threads."""

from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import jaxvariate as jv
from jaxvariate.loops import machines, runs
from jaxvariate.studies.running import cores, mapping
from jaxvariate.tracing.platforms import GPU, forced
from tests.compiler.host import agree, as_a_card
from tests.meshes import cpu_mesh

RNG = jv.MRG32k3a.from_seed(42)
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]
pytestmark = pytest.mark.usefixtures("x32")


def stirred(x, salt):
    x = (x ^ x >> 15) * np.uint32(0x2C1B3C6D) + np.uint32(salt)
    return x ^ x >> 12


def random_nest(random, depth, table):
    """A function from a word to a word. Any turn that is lost, repeated or misplaced changes it."""
    salt = int(random.integers(2**31))
    if depth == 0:
        return lambda x: stirred(x, salt) + table[x % len(table)]
    inner, other = (
        random_nest(random, depth - k, table) for k in (1, random.integers(1, depth + 1))
    )

    def open_loop(x):
        before, odds = stirred(x, 1), 2 + salt % 4
        x, turns = lax.while_loop(
            lambda c: stirred(c[0] + c[1], salt) % odds != 0,
            lambda c: (inner(c[0]) + before, c[1] + 1),
            (x, np.uint32(0)),
        )
        return x + turns * before

    def scanned(x, length):
        def step(x, entry):
            return inner(x + entry), jnp.stack([x, entry])

        x, seen = lax.scan(step, x, table[:length], reverse=bool(salt % 2))
        return x + (seen[:, 0] * table[:length] + seen[:, 1]).sum()

    def mapped(x):
        return jax.vmap(open_loop)(x + table[:2]).sum()

    kinds = [
        open_loop,
        lambda x: other(open_loop(x)) + x,
        lambda x: lax.fori_loop(0, (x % 4).astype(int), lambda i, x: other(inner(x)) + x, x),
        lambda x: lax.fori_loop(0, (table[0] % 2).astype(int) + 1, lambda i, x: inner(x), x),
        lambda x: lax.switch((x % 3).astype(int), [open_loop, other, jnp.invert], x),
        partial(scanned, length=3),
        partial(scanned, length=40 if depth == 1 else 2),
        jax.jit(open_loop),
        jax.checkpoint(open_loop),
        mapped,
    ]
    return kinds[random.integers(len(kinds))]


def nest_model(seed):
    def model(rng, table):
        random = np.random.default_rng(seed)
        x = random_nest(random, 2 + seed % 2, table)(rng.raw()[0])
        return x, lax.while_loop(lambda x: x % 3 != 0, lambda x: stirred(x, 7), x)

    return model, (jnp.asarray(np.random.default_rng(seed).integers(0, 2**32, 40, np.uint32)),)


def seeds(count, quick):
    marks = [[]] * quick + [in_ci] * 3 + [pytest.mark.slow] * count
    return [pytest.param(seed, marks=marks[seed]) for seed in range(count)]


@pytest.mark.parametrize("seed", seeds(16, 2))
def test_random_nests_packed(seed):
    model, args = nest_model(seed)
    streams = RNG.stream(np.arange([1500, 1, 17, 513][seed % 4 if seed > 3 else 0]))
    wanted = jv.map_streams(model, streams, args=args, method="vmap")
    agree(jv.map_streams(model, streams, args=args), wanted)


@pytest.mark.parametrize("seed", seeds(10, 0))
def test_random_nests_in_a_kernel_whose_threads_make_several_runs(seed):
    model, args = nest_model(seed)
    streams = RNG.stream(np.arange(3100))
    wanted = jv.map_streams(model, streams, args=args, method="vmap")
    with mock.patch.object(mapping, "FULL_CARD", 1), as_a_card() as sources:
        agree(jv.map_streams(model, streams, args=args, method="one_kernel"), wanted)
    assert "i < 1034u" in sources[0]


def busy_period(rng, arrival, service=1.0):
    """Its length and the number served. The mean length is 1 / (service - arrival)."""

    def customer(carry):
        work, length, served, rng = carry
        own, rng = jv.Exponential(rate=service).sample(rng)
        gap, rng = jv.Exponential(rate=arrival).sample(rng)
        return work + own - gap, length + own, served + 1, rng

    return lax.while_loop(lambda c: c[0] > 0, customer, customer((0.0, 0.0, 0, rng)))[1:3]


def plainly(model, n, *args):
    return jv.map_streams(model, RNG.stream(np.arange(n)), args=args, method="vmap")


def turns_taken(run):
    """How many turns of a whole vector, and of one run alone, packing takes."""
    counts, turn = [0, 0], machines.Machine.turn

    def counted(self, manner, constants, state):
        def add(kind):
            counts[kind] += 1

        jax.debug.callback(partial(add, int(manner is machines.ALONE)))
        return turn(self, manner, constants, state)

    with mock.patch.object(machines.Machine, "turn", counted):
        return jax.block_until_ready(run()), jax.effects_barrier() or counts


def test_the_work_follows_the_total_length_and_not_the_longest(on_a_cpu):
    lengths = np.random.default_rng(42).geometric(0.05, 20_000)
    lengths[[3, 19_999]] = 3000

    def count(length, _):
        return lax.while_loop(lambda k: k < length, lambda k: k + 1, 0)

    found, (vector, alone) = turns_taken(lambda: runs.map_runs(count, jnp.asarray(lengths), ()))
    assert_array_equal(found, lengths)
    assert vector * 512 < 3 * lengths.sum() and 3000 < alone < 7000


def test_a_study_keeps_each_value_whatever_the_batches_and_the_cores():
    n, reference = 40_001, None
    wanted = plainly(busy_period, n, 0.7)
    for workers in (1, 3):
        with mock.patch.object(cores.os, "sched_getaffinity", lambda _, k=workers: range(k)):
            found = jv.replicate(busy_period, RNG, n, args=(0.7,), keep=True)[0]
        agree(found.values, wanted)
        reference = reference or found
        assert (found.mean, found.stderr) == (reference.mean, reference.stderr)
    assert_allclose(found.mean, [np.mean(x, dtype=float) for x in wanted], 1e-6)
    assert abs(found.mean[1] - 1 / 0.3) < 4 * found.stderr[1]


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_stretches_are_joined_with_their_failures_and_covariances():
    def model(rng):
        length, served = busy_period(rng, 0.7)
        return jnp.stack([length, jnp.where(served > 120, np.nan, served)])

    values = np.asarray(plainly(model, 30_000), float)
    failed = np.flatnonzero(np.isnan(values[:, 1]))
    options = {"batch_size": 500, "omit_nonfinite": True}
    with mock.patch.object(cores, "_WORK", 1):
        found = jv.replicate(model, RNG, 30_000, **options)[0]
        sound = jv.replicate(
            partial(busy_period, arrival=0.7), RNG, 3000, batch_size=500, covariance=True
        )[0]
    assert failed[0] > 500 and (found.nonfinite, found.first_nonfinite) == (len(failed), failed[0])
    assert_allclose(found.mean, np.nanmean(values, 0), 1e-6)
    difference = sound.apply(lambda x: x[0] - x[1])
    assert_allclose(difference.stderr, np.diff(values[:3000]).std(ddof=1) / 3000**0.5, 1e-4)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_under_jit_a_sweep_a_mesh_and_a_gpus_xla():
    rates, n = jnp.array([0.3, 0.8]), 3001
    wanted = np.array([np.mean(plainly(busy_period, n, rate)[1], dtype=float) for rate in rates])

    def mean(rate, **options):
        return jv.replicate(busy_period, RNG, n, args=(rate,), **options)[0].mean[1]

    mesh = cpu_mesh((4,), ("d",))
    assert_allclose(jax.jit(jax.vmap(mean))(rates), wanted, 1e-6)
    assert_allclose(mean(rates[1], mesh=mesh), wanted[1], 1e-6)
    assert_allclose(mean(rates[1], batch_size=1), wanted[1], 1e-6)
    streams = jax.device_put(RNG.stream(np.arange(3000)), jax.NamedSharding(mesh, jax.P("d")))
    agree(jv.map_streams(busy_period, streams, args=(0.8,)), plainly(busy_period, 3000, 0.8))
    with forced(GPU):
        assert_allclose(mean(rates[1]), wanted[1], 1e-6)


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("keep", [False, True])
def test_a_study_in_a_kernel(keep):
    wanted = plainly(busy_period, 5001, 0.8)
    with mock.patch.object(mapping, "FULL_CARD", 1), as_a_card() as sources:
        found = jv.replicate(busy_period, RNG, 5001, args=(0.8,), keep=keep)[0]
    assert len(sources) == 1
    assert_allclose(found.mean, [np.mean(x, dtype=float) for x in wanted], 1e-5)
    agree(found.values, wanted if keep else None)


def test_keys_as_streams_and_a_loop_that_only_some_runs_may_enter():
    def model(key):
        def halved(x):
            return lax.while_loop(lambda c: c[0] != 1, lambda c: (c[0] // 2, c[1] + 1), (x, 0))[1]

        def tosses(carry):
            key, own = jax.random.split(carry[0])
            return key, carry[1] + 1, jax.random.bernoulli(own, 0.7)

        count = lax.while_loop(lambda c: c[2], tosses, (key, -1, True))[1]
        # From 0 it would never end, and so `vmap` would not.
        return count, lax.cond(count > 0, halved, lambda _: -1, count)

    count, halvings = jv.map_streams(model, jax.random.split(jax.random.key(42), 2000))
    assert count.max() > 10
    assert_array_equal(halvings, [int(x).bit_length() - 1 for x in count])


def discounted(rng, rates, weights):
    """The sum of a geometric number of terms, with a mean of 3 weights.mean() / rates.sum()."""

    def term(carry):
        total, _, rng = carry
        x, rng = jv.Exponential(rate=rates.sum()).sample(rng)
        again, rng = jv.Bernoulli(2 / 3).sample(rng)
        return total + x, again == 1, rng

    return lax.while_loop(lambda c: c[1], term, (0.0, True, rng))[0] * weights.mean()


@pytest.mark.parametrize(
    ("sizes", "moving", "at_once"),
    [
        ((1, 1), (0, 1), 2**22),
        pytest.param((30, 1), (0,), 2**22, marks=in_ci),
        pytest.param((30, 1), (0, 1), 2**19, marks=in_ci),
        pytest.param((1, 500), (1,), 2**22, marks=in_ci),
    ],
)
def test_a_gradient_through_an_open_loop(sizes, moving, at_once):
    n, given = 3001, [jnp.linspace(1, 2, size) for size in sizes]

    def mean(*given):
        return jv.replicate(discounted, RNG, n, args=given)[0].mean

    value = np.mean(plainly(discounted, n, *given), dtype=float)
    slopes = -value / given[0].sum(), value / given[1].sum()
    with mock.patch.object(runs, "_AT_ONCE", at_once):
        found = jax.grad(mean, moving)(*given)
    for i, slope in zip(moving, found, strict=True):
        assert_allclose(slope, slopes[i], 1e-4)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_second_derivatives_quasi_and_map_streams():
    one, streams = jnp.ones(1), RNG.stream(np.arange(700))
    studies = [
        lambda x: jv.replicate(discounted, RNG, 700, args=(x * one, one))[0].mean,
        lambda x: jv.quasi(discounted, 700)(RNG, x * one, one),
        lambda x: jv.map_streams(discounted, streams, args=(x * one, one)).mean(),
    ]
    for study in studies:
        value, curvature = jax.jit(lambda x, f=study: (f(x), jax.grad(jax.grad(f))(x)))(2.0)
        assert abs(value - 1.5) < 0.25
        assert_allclose(curvature, value / 2, 1e-4)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_reverse_mode_through_a_scan_around_an_open_loop():
    def model(rng, weights):
        def week(rng, weight):
            return rng.fold_in(1), weight**2 * busy_period(rng, 0.5)[0]

        return lax.scan(week, rng, weights)[1]

    weights = jnp.linspace(1, 2, 20)
    wanted = 2 * plainly(model, 900, weights).mean(0) / weights
    found = jax.grad(lambda x: jv.replicate(model, RNG, 900, args=(x,))[0].mean.sum())(weights)
    assert_allclose(found, wanted, 1e-4)


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("size", [5, 1100])
def test_a_sweep_of_few_streams_or_of_many(size):
    def served(rates, streams):
        return jv.map_streams(busy_period, streams, args=(rates,))

    rates = jnp.linspace(0.1, 0.8, 6)
    wanted = jax.vmap(partial(plainly, busy_period, size))(rates)
    agree(jax.vmap(served, (0, None))(rates, RNG.stream(np.arange(size))), wanted)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (lambda rng: jv.Normal().sample(rng, jv.Poisson(3).sample(rng)[0])[0], "Compound.*mask"),
        (lambda rng: jnp.ones(jv.Poisson(3).sample(rng)[0]).sum(), "Compound.*mask"),
        (lambda rng: sum(range(jv.Poisson(3).sample(rng)[0])), "Compound.*mask"),
        (lambda rng: np.sort(rng.random(3)[0]), "pure_callback"),
        (lambda rng: special.erf(rng.random()[0]), "pure_callback"),
        (lambda rng: jv.random.normal(rng), r"rng\.key\(\)"),
    ],
)
def test_errors_lead_somewhere(model, advice):
    with pytest.raises(TypeError, match=advice):
        jv.replicate(model, RNG, 10)


@pytest.mark.slow
@pytest.mark.parametrize("symbolic", ["streams", "sweep"])
def test_an_export_with_a_symbolic_size(symbolic):
    def tries(rng, p):
        def step(carry):
            u, rng = jv.Uniform().sample(carry[2])
            return u > p, carry[1] + 1, rng

        return lax.while_loop(lambda carry: carry[0], step, (True, 0, rng))[1]

    def program(chances):
        if symbolic == "streams":
            return jv.map_streams(tries, RNG.stream((10 * chances).astype(int)), args=(0.3,))
        return jax.vmap(lambda p: jv.map_streams(tries, RNG.stream(np.arange(5)), args=(p,)))(
            chances
        )

    given, chances = jax.export.symbolic_shape("b"), np.float32([0.2, 0.3, 0.4, 0.5])
    exported = jax.export.export(jax.jit(program))(jax.ShapeDtypeStruct(given, np.float32))
    assert_array_equal(exported.call(chances), jax.jit(program)(chances))
