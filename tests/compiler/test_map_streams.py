"""`map_streams`, and the models that people write."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxvariate as jv
from jaxvariate.compiler import launch
from tests.compiler.host import agree, as_a_card
from tests.meshes import cpu_mesh

pytestmark = pytest.mark.usefixtures("x32")
RNG = jv.MRG32k3a.from_seed(40)
STREAMS, KEYS = RNG.stream(np.arange(150)), jax.random.split(jax.random.key(40), 150)
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]


def check(model, streams=STREAMS, args=(), tolerance=None):
    """Returns the kernel's source."""
    wanted = jax.jit(jax.vmap(lambda rng: model(rng, *args)))(streams)
    with as_a_card() as sources:
        agree(jv.map_streams(model, streams, args=args, method="one_kernel"), wanted, tolerance)
    (source,) = sources
    return source


def walk(rng, scale, steps, name="end"):
    moves, rng = jv.Normal(0, scale).sample(rng, steps)
    return {name: moves.sum(), "path": moves.cumsum(), "next": rng, "none": None}


@pytest.mark.parametrize("method", [None, "vmap", "one_kernel"])
def test_it_gives_the_results_of_vmap(method):
    wanted = jax.vmap(lambda rng: walk(rng, 2.0, 5, "last"))(STREAMS)
    agree(jv.map_streams(walk, STREAMS, args=(2.0, 5, "last"), method=method), wanted)


def test_any_pytree_goes_in_and_comes_out_of_a_kernel():
    def model(rng, settings):
        return walk(rng, settings["law"].scale, 40), settings["law"], rng.key()[0], 7

    check(model, args=({"law": jv.Normal(1.0, 3.0), "unused": [np.ones(3), "text"]},))


def test_a_model_may_branch_on_a_python_float():
    def model(rng, scale):
        return jv.Normal(0, scale if scale > 0 else 1).sample(rng)[0]

    agree(jv.map_streams(model, STREAMS, args=(-1.0,)), jax.vmap(lambda x: model(x, 1))(STREAMS))


def test_no_streams():
    assert jv.map_streams(walk, STREAMS[:0], args=(1.0, 3))["path"].shape == (0, 3)


@pytest.mark.parametrize(
    ("streams", "options", "error", "words"),
    [
        (RNG, {}, ValueError, "must be a batch"),
        (jax.random.key(0), {}, ValueError, "must be a batch"),
        (np.arange(5), {}, TypeError, "generators or of JAX keys"),
        ([1, 2], {}, TypeError, "generators or of JAX keys"),
        (STREAMS, {"method": "fast"}, ValueError, "one_kernel"),
        (STREAMS, {"args": 1.0}, TypeError, "args"),
    ],
)
def test_bad_arguments(streams, options, error, words):
    with pytest.raises(error, match=words):
        jv.map_streams(lambda rng: 1.0, streams, **options)


def by_fft(rng):
    x = jv.Normal().sample(rng, 4)[0]
    return jnp.fft.fft(x).real


def calling_back(rng):
    def step(_, x):
        return jax.pure_callback(np.cbrt, x, x)

    return lax.fori_loop(0, 3, step, jv.Normal().sample(rng)[0])


def printing(rng):
    jax.debug.print("{}", jv.Normal().sample(rng)[0])
    return 1.0


def too_large(rng):
    return jv.Normal().sample(rng, 10**5)[0].max()


def in_half(rng):
    return (jv.Normal().sample(rng)[0].astype(jnp.bfloat16) * 3).astype(float)


