"""The contracts of docs/promises.md, on every row of `samplers.py`.

Most checks reuse one compiled draw of N values in each width, which keeps the suite quick.
"""

import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvariate as jv
from jaxvariate.tracing.platforms import GPU, forced

from . import oracles
from .fit import N, assert_fits, assert_mean, assert_uncorrelated
from .pinned import PINNED
from .samplers import HEAVY_ROWS, KINDS, QUICK_ROWS, ROWS

RNG = jv.MRG32k3a.from_seed(2026)

ON_GPU_QUICKLY = (
    "Normal",
    "Gamma",
    "Bernoulli",
    "Poisson",
    "Categorical",
    "Histogram",
    "Truncated",
)


def pytest_generate_tests(metafunc):
    if "row" in metafunc.fixturenames:
        applies, quick = getattr(metafunc.function, "selection", (bool, None))
        quick = quick or (lambda row: str(row) in QUICK_ROWS)
        smoke = [(test_exact_in_float32, name) for name in ("Normal", "Gamma", "Poisson")]
        # One worker takes all of a row's tests, since they share compilations.
        rows = [
            pytest.param(
                row,
                marks=[
                    pytest.mark.xdist_group(str(row)),
                    *([] if quick(row) else [pytest.mark.slow]),
                    *([pytest.mark.smoke] if (metafunc.function, str(row)) in smoke else []),
                ],
            )
            for row in filter(applies, ROWS)
        ]
        metafunc.parametrize("row", rows, ids=str)


def only(applies=bool, quick=None):
    def decorate(test):
        test.selection = applies, quick
        return test

    return decorate


def is_light(row):
    return str(row) in QUICK_ROWS or not (row.method or row.name in HEAVY_ROWS)


def own_stream(row):
    return RNG.stream(int.from_bytes(str(row).encode()) % 1_000_000_007)


def is_marked(x):
    x = np.asarray(x)
    return np.isnan(x) if x.dtype.kind == "f" else x == np.iinfo(x.dtype).min


def assert_agree(x, y):
    np.testing.assert_allclose(x, y, rtol=1e-11, atol=1e-13, equal_nan=False)


@only(quick=is_light)
def test_exact_in_float64(row):
    assert_exact(row, True)


def test_exact_in_float32(row, x32):
    assert_exact(row, False)


def assert_exact(row, x64):
    x, _ = row.sample(own_stream(row), N)
    assert x.dtype.itemsize == (8 if x64 else 4)
    assert x.shape == (N, *row.law.event_shape)
    x = row.project(np.asarray(x))
    assert_fits(x, row.truth)
    assert_uncorrelated(x[:50_000], x[1:50_001])


def test_position_decides_the_value(row):
    if row.method:
        # Named methods promise only that the next draw shares nothing with this one.
        first, rng = row.sample(RNG, N)
        second, _ = row.sample(rng, N)
        assert_uncorrelated(row.project(first)[:50_000], row.project(second)[:50_000])
        return
    whole, end = row.sample(RNG, N)
    first, rng = row.sample(RNG, 7)
    second, rng = row.sample(rng, 7)
    rest, rng = row.sample(rng, N)
    assert_agree(np.concatenate([first, second, rest[:-14]]), whole)
    assert rng.to_state() == row.sample(row.sample(end, 7)[1], 7)[1].to_state()


def test_traced_and_mapped_draws_agree_and_mark_bad_elements(row):
    streams = RNG.stream(np.arange(3))
    draw = jax.jit(jax.vmap(lambda rng, *first: row.sample(rng, 7, *first)))
    x, after = draw(streams, *(np.array([p, np.nan, p]) for p in row.parameters[:1]))
    for k in (0, 2):
        alone, rng = row.sample(RNG.stream(k), 7)
        assert_agree(x[k], alone)
        assert rng.to_state() == tuple(after.to_state()[k].tolist())
    if row.parameters:
        assert is_marked(x[1]).all()
        with pytest.raises(ValueError, match=r"(?i)nan"):
            row.sample(RNG, 7, np.nan)


