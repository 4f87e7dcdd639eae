"""Studies give the same answers through a kernel, and in a card's batches, as on a CPU."""

import contextlib
import functools
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import jaxvariate as jv
from jaxvariate.compiler import ptx
from jaxvariate.generators import threads
from jaxvariate.studies.running import layouts, mapping
from jaxvariate.tracing import platforms
from jaxvariate.tracing.compiling import forget_programs
from jaxvariate.tracing.platforms import CUDA, GPU, forced
from tests.compiler.host import agree, as_a_card
from tests.meshes import cpu_mesh

pytestmark = pytest.mark.usefixtures("x32")
RNG = jv.MRG32k3a.from_seed(40)
in_ci = [pytest.mark.slow, pytest.mark.always_in_ci]


def in_full_runs(test):
    return pytest.mark.slow(pytest.mark.always_in_ci(test))


@contextlib.contextmanager
def on_a_small_card(kernels=1):
    """A card that 1,024 threads fill, so that a few thousand replications take every path."""
    with mock.patch.object(mapping, "FULL_CARD", 1024), as_a_card() as sources:
        yield sources
    assert bool(sources) == bool(kernels)


def both_ways(run, kernels=1, tolerance=None):
    wanted = run()
    with on_a_small_card(kernels):
        agree(jax.tree.map(np.asarray, run()), jax.tree.map(np.asarray, wanted), tolerance or 3e-5)


def project(rng, scale):
    a, rng = jv.Triangular(1, 2, 5).sample(rng)
    b, rng = jv.Exponential(scale=scale).sample(rng, 2)
    return {"length": jnp.maximum(a, b[0]) + 1000, "parts": b, "late": a > 4}


def failing(rng):
    x, rng = jv.Normal().sample(rng, 2)
    return {"root": jnp.sqrt(x + 3), "count": jv.Poisson(x[0] + 2.5).sample(rng)[0]}


def queue(rng, rates):
    def step(carry, _):
        wait, rng = carry
        gaps, rng = jv.Exponential(rate=rates).sample(rng)
        return (jnp.maximum(wait + gaps[1] - gaps[0], 0), rng), None

    return lax.scan(step, (0.0, rng), length=100)[0][0]


def figures(estimate):
    return estimate.mean, estimate.stderr, estimate.nonfinite, estimate.values


@pytest.mark.parametrize(
    "options",
    [
        {},
        *(
            pytest.param(x, marks=in_ci, id="-".join(x))
            for x in (
                {"keep": True},
                {"antithetic": True},
                {"batch_size": 700},
                {"batch_size": 2100, "keep": True},
                {"progress": True},
            )
        ),
    ],
)
def test_replicate(options):
    both_ways(lambda: figures(jv.replicate(project, RNG, 5003, args=(2.0,), **options)[0]))


@in_full_runs
@pytest.mark.parametrize("n", [1, 1500, 9001])
def test_replicate_inside_jit(n):
    def study(rng, scale):
        estimate, rng = jv.replicate(project, rng, n, args=(scale,), keep=n == 1500)
        return estimate.mean, estimate.values, rng

    both_ways(lambda: jax.jit(study)(RNG, 2.0))


@in_full_runs
def test_quantiles_and_covariances():
    def study():
        estimate = jv.replicate(project, RNG, 3000, args=(2.0,), quantiles=True, covariance=True)[0]
        return estimate["parts"].quantile(0.9), estimate["parts"].covariance

    both_ways(study)


def test_sums_in_threads_have_the_digits_of_float64():
    def model(rng):
        return 10**9 + jv.DiscreteUniform(0, 3).sample(rng)[0]

    values = np.float64(jv.map_streams(model, RNG.stream(np.arange(5000))))
    with on_a_small_card() as sources:
        estimate = jv.replicate(model, RNG, 5000)[0]
    assert "while" in sources[0]
    assert_allclose(estimate.mean, values.mean(), 1e-14)
    assert_allclose(estimate.stderr, values.std(ddof=1) / 5000**0.5, 1e-6)


@in_full_runs
@pytest.mark.filterwarnings("ignore:.*not finite")
@pytest.mark.parametrize("omit", [False, True])
def test_failures_are_counted_and_placed(omit):
    def study():
        estimate = jv.replicate(failing, RNG, 9000, omit_nonfinite=omit)[0]
        parts = estimate, estimate["root"], estimate["count"]
        assert all(x.nonfinite for x in parts)
        return figures(estimate), [(x.nonfinite, x.first_nonfinite) for x in parts]

    both_ways(study)


@in_full_runs
@pytest.mark.parametrize("keep", [False, True])
def test_on_a_mesh(keep):
    mesh = cpu_mesh((2, 2), ("a", "b"))
    both_ways(
        lambda: figures(jv.replicate(project, RNG, 9001, args=(2.0,), mesh=mesh, keep=keep)[0])
    )


@in_full_runs
@pytest.mark.parametrize("kind", [jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit])
def test_slopes_on_a_mesh_that_is_set(kind):
    mesh = cpu_mesh((2,), ("d",), (kind,))
    with jax.set_mesh(mesh):
        for own in (mesh, None):
            slopes = jax.jit(jax.value_and_grad(partial(mean_wait, mesh=own)))
            both_ways(partial(slopes, jnp.array([0.7, 1])), tolerance=2e-4)


