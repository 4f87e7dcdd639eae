"""What is compiled for an H100, with no card. It needs the "gpu-compile" extra and JAX 0.12.

Where there is no card, run it with JAX_PLATFORMS=cpu.
"""

import importlib
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvariate as jv
from jaxvariate.compiler import ptx
from jaxvariate.compiler.threads import in_threads
from jaxvariate.tracing.platforms import GPU, forced
from tests.compiler import programs
from tests.samplers import ROWS

pytest.importorskip("cuda.bindings")
pytestmark = [pytest.mark.slow, pytest.mark.for_a_card, pytest.mark.usefixtures("x32")]
RNG = jv.MRG32k3a.from_seed(40)
SIMULATIONS = "mm1_queue gillespie random_walk gamma_queue square_root_diffusion epidemic".split()  # noqa: SIM905
SIMULATIONS += ["to_a_horizon", "busy_period"]
OTHERS = ["asian_option", "asian_option, three slopes", "three_draws", "staffing_day"]


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def assembled_kernels(benchmark, lowered):
    code = benchmark("machine_code")
    return [code.assembled(text) for text in code.kernels_in(lowered)]


def ours_among(launches):
    return len(re.findall(rf"(kernel=|\] ){ptx.NAME}\b", launches))


def for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",))


@pytest.mark.parametrize("name", SIMULATIONS + OTHERS)
def test_a_study_is_one_kernel_with_no_loop_around_it(name, benchmark, tmp_path):
    h100, study = benchmark("h100"), benchmark("study_rows").STUDIES[name]
    lowered = h100.lowered(*study.by_replicate(study.size(2**20)))
    launches = h100.compiled(lowered, tmp_path)
    assert ours_among(launches) == 1
    assert "kWhile" not in launches and "kConditional" not in launches
    (kernel,) = assembled_kernels(benchmark, lowered)
    assert name not in SIMULATIONS or kernel.spilled_bytes == 0


@pytest.mark.parametrize("name", SIMULATIONS)
def test_the_kernels_by_hand_compile(name, benchmark, tmp_path):
    by_hand, h100 = benchmark("by_hand"), benchmark("h100")
    study = benchmark("study_rows").STUDIES[name]

    def job(parameters):
        return [
            by_hand.results(x, study.program, by_hand.seeded(x, 1000), parameters)
            for x in by_hand.GENERATORS
        ]

    lowered = h100.lowered(job, np.ones(4, np.float32))
    assert len(assembled_kernels(benchmark, lowered)) == 4
    assert ours_among(h100.compiled(lowered, tmp_path)) == 4


def test_each_card_of_a_mesh_launches_its_own(benchmark, tmp_path):
    h100, model = benchmark("h100"), benchmark("study_rows").asian_option
    where, market = h100.placement(cards=2), np.float32([0.05, 0.2, 100])

    def price(market, rng):
        return jv.replicate(model, rng, 2**21, args=(market,), mesh=where.mesh)[0].mean

    lowered = h100.lowered(jax.grad(price), market, RNG, where=where)
    assert ours_among(h100.compiled(lowered, tmp_path)) == 1
    assert "grid_x = 8192" in lowered.as_text()


@pytest.mark.parametrize("part", range(6))
def test_the_assembler_accepts_every_sampler(part, benchmark):
    def model(rng, _):
        return [row.sample(rng, 2)[0] for row in ROWS[part::6]]

    lowered = for_cuda(lambda streams: in_threads(model, streams, ()), RNG.stream(np.arange(9)))
    assert len(assembled_kernels(benchmark, lowered)) == 1


@pytest.mark.parametrize("part", range(6))
def test_the_assembler_accepts_every_primitive(part, benchmark):
    with jax.enable_x64(True):
        function, arguments, _ = programs.program(part, programs.STEPS[part::6])
        lowered = for_cuda(lambda *x: in_threads(function, *x), *arguments)
    assert len(assembled_kernels(benchmark, lowered)) == 1


def test_quasi_has_a_thread_for_each_point(benchmark):
    model = benchmark("study_rows").three_draws
    spread = jv.quasi(model, 2**20)
    lowered = for_cuda(lambda rng: jv.replicate(spread, rng, 16, args=(2.0,))[0].mean, RNG)
    assert len(assembled_kernels(benchmark, lowered)) == 1
    assert f"grid_x = {16 * 2**20 // ptx.BLOCK}" in lowered.as_text()