@only(lambda row: row.broadcasts and not row.method)
def test_an_element_depends_only_on_its_own_parameters(row):
    values = np.full(1500, row.parameters[0], float)
    values[::3], values[1] = 0.5 * values[0], np.nan
    x, rng = jax.jit(lambda values: row.sample(RNG, 2, values))(values)
    x = np.asarray(x).reshape(3000, *x.shape[2:])
    same, half = row.sample(RNG, N)[0], row.sample(RNG, N, values[0])[0]
    assert_agree(x[2::3], same[2:3000:3])
    assert_agree(x[::3], half[:3000:3])
    assert is_marked(x[1]).all()
    assert row.sample(rng, 7)[0].tolist() == pytest.approx(np.asarray(same[3000:3007]))


def test_the_most_extreme_numbers_stay_inside_the_support(row, x64):
    low, high = row.truth.support()
    for output in (1, oracles.M1):
        rng = jv.MRG32k3a.from_state(oracles.mrg32k3a_giving(output))
        x = np.asarray(row.sample(rng, N)[0][:2])
        assert np.isfinite(x).all()
        assert not is_marked(x).any()
        assert ((row.project(x) >= low) & (row.project(x) <= high)).all()
        if row.inverts and not row.law._discrete:
            # Float32 reaches 2^-33 from each end, or 2^-65 where it works in float64.
            tails = 0.5 / float(oracles.M1) ** np.array([2] if x64 else [1, 2])
            with np.errstate(all="ignore"):
                wanted = row.truth.ppf(tails) if output == 1 else row.truth.isf(tails)
            assert np.isclose(x[0], wanted, *((1e-8, 1e-9) if x64 else (1e-5, 1e-6))).any()


def test_replayed_numbers_are_used_in_order_and_endpoints_are_safe(row):
    u = np.concatenate([[0, 1, 1e-9, 0.3, 0.77], np.random.default_rng(1).random(2000)])
    x, rng = row.sample(jv.Replay(u), 5)
    assert np.isfinite(x).all()
    assert not is_marked(x).any()
    if row.inverts:
        np.testing.assert_allclose(x[2:], row.truth.ppf(u[2:5]), rtol=1e-7, atol=1e-15)
        assert rng.random()[0] == u[5]


def test_x64_refines_the_values(row):
    fine = np.asarray(row.sample(RNG, N)[0])
    with jax.enable_x64(False):
        coarse = np.asarray(row.sample(RNG, N)[0])
        with pytest.raises(ValueError, match="jax_enable_x64"):
            row.sample(RNG, 3, dtype=fine.dtype)
    # Rounding may tip an accept step, or a step of a discrete law, the other way.
    assert np.isclose(coarse, fine, rtol=1e-4, atol=1e-5).mean() > 0.9999


def test_lowers_for_cuda_without_callbacks(row, x32):
    draw = jax.jit(lambda rng, *given: row.sample(rng, 5000, *given))
    exported = jax.export.export(draw, platforms=["cuda"])(RNG, *map(jnp.asarray, row.parameters))
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


def test_empty_shapes_and_printing(row):
    x, rng = row.sample(RNG, [2, 0])
    assert x.shape == (2, 0, *row.law.event_shape)
    assert rng.to_state() == RNG.to_state()
    assert repr(row.law).startswith(type(row.law).__name__ + "(")
    with pytest.raises(AttributeError, match="immutable"):
        row.law.anything = 1


THROUGH_TWO_VARIATES = ("SkewNormal", "Beta", "F", "NoncentralChiSquare", "NoncentralF")


def by_differences(function, parameters):
    """Each partial derivative, on a last axis."""
    steps = 1e-5 * np.eye(len(parameters))
    return np.stack(
        [(function(*(parameters + h)) - function(*(parameters - h))) / 2e-5 for h in steps], -1
    )


def implicit_slopes(row, x):
    """-(dF / dtheta) / f, from SciPy."""
    change = by_differences(lambda *theta: row.reference(*theta).cdf(x), np.array(row.parameters))
    return -change / row.truth.pdf(x)[..., None]


