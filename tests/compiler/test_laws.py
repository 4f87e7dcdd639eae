"""Every sampler gives the same values in a kernel as under XLA."""

import jax
import numpy as np
import pytest

import jaxvariate as jv
from tests.compiler.host import agree, in_a_kernel
from tests.oracles import M1, mrg32k3a_giving
from tests.samplers import ROWS

STREAMS = jv.MRG32k3a.from_seed(40).stream(np.arange(200))
QUICK = {"Normal", "Gamma", "Poisson", "Categorical"}


def cases():
    for row in ROWS:
        marks = [] if str(row) in QUICK else [pytest.mark.slow, pytest.mark.always_in_ci]
        yield pytest.param(row, False, marks=marks, id=f"{row}-x32")
        yield pytest.param(row, True, marks=pytest.mark.slow, id=f"{row}-x64")


@pytest.mark.parametrize(("row", "wide"), list(cases()))
def test_a_scalar_and_a_small_draw(row, wide):
    def model(own, _):
        rng, first = own
        one, rng = row.sample(rng, ())
        # With a parameter of the stream's own, no table can be built beforehand.
        few, rng = row.sample(rng.antithetic(), 3, *first)
        return one, few, rng

    with jax.enable_x64(wide):
        steps = np.arange(len(STREAMS)) % 3
        first = [np.add.outer(steps * row.nudge, x) for x in row.parameters[:1]]
        agree(in_a_kernel(model, (STREAMS, first)), jax.jit(jax.vmap(model))((STREAMS, first), ()))


@pytest.mark.parametrize("antithetic", [False, True])
def test_the_second_lane_decides_a_uniform_whose_first_ties_with_a_step(antithetic, x32):
    random = np.random.default_rng(40)
    chances = np.float32(random.integers(2**10, 2**23, 300) / 2**23)
    steps = np.int64((np.float64(chances) if antithetic else 1 - np.float64(chances)) * M1)
    # A third of the first outputs are on the step, and the others are near it.
    offsets = np.append(np.zeros(100, int), random.integers(-(2**14), 2**14, 200))
    streams = jv.MRG32k3a.from_state([mrg32k3a_giving(int(x) + 1) for x in steps + offsets])
    streams = streams.antithetic() if antithetic else streams

    def model(own, _):
        rng, p = own
        return jv.Bernoulli(p).sample(rng)[0], jv.Categorical([1 - p, p]).sample(rng)[0]

    found = in_a_kernel(model, (streams, chances))
    agree(found, jax.jit(jax.vmap(model))((streams, chances), ()))
    assert 0 < found[0][:100].sum() < 100


def test_whole_numbers_of_any_range(x64):
    def model(own, _):
        return jv.DiscreteUniform(-1, own[1]).sample(own[0], 20)[0]

    bits = 63 if x64 else 31
    highs = np.int64(2 ** np.random.default_rng(40).uniform(0, bits - 0.01, len(STREAMS)))
    highs[:4] = -1, 2**31 - 1, *((2**32 - 2, 2**32 - 1) if x64 else (0, 1))
    given = STREAMS, jax.numpy.asarray(highs)
    agree(in_a_kernel(model, given), jax.jit(jax.vmap(model))(given, ()))
