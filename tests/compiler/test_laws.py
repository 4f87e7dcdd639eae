"""Every sampler gives the same values in a kernel as under XLA."""

import jax
import numpy as np
import pytest

import jaxvariate as jv
from tests.compiler.host import agree, in_a_kernel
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