@in_full_runs
def test_inside_a_users_shard_map():
    mesh = cpu_mesh((4,), ("d",), (jax.sharding.AxisType.Auto,))

    def local(scale):
        rng = RNG.fold_in(lax.axis_index("d"))
        return jv.replicate(project, rng, 3000, args=(scale[0],))[0].mean["parts"]

    def total(scales):
        return jax.shard_map(local, mesh=mesh, in_specs=jax.P("d"), out_specs=jax.P("d"))(
            scales
        ).sum()

    both_ways(lambda: jax.jit(jax.value_and_grad(total))(jnp.arange(1.0, 5)))


@in_full_runs
def test_a_sweep():
    def study(scale, rng):
        return jv.replicate(project, rng, 2500, args=(scale,))[0].mean

    sweep = jax.vmap(jax.vmap(study, (0, None)), (None, 0))
    both_ways(lambda: sweep(jnp.array([1.0, 2, 3]), RNG.spawn(2)[0]))


@in_full_runs
def test_the_other_studies():
    def length(rng, scale):
        return project(rng, scale)["length"]

    both_ways(lambda: figures(jv.replicate_until(length, RNG, 0.05, max_n=10**5, args=(2.0,))[0]))
    both_ways(lambda: jv.experiment(length, {"scale": [1.0, 2.0]}, RNG, 2000)[0].to_dict()["mean"])
    both_ways(
        lambda: figures(
            jv.compare(length, lambda r, s: length(r, 2 * s), RNG, 2000, args=(2.0,))[0]
        )
    )


@in_full_runs
def test_a_checkpoint_goes_on_to_a_larger_n(tmp_path):
    with on_a_small_card():
        jv.replicate(project, RNG, 1000, args=(2.0,), checkpoint=tmp_path / "run")
        found = jv.replicate(project, RNG, 6000, args=(2.0,), checkpoint=tmp_path / "run")[0]
    agree(found.mean, jv.replicate(project, RNG, 6000, args=(2.0,))[0].mean, 1e-6)


@in_full_runs
@pytest.mark.parametrize(("method", "points", "n"), [("sobol", 256, 3), ("latin", 5, 3000)])
def test_quasi(method, points, n):
    model = jv.quasi(queue, points, method=method)
    both_ways(lambda: jv.replicate(model, RNG, n, args=(jnp.array([0.7, 1]),), keep=True)[0].values)


@in_full_runs
def test_rare_event():
    def study():
        model = lambda rng: jv.Normal().sample(rng, 4)[0].sum()  # noqa: E731
        return jv.rare_event(model, RNG, 7.0, particles=200, repeats=3)[0].values

    both_ways(study)


def mean_wait(rates, n=2000, **options):
    return jv.replicate(queue, RNG, n, args=(rates,), **options)[0].mean


@pytest.mark.parametrize(
    "derivative",
    [
        lambda f: jax.jit(jax.value_and_grad(f)),
        *(
            pytest.param(way, marks=in_ci)
            for way in (
                jax.grad,
                jax.jacfwd,
                lambda f: jax.jit(jax.grad(lambda x: f(x, batch_size=700))),
                lambda f: lambda x: jax.vmap(jax.grad(f))(jnp.stack([x, 2 * x])),
                lambda f: jax.grad(lambda x: jax.vmap(f)(jnp.stack([x, 2 * x])).prod()),
                lambda f: jax.jit(jax.hessian(f)),
                lambda f: jax.jit(jax.jacrev(jax.grad(f))),
            )
        ),
    ],
)
def test_derivatives_of_replicate(derivative):
    both_ways(lambda: derivative(mean_wait)(jnp.array([0.7, 1])), tolerance=2e-4)


@in_full_runs
@pytest.mark.parametrize("pathwise", [False, True])
def test_derivatives_of_expectation(pathwise):
    def chain(rng, theta):
        def step(carry):
            total, rng = carry
            count, rng = jv.Poisson(theta[0]).sample(rng)
            size, rng = jv.Gamma(theta[1] + count).sample(rng)
            return total + size, rng

        return lax.fori_loop(0, 5, lambda _, x: step(x), (0.0, rng))[0] ** 2

    def mean(theta):
        return jv.expectation(chain, RNG, 1500, args=(theta,), pathwise=pathwise)[0]

    both_ways(lambda: jax.jit(jax.value_and_grad(mean))(jnp.array([3.0, 0.5])), tolerance=2e-4)


@in_full_runs
def test_a_slope_off_an_edge_is_nan_in_that_input_alone():
    def model(rng, p, q):
        x, rng = jv.Bernoulli(p).sample(rng)
        return x + jv.Bernoulli(q).sample(rng)[0]

    slopes = jax.jit(jax.grad(lambda *x: jv.expectation(model, RNG, 2000, args=x)[0], (0, 1)))
    assert np.isnan(slopes(0.0, 0.5)[0]) and np.isfinite(slopes(0.0, 0.5)[1])
    both_ways(lambda: slopes(0.0, 0.5), tolerance=2e-4)


