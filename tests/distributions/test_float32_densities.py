"""Log densities and their slopes in a float32 program, against mpmath and the float64 formulas."""

import zlib

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxvariate as jv
from jaxvariate.tracing.platforms import GPU, forced
from tests.exact import EXACT, Exact, log_beta

RNG = jv.MRG32k3a.from_seed(31)
TINY = np.finfo(np.float32).tiny
IN_FLOAT64 = {
    *("NoncentralChiSquare", "NoncentralF", "DiscreteUniform", "Hypergeometric"),
    *("Zipf", "Zipfian", "Skellam"),
}


def truncated(kind, log_density, tail):
    def log_prob(x, loc, scale, low, high):
        a, b = (low - loc) / scale, (high - loc) / scale
        mass = tail(a) - tail(b) if a > 0 else tail(-b) - tail(-a)
        return log_density((x - loc) / scale) - mp.log(mass * scale)

    def build(loc, scale, low, high):
        return jv.Truncated(kind(loc, scale), low, high)

    # The last range is of the width.
    ranges = [-1.5, 0.0, 0.3], (0.01, 100), [-40.0, -3.0, -0.125, 0.0, 6.0, 300.0]
    return Exact(build, (*ranges, [2.0**-12, 0.125, 1.0, 4.0, 4096.0]), log_prob, None, None)


def binomial_of_logits(k, n, t):
    return k * t - n * mp.log1p(mp.exp(t)) - log_beta(k + 1, n - k + 1) - mp.log(n + 1)


ROWS = {name: row for name, row in EXACT.items() if name not in IN_FLOAT64} | {
    "TruncatedNormal": truncated(jv.Normal, lambda z: mp.log(mp.npdf(z)), lambda z: mp.ncdf(-z)),
    "TruncatedCauchy": truncated(jv.Cauchy, lambda z: -mp.log1p(z * z), lambda z: mp.atan2(1, z)),
    "BinomialOfLogits": Exact(
        lambda n, t: jv.Binomial(n, logits=t),
        ([1, 5, 1000, 10**9], [-100.0, -17.3, -0.4, 1e-3, 2.2, 30.0]),
        binomial_of_logits,
        None,
        None,
    ),
}
QUICK = ("Gamma", "Binomial", "TruncatedNormal")
NAMES = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in ROWS]


def spread_parameters(name, count=40):
    """Float32 or int32 columns: half over the whole of each range, and half near 1."""
    numpy, columns = np.random.default_rng(zlib.crc32(name.encode())), []
    for given in ROWS[name].ranges:
        if isinstance(given, list):
            x = numpy.choice([x for x in given if abs(x) < 2**31], count)
        else:
            wide = numpy.uniform(*np.log(given), count)
            x = np.exp(np.where(np.arange(count) % 2, wide, numpy.normal(0, 2, count)))
            x = x.clip(given[0] * 1.000001, given[1] * 0.999999)
        columns.append(x.astype("i4" if x.dtype.kind == "i" else "f4"))
    if name.startswith("Truncated"):
        columns[3] += columns[2]
    return columns


def with_slopes(build, theta, x, moving):
    """The log density, then its slope in each of the moving arguments, of which x is the last."""

    def total(*args):
        value = build(*args[:-1]).log_prob(args[-1])
        return value.sum(), value

    args = [np.broadcast_to(y, x.shape) for y in (*theta, x)]
    slopes, value = jax.jit(jax.grad(total, moving, has_aux=True))(*args)
    return np.float64([value, *slopes])


@mp.workdps(130)
def exactly(row, args, moving):
    def at(args):
        return row.log_prob(args[-1], *args[:-1])

    args = [mp.mpf(x.item()) for x in args]
    found = [value := at(args)]
    for i in moving:
        step = (abs(args[i]) or 1) * mp.mpf(10) ** -55
        found.append((at([*args[:i], args[i] + step, *args[i + 1 :]]) - value) / step)
    return [float(x) if x.imag == 0 else np.nan for x in found]


def check_against_mpmath(name):
    row, theta = ROWS[name], spread_parameters(name)
    # Far into each tail, then points in the bulk, by which a slope's usual size is judged.
    levels = np.array([1e-30, 1e-7, 1 - 1e-12, 0.02, 0.3, 0.8, 0.98])[:, None]
    with jax.enable_x64(True):
        law = row.build(*theta)
        x, (low, high) = np.asarray(law.icdf(levels)), map(np.asarray, law.support())
    with np.errstate(over="ignore"):
        x = x.astype("f4")
    inside = (x >= low) & (x <= high) if law._discrete else (x > low) & (x < high)
    inside &= ((abs(x) > 4 * TINY) | (x == 0) & law._discrete) & (abs(x) < 1e38)
    moving = [i for i, y in enumerate(theta) if y.dtype.kind == "f"] + [len(theta)] * (
        not law._discrete
    )
    got = with_slopes(row.build, theta, x, tuple(moving))
    wanted = np.full(got.shape, np.nan)
    for i, j in np.argwhere(inside):
        wanted[:, i, j] = exactly(row, [*(y[j] for y in theta), x[i, j]], moving)
    compared = (abs(wanted) < 1e37) & (abs(wanted[0]) < 1e37)
    assert compared.mean() > 0.4
    size = np.maximum(abs(wanted), 1)
    size[1:] = np.maximum(size[1:], np.nan_to_num(abs(wanted[1:, 3:])).max(1, keepdims=True))
    errors = np.where(compared, abs(got - wanted) / size, 0)
    k, i, j = np.unravel_index(np.argmax(np.nan_to_num(errors, nan=np.inf)), errors.shape)
    assert errors[k, i, j] <= 1e-5, (
        k,
        [y[j] for y in theta],
        x[i, j],
        got[k, i, j],
        wanted[k, i, j],
    )


