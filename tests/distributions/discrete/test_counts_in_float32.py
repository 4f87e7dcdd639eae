"""The code by which a GPU decides Poisson and binomial counts in float32, run on this device."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import jaxvariate as jv
from jaxvariate.generators.mrg32k3a_uniforms import Digits
from jaxvariate.tables import count_in_float32
from jaxvariate.tracing.platforms import GPU, THREAD, forced
from tests.oracles import M1

RNG = jv.MRG32k3a.from_seed(23)
N = 200_000


def spread(random, low, high):
    return np.float32(np.exp(random.uniform(np.log(low), np.log(high), N)))


def poissons(random, most):
    rate = spread(random, 1e-3, most)
    return jv.Poisson._unchecked(rate=rate), stats.poisson(np.float64(rate))


def binomials(random, most):
    n, tail = np.int32(spread(random, 1, most)), spread(random, 1e-6, 0.5)
    p = np.where(random.random(N) < 0.5, tail, 1 - tail)
    return jv.Binomial._unchecked(n=n, p=p), stats.binom(n, np.float64(p))


def beside_steps(random, truth):
    """Uniforms from 1e-9 to 1e-2 of their tail away from a step, and their true counts."""
    k = np.floor(truth.mean() + (truth.std() + 1) * random.uniform(-6, 6, N))
    k = np.clip(k, 0, truth.support()[1] - 1)
    lower, shift = truth.cdf(k) < 0.5, spread(random, 1e-9, 1e-2) * random.choice([-1, 1], N)
    tail = np.where(lower, truth.cdf(k), truth.sf(k)) * (1 + np.float64(shift))
    low, high = np.modf(tail * M1)
    digits = Digits(np.uint32(high), np.uint32(low * M1))
    digits = Digits(*np.where(lower, digits, digits.flipped()))
    wanted = k + ((shift > 0) == lower)
    # Where steps are closer than the shift, the count is further off.
    inside = np.where(
        lower,
        (truth.cdf(wanted - 1) < tail) & (tail <= truth.cdf(wanted)),
        (truth.sf(wanted - 1) > tail) & (tail >= truth.sf(wanted)),
    )
    return digits, wanted, inside & (tail > 1e-10)


def all_at_once(law, digits):
    return count_in_float32.guess(law, digits)


def by_the_first_digit(law, digits):
    return jax.lax.map(lambda x: count_in_float32.at_a_glance(*x), (law, digits.high))


@pytest.mark.parametrize(
    ("target", "decide", "seed", "share", "most"),
    [(GPU, all_at_once, 23, 30, most) for most in (40, 1e6)]
    + [(THREAD, by_the_first_digit, 40, 50, most) for most in (40, 200, 1e6)],
)
@pytest.mark.parametrize("laws", [poissons, binomials])
def test_a_certain_count_is_right_with_half_the_bounds_but_not_without(
    laws, target, decide, seed, share, most, monkeypatch
):
    random = np.random.default_rng(seed)
    law, truth = laws(random, most)
    digits, wanted, known = beside_steps(random, truth)

    def mistakes(scale):
        with monkeypatch.context() as patch, forced(target):
            for name in ("_QUANTILE_ROUNDING", "_SUM_ROUNDING"):
                patch.setattr(count_in_float32, name, scale * getattr(count_in_float32, name))
            k, certain = jax.jit(lambda *given: decide(*given))(law, digits)
        assert (known & certain).sum() > N / share
        return (known & certain & (k != wanted)).sum()

    assert mistakes(0.5) == 0
    assert mistakes(0.01) > 0


def chances(random):
    return np.append(np.float32([0, 1, 0.5, np.nan, 2]), np.float32(random.random(N - 5)))


def of_logits(n, logits):
    return jv.Binomial(n, logits=logits)


@pytest.mark.parametrize(
    ("build", "parameters", "dtype"),
    [
        (jv.Poisson, lambda r: [np.append(spread(r, 1e-4, 3e9), np.float32([0, -1]))], "int32"),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in (
                (jv.Poisson, lambda r: [spread(r, 1e6, 9e14)], "float32"),
                (jv.Binomial, lambda r: [np.int32(spread(r, 0.5, 2e9)), chances(r)], "int32"),
                (jv.Binomial, lambda r: [np.floor(spread(r, 1, 9e14)), chances(r)], "float32"),
                (
                    of_logits,
                    lambda r: [
                        np.int32(spread(r, 1, 2e9)),
                        spread(r, 1e-10, 200) * r.choice(np.float32([-1, 1]), N),
                    ],
                    "int32",
                ),
            )
        ),
    ],
)
def test_the_values_are_those_of_float64(build, parameters, dtype, x32):
    def draw(theta, rng):
        return build(*theta).sample(rng, dtype=dtype)[0]

    theta = parameters(np.random.default_rng(23))
    plain = jax.jit(draw)
    with forced(GPU):
        on_gpu = jax.jit(draw).lower(theta, RNG).compile()
    for rng in (RNG, RNG.antithetic()):
        assert_array_equal(on_gpu(theta, rng), plain(theta, rng))


@pytest.mark.parametrize(("rate", "most"), [(1, 1e-4), (12, 5e-3), (1e3, 3e-4), (1e6, 5e-3)])
def test_few_elements_are_undecided(rate, most):
    digits = Digits(*np.uint32(np.random.default_rng(23).integers(0, M1, (2, 2**20))))
    law = jv.Poisson._unchecked(rate=np.float32(rate))
    assert 1 - np.mean(jax.jit(count_in_float32.guess)(law, digits)[1]) < most