def test_ten_times_the_length_costs_under_ten_times_the_compiling(benchmark):
    def size(length, steps):
        def model(rng):
            def step(carry, _):
                x, rng = jv.Gamma(1 + carry[0]).sample(carry[1])
                return (jnp.sort(x).cumsum() / length, rng), x.argmax()

            return jax.lax.scan(step, (jnp.ones(length), rng), length=steps)[1]

        lowered = for_cuda(lambda x: jv.map_streams(model, x, method="one_kernel"), RNG.spawn(9)[0])
        (kernel,) = assembled_kernels(benchmark, lowered)
        return len(kernel.lines)

    # The code's length stands in for the time, which a test must not assert.
    shortest, *others = (size(*x) for x in ((4, 40), (40, 40), (400, 40), (4000, 40), (4000, 4000)))
    assert max(others) < 3 * shortest


def test_another_makers_card_gets_no_kernel():
    study = jax.jit(lambda rng: jv.replicate(lambda x: x.random()[0], rng, 1000)[0].mean).trace(RNG)
    assert "kernel_data" in study.lower(lowering_platforms=("cuda",)).as_text()
    assert "kernel_data" not in study.lower(lowering_platforms=("rocm",)).as_text()


@pytest.mark.parametrize(
    ("build", "parameters"),
    [
        (jv.Normal, ()),
        (jv.Gamma, (np.float32(2.5),)),
        (jv.Gamma, (np.ones(2**24, np.float32),)),
        (jv.Poisson, (np.float32(100),)),
        (jv.Binomial, (np.ones(2**24, np.float32), np.float32(0.4))),
        (jv.Categorical, (np.ones(1000, np.float32),)),
        (jv.Multinomial, (np.float32(9), np.ones(4, np.float32))),
        (jv.MultivariateHypergeometric, (np.int32([5, 6, 7]), np.int32(9))),
    ],
)
def test_a_large_draw_is_one_kernel_with_no_wait(build, parameters, benchmark, tmp_path):
    def draw(rng, *parameters):
        law = build(*parameters)
        return law.sample(rng, () if law.batch_shape else 2**24)

    h100 = benchmark("h100")
    lowered = h100.lowered(draw, RNG, *parameters)
    launches = h100.compiled(lowered, tmp_path)
    assert ours_among(launches) == 1
    assert "kWhile" not in launches and "kConditional" not in launches
    assert assembled_kernels(benchmark, lowered)[0].spilled_bytes == 0


@pytest.mark.parametrize("name", ["uniform", "bernoulli", "truncated_normal", "gamma", "poisson"])
def test_a_small_draw_of_the_drop_in_module_is_one_launch(name, benchmark, tmp_path):
    h100, function = benchmark("h100"), getattr(jv.random, name)
    given = jax.random.key(1), benchmark("drop_in").ARGUMENTS[name]
    lowered = h100.lowered(lambda key, x: function(key, shape=(2**12,), **x), *given)
    launches = h100.compiled(lowered, tmp_path)
    assert launches.count("kCustomKernel") == ours_among(launches) == 1


@pytest.mark.parametrize(
    ("law", "n", "share"),
    [
        (jv.Gamma(2.5), 10**8, 0.05),
        (jv.Normal(), 10**8 + 7, 0.05),
        (jv.MultivariateNormal(0, np.eye(16)), 10**7, 0.05),
        (jv.MultivariateNormal(0, np.eye(100)), 10**7, 0.3),
        (jv.PoissonProcess(1, 1000), 10**4, 2.1),
    ],
)
def test_working_memory_as_a_share_of_the_values(law, n, share, benchmark):
    program = benchmark("h100").lowered(lambda rng: law.sample(rng, n), jv.MRG32k3a.from_seed(1))
    memory = program.compile({"xla_gpu_autotune_level": 0}).memory_analysis()
    assert memory.temp_size_in_bytes < share * memory.output_size_in_bytes


def test_a_slope_divides_by_no_square_of_a_scale(benchmark):
    slope = jax.grad(lambda x, scale: jv.HalfNormal(scale).log_prob(x))
    with forced(GPU):
        lowered = benchmark("h100").lowered(slope, np.float32(1), np.float32(1))
    text = lowered.compile({"xla_gpu_autotune_level": 0}).as_text()
    # XLA names a product that it makes itself in full, and JAX names its own "mul".
    assert " divide(" in text and not re.search(r" divide\(\S+, %multiply", text)


def test_a_value_and_its_gradient_share_one_kernel(benchmark, tmp_path):
    h100, study = benchmark("h100"), benchmark("study_rows").STUDIES["asian_option"]
    mean, *arguments = study.by_replicate(2**20)
    lowered = h100.lowered(jax.value_and_grad(mean, 1), *arguments)
    assert ours_among(h100.compiled(lowered, tmp_path)) == 1
