import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvariate as jv
from tests import oracles
from tests.fit import assert_count, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(5)
N = 2**17


def hump(t):
    return jnp.log(20 * t * (1 - t) ** 3)


def bell(x):
    return -0.5 * x * x


def upper_quarters():
    return jv.AcceptReject.conditioned(jv.Uniform(), lambda u: u >= 0.25)


RATES = {
    "conditioned": (upper_quarters, None, 3 / 4, stats.uniform(0.25, 0.75)),
    "hump": (lambda: jv.AcceptReject.box(hump, 0, 1, 135 / 64), None, 64 / 135, stats.beta(2, 4)),
    "parabola": (
        lambda: jv.AcceptReject.box(lambda x: jnp.log(6 * x * (1 - x)), 0, 1, 1.5),
        None,
        2 / 3,
        stats.beta(2, 2),
    ),
    "beta": (
        lambda: jv.Beta(4, 3),
        "box_rejection",
        1 / stats.beta.pdf(0.6, 4, 3),
        stats.beta(4, 3),
    ),
    "cauchy": (jv.Normal, "cauchy_rejection", math.sqrt(math.e / 2 / math.pi), stats.norm()),
    "exponential": (
        jv.Normal,
        "exponential_rejection",
        math.sqrt(math.pi / 2 / math.e),
        stats.norm(),
    ),
    # The proposal's own rejections are not counted. f / g = exp(-x), whose mean is 2^-1.5.
    "gamma proposal": (
        lambda: jv.AcceptReject(lambda x: 0.5 * jnp.log(x) - 2 * x, jv.Gamma(1.5), math.gamma(1.5)),
        None,
        2**-1.5,
        stats.gamma(1.5, 0, 0.5),
    ),
}


@pytest.mark.parametrize("case", RATES)
@pytest.mark.slow
def test_acceptance_rates(case, x32):
    build, method, rate, truth = RATES[case]
    result, _ = build().sample_with_attempts(RNG, N, method=method)
    assert_fits(result.values, truth)
    assert_fits(result.attempts, stats.geom(rate))
    assert result.acceptance_rate == pytest.approx(rate, rel=0.01)


@pytest.mark.smoke
def test_textbook_order():
    # Candidate then uniform: f(0.9) / M = 0.0085 rejects, and f(0.3) / M = 0.976 accepts.
    law = jv.AcceptReject.box(hump, 0, 1, 135 / 64)
    x, rng = law.sample(jv.Replay([0.9, 0.5, 0.3, 0.97, 0.123]))
    assert (x, rng.random()[0]) == (0.3, 0.123)
    x, _ = jv.Normal().sample(jv.Replay([0.99, 0.5, 0.5, 0.5, 0.7]), method="exponential_rejection")
    assert x == pytest.approx(-math.log(2))
    with pytest.raises(ValueError, match="ran out"):
        law.sample(jv.Replay([0.9, 0.5, 0.3]))


@pytest.mark.parametrize("n", [200, 70_001])
def test_each_element_takes_the_first_accepted_attempt_in_its_own_lanes(n):
    law = jv.AcceptReject.conditioned(jv.Uniform(), lambda u: u > 0.9)
    wanted = np.full(n, np.nan)
    for attempt in range(200):
        lanes = jv.MRG32k3a.from_state(
            oracles.mrg32k3a_jump(RNG.to_state(), 2 * attempt * oracles.LANE)
        )
        u = np.asarray(jv.Uniform().sample(lanes, n)[0])
        wanted = np.where(np.isnan(wanted) & (u > 0.9), u, wanted)
    assert_allclose(law.sample(RNG, n)[0], wanted, 1e-15, equal_nan=False)


@pytest.mark.slow
def test_one_in_a_thousand_works_by_default():
    low = stats.norm.isf(1e-3)
    x, _ = jv.AcceptReject.conditioned(jv.Normal(), lambda z: z > low).sample(RNG, 20_000)
    assert_fits(x, stats.truncnorm(low, np.inf))


@pytest.mark.slow
def test_multivariate_proposals(x32):
    wide = jv.MultivariateNormal([0, 0], 2 * np.eye(2))
    x, _ = jv.AcceptReject(lambda x: bell(x).sum(), wide, 4 * np.pi).sample(RNG, N)
    assert_fits((x * x).sum(1), stats.chi2(2))
    x, _ = jv.AcceptReject.conditioned(jv.Dirichlet([1, 1, 1]), lambda p: p[0] > p[1]).sample(
        RNG, N
    )
    assert_mean(x, [1 / 2, 1 / 6, 1 / 3])
    x, _ = jv.AcceptReject.conditioned(jv.Gamma([1, 2]), lambda x: x[0] < x[1]).sample(RNG, N)
    assert_mean(x[:, 0], 2 / 3)


