import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxvariate as jv
from tests import oracles
from tests.fit import assert_fits, assert_uncorrelated
from tests.oracles import M1, M2
from tests.r_outputs import R_CASES

# The default seed of RngStreams; the known answers are from L'Ecuyer (1999) and that package.
START = (12345,) * 6
RNG = jv.MRG32k3a.from_state(START)
STATES = st.tuples(*[st.integers(1, M1 - 1)] * 3, *[st.integers(1, M2 - 1)] * 3)


def test_known_answers(x64):
    z, _ = RNG.raw(10_000)
    assert z[:3].tolist() == [545508589, 1368065410, 1327943761]
    assert int(z[-1]) == 878310219
    wanted = 3692455944, 1366884236, 2968912127, 335948734, 4161675175, 475798818
    assert RNG.stream(1).to_state() == wanted


@pytest.mark.parametrize(("seed", "stream", "substream", "state", "values", "after"), R_CASES)
def test_equals_r_to_the_bit(seed, stream, substream, state, values, after):
    rng = jv.MRG32k3a.from_r_seed(seed).stream(stream).substream(substream)
    assert rng.to_state() == state
    u, rng = rng.random(1_000_003)
    assert tuple(np.asarray(u)[[0, 1, 2, -1]]) == values
    assert rng.to_state() == after


@pytest.mark.parametrize("n", [0, 1, 2, 3, 33, 1024, 1031, 1_200_007])
def test_draws_equal_a_python_loop(n, x64):
    z, rng = RNG.raw(n)
    assert (z.tolist(), rng.to_state()) == oracles.mrg32k3a(START, n)


@pytest.mark.parametrize("n", [2**23, 5_000_011])
def test_long_draws_are_right_at_every_seam(n):
    z = np.asarray(RNG.raw(n)[0])
    for start in [*range(2**20 - 2, n - 4, 2**20), n - 2**20 - 2, n - 4]:
        wanted, _ = oracles.mrg32k3a(oracles.mrg32k3a_jump(START, start), 4)
        assert z[start : start + 4].tolist() == wanted


@given(STATES)
@pytest.mark.smoke
def test_any_state_gives_the_sequence(state):
    assert jv.MRG32k3a.from_state(state).raw(1031)[0].tolist() == oracles.mrg32k3a(state, 1031)[0]


@pytest.mark.parametrize("output", [1, 2, M1 - 1, M1])
def test_extreme_outputs_at_every_place_in_a_row(output):
    rng = jv.MRG32k3a.from_state(oracles.mrg32k3a_giving(output))
    earlier = rng.advance(-np.arange(1024))
    z = jax.vmap(lambda rng: rng.raw(1024)[0])(earlier)
    assert (np.diag(z) == output).all()
    assert 0 < rng.random(dtype="float32")[0] < 1


@given(STATES, st.integers(0, 2**200))
def test_jumps_equal_matrix_powers_and_go_back(state, n):
    rng = jv.MRG32k3a.from_state(state).advance(n)
    assert rng.to_state() == oracles.mrg32k3a_jump(state, n)
    assert rng.advance(-n).to_state() == state


def test_traced_and_batched_jumps(x64):
    k = np.array([0, 1, 257, 2**31 - 1])
    for name, unit in (("advance", 1), ("substream", 2**76), ("stream", 2**127)):
        wanted = [list(oracles.mrg32k3a_jump(START, int(i) * unit)) for i in k]
        assert getattr(RNG, name)(k).to_state().tolist() == wanted
        assert jax.jit(jax.vmap(getattr(RNG, name)))(k).to_state().tolist() == wanted
    assert jax.jit(RNG.advance)(-5).advance(5).to_state() == START
    last = RNG.stream(np.array([2**40 - 1])).to_state()[0].tolist()
    assert tuple(last) == oracles.mrg32k3a_jump(START, (2**40 - 1) * 2**127)


def test_draw_then_jump_equals_jump_then_draw(x64):
    assert RNG.random(1031)[1].stream(3).to_state() == RNG.stream(3).random(1031)[1].to_state()


def test_scalar_draws_in_a_scan_over_streams(x64):
    def path(rng):
        return jax.lax.scan(lambda rng, _: rng.raw()[::-1], rng, length=5)[1]

    z = jax.vmap(path)(RNG.stream(jnp.arange(3)))
    assert z.tolist() == [oracles.mrg32k3a(RNG.stream(k).to_state(), 5)[0] for k in range(3)]


def test_neighbouring_seeds_are_unrelated(x64):
    u = jax.vmap(lambda seed: jv.MRG32k3a.from_seed(seed).random()[0])(jnp.arange(10_000))
    assert u[77] == jv.MRG32k3a.from_seed(77).random()[0]
    assert_fits(u, stats.uniform())
    assert_uncorrelated(u[:-1], u[1:])
    assert jv.MRG32k3a.from_seed(2**64).to_state() != jv.MRG32k3a.from_seed(0).to_state()


@pytest.mark.smoke
def test_signed_words_from_r():
    state = R_CASES[0][3]
    assert jv.MRG32k3a.from_state(np.array(state, np.uint32).view(np.int32)).to_state() == state


def test_antithetic_and_keys():
    assert (RNG.antithetic().random(50)[0] == 1 - RNG.random(50)[0]).all()
    (first, rng), second = RNG.key(), RNG.advance(4).key()[0]
    assert rng.key()[0] == second != first
    legacy, typed = (jv.MRG32k3a.from_key(f(1)) for f in (jax.random.PRNGKey, jax.random.key))
    assert legacy.to_state() == typed.to_state()


def test_bad_traced_arguments_mark_the_draws():
    def draws(k):
        return RNG.stream(k).random()[0], jv.Normal().sample(jv.MRG32k3a.from_seed(k))[0]

    for x in jax.vmap(draws)(jnp.array([-1, 1])):
        assert np.isnan(x).tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jv.MRG32k3a.from_seed(-1), ValueError, "seed must be at least 0, got -1"),
        (lambda: jv.MRG32k3a.from_seed(1.5), TypeError, "seed must be an integer"),
        (lambda: jv.MRG32k3a.from_state([0, 0, 0, 1, 2, 3]), ValueError, "all zero"),
        (lambda: jv.MRG32k3a.from_state([1, 1, 1, 1, 1, M2]), ValueError, "three below"),
        (lambda: jv.MRG32k3a.from_state([1] * 7), ValueError, "leave out the first"),
        (lambda: jv.MRG32k3a.from_key(3), TypeError, "one JAX key"),
        (lambda: jv.MRG32k3a(1), TypeError, "from_seed"),
        (lambda: RNG.stream(2**40), ValueError, "stream index k must be from 0"),
        (lambda: RNG.substream([-1]), ValueError, "substream index k must be from 0"),
        (lambda: RNG.random(3, "float16"), TypeError, "float32 or float64"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