@pytest.mark.parametrize("name", NAMES)
def test_values_and_slopes_over_the_whole_range(name, x32):
    check_against_mpmath(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Gamma", "Beta", "BinomialOfLogits", "TruncatedNormal"])
def test_the_code_for_a_gpu_is_as_precise(name, x32):
    with forced(GPU):
        check_against_mpmath(name)


def float64_in(function, *args):
    """The lines that use float64 in what is lowered for a GPU."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*args).mlir_module()
    return [line for line in text.splitlines() if "f64" in line]


@pytest.mark.parametrize("name", NAMES)
def test_a_gpu_gets_no_float64(name, x32):
    law = jax.jit(ROWS[name].build)(*spread_parameters(name, 4))
    step = jax.value_and_grad(lambda law, x: law.log_prob(x).sum(), allow_int=True)
    x = np.ones(4, "i4" if law._discrete else "f4")
    assert not float64_in(
        lambda *args: [y for y in jax.tree.leaves(step(*args)) if y.dtype == "f4"], law, x
    )


def test_that_check_sees_float64(x32):
    assert float64_in(jv.Zipf(2.0).log_prob, np.ones(4, "i4"))


POINTS = np.float32([-np.inf, -1, 0, 0.25, 1, 3, 7, np.inf, np.nan])[:, None]
EDGES = {
    "Normal": (jv.Normal, [0, 1, 3e38, 0], [1, 0, 1e38, -1]),
    "Cauchy": (jv.Cauchy, [0, 1, 0], [1, 0, 1e35]),
    "Exponential": (lambda s: jv.Exponential(scale=s), [2, 0, 3e38, np.nan]),
    "LogNormal": (jv.LogNormal, [0, 0, -100, 95], [1, 0, 1, 1]),
    "Gamma": (lambda a, s: jv.Gamma(a, scale=s), [0, 0.5, 1, 2, 2, 1.5], [1, 1, 2, 1, 0, 1e-37]),
    "Beta": (jv.Beta, [0, 0, 0.5, 1, 8, 2, 1e12], [0, 2, 0.5, 8, 1, 2, 2]),
    "Weibull": (lambda k, loc: jv.Weibull(k, loc=loc), [0.5, 1, 2, 1.25], [0, 1, 0, 7]),
    "Pareto": (lambda a, s: jv.Pareto(a, scale=s), [2, 0.01, 2], [1, 1, 0]),
    "Uniform": (jv.Uniform, [0, 1, 3], [1, 1, 1]),
    "Triangular": (jv.Triangular, [0, 0, 0], [0, 0.25, 1], [1, 1, 1]),
    "StudentT": (jv.StudentT, [0.01, 3, np.inf, -1]),
    "GeneralizedPareto": (jv.GeneralizedPareto, [0, -1, -4, -0.25, 2]),
    "Truncated": (
        lambda a, b: jv.Truncated(jv.Normal(), a, b),
        [0, -np.inf, 1, 3],
        [1, 3, 1, np.inf],
    ),
    "Poisson": (jv.Poisson, [0, 2, -1]),
    "Bernoulli": (jv.Bernoulli, [0, 0.25, 1, 2]),
    "Binomial": (jv.Binomial, [0, 3, 3, 7], [0.5, 0, 1, 0.25]),
    "BetaBinomial": (lambda a, b: jv.BetaBinomial(3, a, b), [0, 0, 2, 2], [0, 2, 0, 3]),
    "NegativeBinomial": (jv.NegativeBinomial, [0, 2, 2], [0.5, 1, 0.5]),
    "Categorical": (lambda w: jv.Categorical(jnp.stack([w, w * 0 + 1], -1)), [0, 3, -1]),
    "Logits": (lambda t: jv.Categorical(logits=jnp.stack([t, t * 0], -1)), [-np.inf, 3, np.nan]),
    "Mixture": (
        lambda w, a: jv.Mixture(jnp.stack([w, w * 0 + 1], -1), [jv.Gamma(a), jv.Uniform()]),
        [0, 1, 1, 1],
        [0.5, 0.5, 2, -1],
    ),
}


@pytest.mark.parametrize(
    "name", [x if x == "Gamma" else pytest.param(x, marks=pytest.mark.slow) for x in EDGES]
)
def test_ends_limits_and_marks_are_those_of_the_float64_formulas(name, x32):
    build, *theta = EDGES[name]
    function, theta = jax.jit(lambda *theta: build(*theta).log_prob(POINTS)), np.float32(theta)
    got = function(*theta)
    with jax.enable_x64(True):  # The points keep their dtype, which says how they were rounded.
        wanted = np.asarray(function(*np.float64(theta)))
    wanted = np.where(wanted < -3.5e38, -np.inf, wanted)
    assert_allclose(got, wanted, 1e-5, 1e-5)
    slopes = jax.jit(lambda theta: jax.jvp(function, tuple(theta), tuple(theta * 0 + 1))[1])
    finite = np.isfinite(theta).all(0)
    assert (np.isnan(slopes(theta)) == np.isnan(wanted))[:-1, finite].all()


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 40])
def test_laws_on_vectors(size, x32):
    numpy = np.random.default_rng(size)
    a = np.float32(np.exp(numpy.normal(0, 2, (50, size))) * np.geomspace(1, 1e6, 50)[:, None])
    x = np.float32(np.maximum([numpy.dirichlet(row) for row in a], 1e-30))
    n = np.int32(np.geomspace(1, 2e9, 50))
    counts = np.int32(
        [
            numpy.multinomial(k, special.softmax(np.float64(t)))
            for k, t in zip(n, np.log(a), strict=True)
        ]
    )
    laws = [
        (jv.Dirichlet, a, x),
        (lambda t: jv.Multinomial(n, logits=t), np.log(a), counts),
        (lambda t: jv.Categorical(logits=t), np.log(a), np.arange(50) % size),
        (jv.Categorical, a, np.arange(50) % size),
    ]
    for build, theta, points in laws:

        def both(theta, build=build, points=points):
            value, back = jax.vjp(lambda theta: build(theta).log_prob(points), theta)
            return value, back(jnp.ones_like(value))[0]

        value, slopes = jax.jit(both)(theta)
        with jax.enable_x64(True):
            wanted, wanted_slopes = jax.device_get(jax.jit(both)(np.float64(theta)))
        assert_allclose(value, wanted, 1e-5, 1e-5)
        size_of_row = np.maximum(abs(wanted_slopes).max(-1, keepdims=True), 1)
        assert (abs(slopes - wanted_slopes) <= 1e-5 * size_of_row).all()


def test_integers_keep_the_digits_that_float32_lacks(x32):
    k = np.int32([2**30 + 1, 2**30 + 99_999])
    with mp.workdps(40):
        wanted = [float(x * mp.log(2**30) - 2**30 - mp.loggamma(x + 1)) for x in k.tolist()]
    assert_allclose(jv.Poisson(2**30).log_prob(k), wanted, 1e-6)


def test_second_derivatives_even_inside_a_scan(x32):
    def log_prob(theta):
        return jv.Gamma(theta[0], scale=theta[1]).log_prob(3.0)

    def in_a_scan(theta):
        return jnp.exp(jax.lax.map(log_prob, theta[None])[0])

    slope = np.array([np.log(1.5) - special.psi(2.5), (1.5 - 2.5) / 2])
    bend = np.array([[-special.polygamma(1, 2.5), -0.5], [-0.5, (2.5 - 3) / 4]])
    wanted = stats.gamma.pdf(3, 2.5, scale=2) * (bend + np.outer(slope, slope))
    assert_allclose(jax.jit(jax.jacrev(jax.grad(in_a_scan)))(jnp.array([2.5, 2])), wanted, 1e-5)


@pytest.mark.slow
def test_second_derivatives_on_vectors_and_slopes_that_have_no_closed_form(x32):
    a, x = np.float32([0.5, 2, 7]), np.float32([[0.125, 0.25, 0.625], [0.5, 0.25, 0.25]])
    wanted = 2 * (special.polygamma(1, 9.5) - np.diag(special.polygamma(1, np.float64(a))))
    assert_allclose(jax.hessian(lambda a: jv.Dirichlet(a).log_prob(x).sum())(a), wanted, 1e-5)
    in_n = jax.grad(lambda n: jv.Binomial(n, 0.25).log_prob(3))(10.0)
    assert_allclose(in_n, special.psi(11) - special.psi(8) + np.log(0.75), 1e-5)


def test_the_slope_in_one_point_under_a_batch_of_laws(x64):
    assert jax.grad(lambda x: jv.Normal([0, 4]).log_prob(x).sum())(1.0) == pytest.approx(2)


def test_a_subclass_keeps_its_own_hook_and_sees_float64(x32):
    seen = []

    class Tilted(jv.Exponential):
        def _log_density(self, x):
            seen.append(x.dtype)
            return jnp.log(2.0) - 2 * x

    assert Tilted().log_prob(1.0) == pytest.approx(np.log(2) - 2)
    x, logs = Tilted().sample_and_log_prob(RNG)[0]
    assert logs == pytest.approx(np.log(2) - 2 * float(x), abs=1e-6)
    assert set(seen) == {np.dtype("float64")}