@only(lambda row: row.smooth)
def test_gradient_is_right_path_by_path_and_on_average(row):
    theta = np.array(row.parameters)

    def draw(theta):
        x = row.project(row.sample(RNG, 20_000, *theta)[0])
        return x, x

    slopes, x = map(np.asarray, jax.jit(jax.jacfwd(draw, has_aux=True))(theta))
    if row.method != "exponential_rejection":  # Its signs come after all the magnitudes.
        assert_agree(x, row.project(row.sample(RNG, N)[0][:20_000]))
    if str(row) in THROUGH_TWO_VARIATES:
        # Given the value, their mean is the implicit slope. So it is in each fifth of the law.
        for part in np.split(np.argsort(x)[100:-100], 5):
            assert_mean(slopes[part] - implicit_slopes(row, x[part]), 0, 1e-8)
    elif not row.law.event_shape:
        # A difference of the CDF means nothing if the end of the support steps over the point.
        low, high = row.truth.support()
        chosen = np.flatnonzero((x > low + 1e-4) & (x < high - 1e-4))[:200]
        np.testing.assert_allclose(slopes[chosen], implicit_slopes(row, x[chosen]), 1e-5, 1e-7)
    if np.isfinite(row.truth.var()):
        assert_mean(
            slopes, by_differences(lambda *theta: row.reference(*theta).mean(), theta), 1e-8
        )


@only(lambda row: row.smooth, quick=lambda row: str(row) in ("Normal", "Gamma", "Histogram"))
def test_gradient_in_reverse_under_jit_vmap_scan_and_checkpoint(row):
    def total(theta, rng):
        @jax.checkpoint
        def step(rng, _):
            x, rng = row.sample(rng, 3, *theta)
            return rng, row.project(x)

        x = jax.lax.scan(step, rng, length=2)[1]
        return x.sum(), x

    theta, streams = np.array(row.parameters), RNG.stream(np.arange(2))
    with jax.enable_x64(False):
        got, x = jax.jit(jax.vmap(jax.grad(total, has_aux=True), (None, 0)))(theta, streams)
    if row.law.event_shape or str(row) in THROUGH_TWO_VARIATES:
        wanted = jax.jit(jax.vmap(jax.jacfwd(total, has_aux=True), (None, 0)))(theta, streams)[0]
    else:
        wanted = implicit_slopes(row, np.asarray(x, float)).sum((1, 2))
    np.testing.assert_allclose(got, wanted, 1e-3, 1e-4)


@only(lambda row: row.parameters and not row.smooth and row.name != "Empirical")
def test_gradient_is_refused_where_it_would_be_wrong(row):
    with pytest.raises(TypeError, match="score_function"):
        jax.grad(lambda p: row.sample(RNG, 7, p, dtype=float)[0].sum())(row.parameters[0])


@only(quick=is_light)
def test_values_never_change(row):
    x = np.asarray(row.sample(RNG, N)[0])[[0, 1, -1]]
    np.testing.assert_allclose(row.project(x), PINNED[str(row)], rtol=1e-9)


@only(quick=lambda row: str(row) in ON_GPU_QUICKLY)
def test_the_code_for_a_gpu_gives_the_same_values(row, x32):
    assert_same_on_a_gpu(row, False)


@only(lambda row: str(row) in KINDS, quick=lambda row: str(row) in ON_GPU_QUICKLY)
def test_the_code_for_a_gpu_gives_the_same_values_in_float64(row):
    assert_same_on_a_gpu(row, True)


def assert_same_on_a_gpu(row, x64):
    """It runs here through a private switch. The law is traced, and so has no stored table."""
    wanted = np.asarray(row.sample(RNG, N)[0])[:5000]
    with forced(GPU):
        x, rng = jax.jit(lambda law: law.sample(RNG, 5000, method=row.method))(row.law)
    if row.positional:
        np.testing.assert_allclose(x, wanted, *((1e-9, 1e-11) if x64 else (1e-3, 2e-5)))
    if x64 and row.positional:
        np.testing.assert_allclose(row.project(np.asarray(x[:2])), PINNED[str(row)][:2], 1e-9)
    assert_fits(row.project(np.asarray(x)), row.truth)
    assert rng.to_state() != RNG.to_state()


def test_generators_pickle():
    assert pickle.loads(pickle.dumps(RNG)).to_state() == RNG.to_state()
