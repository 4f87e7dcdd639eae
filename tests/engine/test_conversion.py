import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jaxvariate.engine.sampling.grids import converted


@pytest.mark.parametrize("dtype", ["int8", "int32", "int64"])
@given(st.integers(-(2**65), 2**65) | st.integers(-(2**32), 2**32) | st.integers(-200, 200))
@example(2**63)
@example(2**63 - 1024)
@example(2**31)
@example(2**31 - 1)
@example(-(2**31) + 1)
def test_a_whole_float_converts_as_in_python_or_is_marked(dtype, number):
    number, limits = int(float(number)), np.iinfo(dtype)
    expected = number if limits.min <= number <= limits.max else limits.min
    found = converted(jnp.array([float(number), np.nan]), np.dtype(dtype))
    assert found.tolist() == [expected, limits.min]