@pytest.fixture
def draws_by_xla(monkeypatch):
    """Under `vmap` a model's large draws are kernels too, which would be taken for the model's."""
    monkeypatch.setattr(threads, "kernel_or_xla", lambda _, by_xla, *args: by_xla(*args))
    yield
    jax.clear_caches()


@jax.custom_vjp
def doubled_slope(x):
    return x


doubled_slope.defvjp(lambda x: (x, None), lambda _, slope: (2 * slope,))


@in_full_runs
@pytest.mark.parametrize(("size", "change"), [(60, lambda x: x), (2, doubled_slope)])
def test_reverse_mode_stays_with_xla_where_forward_mode_cannot_serve(size, change, draws_by_xla):
    def model(rng, x):
        return jv.Normal(change(x)).sample(rng)[0].max()

    slopes = jax.jit(jax.grad(lambda x: jv.replicate(model, RNG, 500, args=(x,))[0].mean))
    x = jnp.linspace(0, 1, size)
    wanted = slopes(x)
    with as_a_card() as sources:
        agree(slopes(x), wanted, 2e-4)
    assert not sources


@in_full_runs
@pytest.mark.parametrize(
    "model",
    [
        lambda rng: jv.Normal().sample(rng, 20_000)[0].max(),
        # Few streams with long arrays suit XLA better.
        lambda rng: jv.Normal().sample(rng, 3000)[0].max(),
        lambda rng: abs(jnp.fft.fft(jv.Normal().sample(rng, 4)[0])).sum(),
        lambda rng: jax.pure_callback(
            np.cbrt, jnp.float32(0), jv.Normal().sample(rng)[0], vmap_method="expand_dims"
        ),
    ],
)
def test_what_a_kernel_does_not_serve_runs_under_vmap(model, draws_by_xla):
    both_ways(lambda: figures(jv.replicate(model, RNG, 100)[0]), kernels=0)


def batch_on_a_card(study, *args):
    """The most streams in one array of a program that is lowered for a card with no kernels."""
    with mock.patch.object(layouts, "even_batch", wraps=layouts.even_batch) as chosen, forced(GPU):
        jax.jit(study).lower(*args)
    return max(layouts.even_batch(*call.args) for call in chosen.call_args_list)


@in_full_runs
def test_a_batch_under_vmap_fills_the_card_within_its_memory():
    class Card:
        def memory_stats(self):
            return {"bytes_limit": 60 * 2**30}

    def largest(rng):
        return jv.Normal().sample(rng, 10**5)[0].max()

    rates = jnp.array([0.7, 1])
    with mock.patch.object(platforms, "attached_cards", lambda: [Card()]):
        assert batch_on_a_card(lambda x: mean_wait(x, 2**20), rates) == 2**20
        assert 2**16 <= batch_on_a_card(jax.grad(lambda x: mean_wait(x, 2**20)), rates) <= 2**20
        assert (
            2**10
            <= batch_on_a_card(jax.vmap(lambda x: mean_wait(x, 2**20)), jnp.ones((1000, 2)))
            <= 2**13
        )
        assert 2**9 <= batch_on_a_card(lambda: jv.replicate(largest, RNG, 2**20)[0].mean) <= 2**11


def test_an_export_holds_no_kernel():
    with as_a_card() as sources:
        exported = jax.export.export(jax.jit(mean_wait), platforms=["cuda"])(jnp.ones(2))
    assert not sources
    assert_array_equal(exported.platforms, ["cuda"])


@pytest.mark.parametrize("fault", ["no NVRTC", "no launch"])
def test_where_kernels_will_not_launch_there_is_one_warning(fault, monkeypatch):
    def compiled(source):
        if fault == "no NVRTC":
            raise ImportError("No module named 'cuda'")
        return "some PTX"

    # A CPU stands for a card whose JAX does not know the call.
    monkeypatch.setattr(ptx, "to_ptx", compiled)
    monkeypatch.setattr(ptx, "attached_cards", lambda: jax.devices("cpu"))
    monkeypatch.setattr(ptx, "can_launch", functools.cache(ptx.can_launch.__wrapped__))
    forget_programs(lambda trace: True)
    streams = RNG.stream(np.arange(9))
    with forced(CUDA), pytest.warns(RuntimeWarning, match="cannot launch") as caught:
        found = [
            jv.map_streams(lambda rng, n: rng.random(n)[0], streams, args=(n,)) for n in (1, 2)
        ]
    assert len(caught) == 1
    assert_array_equal(found[1], jax.vmap(lambda rng: rng.random(2)[0])(streams))


@in_full_runs
def test_a_fault_that_only_the_run_can_see_is_still_refused():
    def model(rng, x):
        return jv.MultivariateNormal(x * jnp.ones(2), jnp.ones((2, 2))).sample(rng)[0].sum()

    with on_a_small_card(), pytest.raises(TypeError, match="no density"):
        jax.grad(lambda x: jv.expectation(model, RNG, 100, args=(x,))[0])(1.0)