@pytest.mark.parametrize(
    ("model", "operation", "code"),
    [
        (by_fft, "fft", "jnp.fft.fft(x)"),
        (calling_back, "pure_callback", "jax.pure_callback("),
        (printing, "debug_", "jax.debug.print("),
        (too_large, "100000 numbers", "sample(rng, 10**5)"),
        (in_half, "bfloat16", "astype(jnp.bfloat16)"),
    ],
)
def test_one_kernel_names_the_operation_and_the_line(model, operation, code):
    with pytest.raises(ValueError, match="cannot run as one kernel") as caught:
        jv.map_streams(model, STREAMS, method="one_kernel")
    line = int(re.search(r"test_map_streams\.py:(\d+)", str(caught.value))[1])
    assert operation in str(caught.value)
    assert code in Path(__file__).read_text().splitlines()[line - 1]


def families(rng):
    children, rng = rng.spawn(3)
    inner = jax.vmap(lambda child: jv.Gamma(0.7).sample(child, 2)[0])(children)
    k, rng = jv.DiscreteUniform(0, 9).sample(rng)
    others = rng.substream(2), rng.substream(k), rng.fold_in(k), rng.advance(-k)
    return inner, [x.random(2)[0] for x in others], rng.raw(40)[0]


def choices(rng):
    weights, rng = jv.Exponential().sample(rng, 50)
    order, rng = jv.permutation(6, rng)
    some, rng = jv.choice(1000, rng, 4, replace=False)
    heavy, rng = jv.choice(jnp.arange(50.0), rng, 3, replace=False, weights=weights)
    shared, rng = jv.choice(300, rng, 2, weights=np.arange(300.0))
    return order, some, heavy, shared, jv.resample(jv.Categorical(weights), rng, 50)[0]


def processes(rng):
    rate = jv.PiecewiseRate([0, 1, 3], [5, 12])
    varying = jv.NonhomogeneousPoissonProcess(rate, 3, max_events=60)
    wavy = jv.NonhomogeneousPoissonProcess(lambda t: 5 + jnp.sin(t), 3, rate_bound=6, max_events=40)
    return [
        jv.PoissonProcess(2, 10).sample(rng, 2)[0],
        jv.PoissonProcess(2, 10).given_count(rng, 5)[0],
        jv.PoissonProcess(2, 10).next_arrival(rng, 3.0)[0],
        *(varying.sample(rng, method=x)[0] for x in ("inversion", "thinning")),
        wavy.sample(rng)[0],
        jv.BrownianMotion(np.linspace(0.1, 5, 50)).sample(rng, method="bridge")[0],
    ]


def own_covariances(rng):
    """Of full rank in some streams, and singular in the others."""
    x, rng = jv.DiscreteUniform(-1, 1).sample(rng, (3, 3))
    return jv.MultivariateNormal(0, (x @ x.T).astype(float)).sample(rng)[0]


def events(rng):
    """A long array, which a branch inside an open loop changes in one place."""

    def arrive(times, count, now):
        return times.at[count].set(now), count + 1

    def step(carry):
        now, times, count, rng = carry
        wait, rng = jv.Exponential(rate=9).sample(rng)
        kind, rng = jv.Categorical([3, 1, 1]).sample(rng)
        ways = arrive, lambda t, n, _: (t, n), lambda t, n, _: (t.at[t.argmin()].add(1), n)
        return now + wait, *lax.switch(kind, ways, times, count, now), rng

    return lax.while_loop(lambda x: x[0] < 5, step, (0.0, jnp.full(2000, 9.0), 0, rng))[1][:60]


def nested(rng):
    inner = jv.replicate(lambda child: jv.Normal().sample(child)[0], rng.fold_in(1), 5)[0]
    return inner.mean, jv.map_streams(lambda child: child.random()[0], rng.spawn(3)[0])


@pytest.mark.parametrize(
    "model",
    [
        events,
        *(
            pytest.param(x, marks=in_ci)
            for x in (families, choices, processes, own_covariances, nested)
        ),
    ],
)
def test_a_model(model):
    check(model)


def test_a_long_array_is_changed_in_place():
    assert len(re.findall(r"< 2000;", check(events))) == 2  # Its filling, and the search.


