"""A kernel gives XLA's values, for any program of the primitives that it supports."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxvariate.compiler import kernel
from tests.compiler import programs
from tests.compiler.host import in_a_kernel

# Together, so many programs in a row take every kind of step.
PARTS = 12


def check(seed, steps):
    function, arguments, names = programs.program(seed, steps)
    wanted = jax.jit(jax.vmap(function, (0, None)))(*arguments)
    for name, x, y in zip(names, in_a_kernel(function, *arguments), wanted, strict=True):
        assert x.dtype == y.dtype, name
        if x.dtype.kind == "f" and not any(exact for own, _, exact in steps if own == name):
            tolerance = 1e-4 if x.dtype == np.float32 else 1e-10
            assert_allclose(x, y, tolerance, tolerance / 100, err_msg=name)
        else:
            assert_array_equal(x, y, err_msg=name)


@pytest.mark.parametrize(
    "seed",
    [
        0,
        *(
            pytest.param(x, marks=[pytest.mark.slow, pytest.mark.always_in_ci])
            for x in range(1, PARTS)
        ),
        *(pytest.param(x, marks=pytest.mark.slow) for x in range(PARTS, 2 * PARTS)),
    ],
)
def test_a_random_program(seed):
    order = np.random.default_rng(seed // PARTS).permutation(len(programs.STEPS))
    check(seed, [programs.STEPS[i] for i in order[seed % PARTS :: PARTS]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [pytest.param(0, marks=pytest.mark.always_in_ci), *range(1, PARTS)]
)
def test_with_no_array_in_registers(seed, monkeypatch):
    monkeypatch.setattr(kernel, "_ATTEMPTS", [(32, 10), (1, np.inf)])
    test_a_random_program(seed)
