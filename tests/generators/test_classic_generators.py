import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxvariate as jv
from tests import oracles
from tests.fit import assert_fits

CASES = [
    (jv.LCG, oracles.lcg, (69069, 1, 2**32, 7)),
    (jv.LCG, oracles.lcg, (6364136223846793005, 1442695040888963407, 2**64, 2**64 - 1)),
    (jv.LCG, oracles.lcg, (2**63 + 12345, 2**63 + 1, 2**64 - 59, 2**64 - 60)),
    (jv.LCG, oracles.lcg, (3141592621, 2718281829, 10**10, 0)),
    (jv.CombinedLCG, oracles.combined_lcg, ((157, 146, 142), (32363, 31727, 31657), (1, 2, 3))),
    (jv.MRG, oracles.mrg, ((107374182, 0, 0, 0, 104480), 2**31 - 1, (1, 2, 3, 4, 5))),
    (jv.MRG, oracles.mrg, ((-3, 2**61), 2**63 - 25, (2**62, 0))),
]


def test_known_answers(x64):
    # The 10,000th values are those of Park and Miller (1988) and L'Ecuyer (1988).
    assert jv.LCG(17, 43, 100, 27).raw(4)[0].tolist() == [2, 77, 52, 27]
    for rng, wanted in [
        (jv.LCG.lewis(1), 1043618065),
        (jv.LCG(48271, 0, 2**31 - 1, 1), 399268537),
        (jv.CombinedLCG.lecuyer88(1, 1), 2060321752),
    ]:
        assert int(rng.raw(10_000)[0][-1]) == int(rng.advance(9999).raw()[0]) == wanted


def test_published_uniforms():
    assert jv.LCG(17, 43, 100, 27).random(4)[0].tolist() == [0.02, 0.77, 0.52, 0.27]
    assert jv.LCG.lewis(1).random()[0] == 16807 / 2**31
    assert jv.CombinedLCG.lecuyer88(1, 1).advance(9999).random()[0] == 2060321752 / 2147483563
    assert jv.LCG(1, 2**64 - 1, 2**64, 0).random()[0] < 1


@pytest.mark.parametrize(("kind", "oracle", "args"), CASES)
def test_draws_and_jumps_equal_a_python_loop(kind, oracle, args):
    wanted, rng = oracle(*args, 50_030), kind(*args)
    z, later = rng.raw(50_021)
    assert z.tolist() == wanted[:50_021]
    for moved in (later, rng.advance(50_021), jax.jit(rng.advance)(50_021)):
        assert moved.raw(9)[0].tolist() == wanted[50_021:]


@settings(max_examples=8)
@given(st.data(), st.integers(3, 2**64))
@pytest.mark.filterwarnings("ignore:this draw takes")
def test_any_modulus(data, m):
    a, c, seed = (data.draw(st.integers(1, m - 1)) for _ in range(3))
    assert jv.LCG(a, c, m, seed).raw(20)[0].tolist() == oracles.lcg(a, c, m, seed, 20)


def test_a_draw_in_chunks_and_a_whole_period():
    n, m = 4_300_001, 2**31 - 1
    z = np.asarray(jv.LCG.lewis(1).raw(n)[0]).astype(np.int64)
    assert z[0] == 16807
    assert (z[1:] == z[:-1] * 16807 % m).all()
    assert jv.LCG.lewis(1).advance(m - 1).raw()[0] == 16807


def test_wide_moduli_with_x64_off(x32):
    args = CASES[2][2]
    wanted = np.array(oracles.lcg(*args, 100), float) / args[2]
    np.testing.assert_allclose(jv.LCG(*args).random(100)[0], wanted, rtol=2e-7)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jv.LCG(*args).raw(3)


def test_traced_seeds(x64):
    u = jax.vmap(lambda seed: jv.LCG.lewis(seed).random()[0])(jnp.array([0, 2, -1]))
    np.testing.assert_allclose(u, [np.nan, 2 * 16807 / 2**31, np.nan], rtol=1e-7)


@pytest.mark.parametrize("method", ["inversion", "cauchy_rejection"])
def test_samplers_never_use_a_number_twice(method):
    x, rng = jv.Normal().sample(jv.CombinedLCG.lecuyer88(1, 2), 20_000, method=method)
    y, _ = jv.Normal().sample(rng, 20_000, method=method)
    assert len(np.unique([x, y])) >= 39_998  # 31-bit numbers collide 0.4 times by chance.
    assert_fits(np.append(x, y), stats.norm())


def test_a_draw_longer_than_the_period_warns():
    with pytest.warns(RuntimeWarning, match="period is at most 4"):
        jv.Exponential().sample(jv.LCG(17, 43, 100, 27), 5)


def test_replay(x64):
    u, rng = jv.Replay([0.25, 0.5, 0.75]).random(2)
    assert u.tolist() == [0.25, 0.5]
    assert rng.antithetic().random()[0] == 0.25
    with pytest.raises(ValueError, match="ran out: it holds 3 numbers, and at least 4"):
        jv.Normal().sample(rng, 2)
    x = jax.jit(lambda rng: jv.Uniform().sample(rng, 2)[0])(rng)
    np.testing.assert_array_equal(x, [0.75, np.nan])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.LCG.lewis(0), ValueError, "zero stays zero"),
        (lambda: jv.LCG(3, 1, 2**64 + 1, 1), ValueError, "m must be from 2"),
        (lambda: jv.LCG(3, 1, 10, 10), ValueError, "seed must be from 0 to 9"),
        (lambda: jv.LCG(3.5, 1, 10, 1), TypeError, "a must be an integer"),
        (lambda: jv.LCG.lewis(1).advance(-1), ValueError, "n must be at least 0"),
        (lambda: jv.CombinedLCG([3], [7], [1]), ValueError, "at least 2"),
        (lambda: jv.CombinedLCG.lecuyer88(1, 0), ValueError, r"seeds\[1\] must be from 1"),
        (lambda: jv.MRG([1, 2], 7, [0, 0]), ValueError, "all zero"),
        (lambda: jv.MRG([1, 2], 7, [0, 7]), ValueError, "state must be from 0 to 6"),
        (lambda: jv.MRG([1, 2], 7, [1]), ValueError, "must have 2 words"),
        (lambda: jv.Replay([0.5, 2]), ValueError, r"uniforms must be in \[0, 1\], got 2"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