def by_keys(random):
    def model(key):
        keys = random.split(random.fold_in(key, 3), 12)
        k = random.randint(keys[0], (), 0, 12)
        return [
            *(random.normal(keys[1], (40,)), random.uniform(keys[k]), random.bits(keys[2], 3)),
            *(random.gamma(keys[3], 0.5), random.poisson(keys[4], k * 3.0), keys[k]),
            *(random.categorical(keys[5], jnp.arange(4.0)), random.permutation(keys[6], 5)),
            *(random.binomial(keys[7], 50.0, 0.3), random.beta(keys[8], 2.0, 3.0, (2,))),
            *(random.truncated_normal(keys[9], -1.0, 2.0), random.bernoulli(keys[10], 0.3)),
            random.choice(keys[11], 5, p=jnp.arange(5.0) / 10),
        ]

    return model


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("random", [jax.random, jv.random], ids=["jax", "drop-in"])
def test_keys(random):
    check(by_keys(random), KEYS)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_legacy_keys_and_classic_generators():
    check(lambda key: jv.Gamma(2.0).sample(key, 2), jax.random.key_data(KEYS))
    generators = jax.vmap(jv.LCG.lewis)(jnp.arange(1, 51))
    check(lambda rng: jv.Gamma(2.0).sample(rng, 2), generators)


def test_another_kind_of_key_is_refused():
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 4)
    with pytest.raises(ValueError, match="default kind of key"):
        jv.map_streams(jax.random.normal, keys, method="one_kernel")


def test_work_that_no_stream_affects_is_left_out_of_the_kernel():
    def model(rng, matrix, data):
        def step(carry, row):
            total, rng = carry
            k, rng = jv.DiscreteUniform(0, 49).sample(rng)
            spectrum = abs(jnp.fft.fft(data))
            return (
                total + jnp.tanh(matrix @ matrix)[k, 0] + spectrum[k] + jnp.sort(row)[k],
                rng,
            ), None

        return lax.scan(step, (0.0, rng), matrix[:20])[0][0]

    random = np.random.default_rng(40)
    source = check(model, args=(jnp.array(random.normal(size=(50, 50))), jnp.arange(10.0**5)))
    assert "tanh" not in source and "buffer" not in source


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_arrays_too_large_for_local_memory_lie_in_scratch(monkeypatch):
    def model(rng):
        x = jv.Normal().sample(rng, 6000)[0]
        return jnp.sort(x)[::1000], x.sum() / 100, x.argmax()

    monkeypatch.setattr(launch, "room_on_a_card", lambda: 2**20)
    source = check(model)
    assert "Column<float> buffer" in source and "i += 128u" in source


def test_a_long_sum_keeps_its_digits():
    def model(rng):
        terms = jnp.full(10**4, jv.Uniform().sample(rng)[0])
        return terms.sum() / terms[0], terms.cumsum()[-1] / terms[0]

    with as_a_card():
        found = jv.map_streams(model, STREAMS, method="one_kernel")
    np.testing.assert_allclose(found, 10**4, 3e-6)


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("kind", [jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit])
def test_each_device_runs_its_own_streams(kind):
    mesh = cpu_mesh((3,), ("d",), (kind,))
    wanted = jv.map_streams(walk, STREAMS, args=(2.0, 3))
    with jax.set_mesh(mesh), as_a_card() as sources:
        streams = jax.device_put(STREAMS, jax.NamedSharding(mesh, jax.P("d")))
        found = jv.map_streams(walk, streams, args=(2.0, 3))
    agree(jax.device_get(found), jax.device_get(wanted))
    assert "i < 50u" in sources[0] and found["end"].sharding.spec == jax.P("d")


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_slopes():
    def total(scale):
        return (jv.map_streams(walk, STREAMS, args=(scale, 40))["path"] ** 2).mean()

    wanted = jax.value_and_grad(total)(2.0)
    with as_a_card() as sources:
        agree(jax.value_and_grad(total)(2.0), wanted)
    assert len(set(sources)) == 1