@pytest.mark.slow
def test_a_low_bound_is_reported_with_its_evidence(x64):
    law = jv.AcceptReject.box(hump, 0, 1, 2)
    with pytest.raises(
        ValueError, match=r"too low: at x = 0\.[123]\d+ the density is 1\.0\d+ times"
    ):
        law.sample(RNG, 1000)
    x = jax.jit(lambda law: law.sample(RNG, 1000)[0])(law)
    assert 100 < np.isnan(x).sum() < 500


@pytest.mark.slow
def test_a_nan_density_is_reported():
    law = jv.AcceptReject.box(jnp.log, -1, 1, 1)
    for rng in (jax.random.key(1), jv.LCG.lewis(1)):
        with pytest.raises(ValueError, match="NaN at x = -0"):
            law.sample(rng, 50)


@pytest.mark.parametrize("n", [1, 100_000])
def test_a_zero_density_fails_and_does_not_hang(n):
    with pytest.raises(ValueError, match=rf"accepted too rarely.*\({n} values failed"):
        jv.AcceptReject.box(lambda x: -jnp.inf, 0, 1, 1).sample(RNG, n)


@pytest.mark.parametrize("limit", [2, 9])
@pytest.mark.slow
def test_the_attempt_limit_marks_exactly_the_unlucky(limit):
    law = jv.AcceptReject.box(hump, 0, 1, 135 / 64, max_attempts=limit)
    x = jax.jit(lambda law: law.sample(RNG, N)[0])(law)
    assert_count(np.isnan(x).sum(), N, (71 / 135) ** limit)


def test_find_bound(x64):
    found = jv.AcceptReject.find_bound(hump, jv.Uniform())
    assert 135 / 64 < found < 1.001 * 135 / 64
    found = jv.AcceptReject.find_bound(lambda x: bell(x) - 2000, jv.Cauchy(), log=True)
    assert found + 2000 == pytest.approx(math.log(2 * math.pi) - 0.5, abs=1e-3)
    with pytest.raises(ValueError, match="heavier tails"):
        jv.AcceptReject.find_bound(lambda x: -jnp.abs(x), jv.Normal())


@pytest.mark.slow
def test_distribution_functions_across_a_jump():
    law, truth = (
        jv.AcceptReject.conditioned(jv.Normal(), lambda z: z > 1.2),
        stats.truncnorm(1.2, np.inf),
    )
    assert_allclose(law.cdf([0, 1.3, 3]), truth.cdf([0, 1.3, 3]), atol=1e-8)
    assert law.mean() == pytest.approx(truth.mean(), rel=1e-8)


@pytest.mark.slow
def test_rebuilding_does_not_recompile_and_sees_changed_variables():
    def build():
        return jv.AcceptReject(lambda x: jax.scipy.special.xlogy(power, x), jv.Uniform(), 1)

    power = 1.0
    first, second = build(), build()
    power = 3.0
    assert jax.tree.structure(first) == jax.tree.structure(second)
    assert [first.mean(), build().mean()] == pytest.approx([2 / 3, 4 / 5])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.AcceptReject(bell, jv.Cauchy()), TypeError, "exactly one of bound"),
        (
            lambda: jv.AcceptReject(bell, jv.Cauchy(), -1),
            ValueError,
            "bound must be finite and pos",
        ),
        (lambda: jv.AcceptReject(bell, stats.norm(), 1), TypeError, "jaxvariate distribution"),
        (lambda: jv.AcceptReject(math.exp, jv.Cauchy(), 1), TypeError, "written with jax.numpy"),
        (lambda: jv.AcceptReject.box(bell, [0, 0], 1, 1), ValueError, "one number for a point"),
        (lambda: jv.AcceptReject.box(bell, 1, 1, 1), ValueError, "high must be above low"),
        (lambda: jv.Normal().sample_with_attempts(RNG), ValueError, "no attempts to count"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
def test_a_quantile_that_is_within_rounding_of_an_end():
    law = jv.AcceptReject.box(lambda x: 1.3 * jnp.log(x - 1), 1, 2, 1)
    tails = np.array([1e-300, 1e-40, 1e-17, 1e-12])
    np.testing.assert_allclose(law.isf(tails), 1 + (1 - tails) ** (1 / 2.3), rtol=1e-15)
    np.testing.assert_allclose(law.icdf(tails), 1 + tails ** (1 / 2.3), rtol=1e-9)
