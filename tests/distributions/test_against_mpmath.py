"""Each law's formulas, and their gradients, over its whole range of parameters."""

import re

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxvariate as jv
from tests.exact import EXACT

QUICK = ("Weibull", "Gumbel", "Geometric", "GeneralizedPareto")
NAMES = "log_prob", "log_cdf", "log_sf", "mean", "variance"
LEVELS = [1e-30, 1e-9, 0.02, 0.3]


def spread_over(given):
    if isinstance(given, list):
        return st.sampled_from(given)
    return st.sampled_from(np.geomspace(*given, 97).tolist())


def truth(row, x, theta):
    p, q = row.tails(x, *theta)
    logs = (mp.log(p), mp.log1p(-p)) if p < q else (mp.log1p(-q), mp.log(q))
    return np.array([row.log_prob(x, *theta), *logs, *row.moments(*theta)])


def slope(row, x, theta, i, value):
    """In the log of argument i, the last being x; or in the argument itself, if that is 0."""
    given = [*theta, x]
    given[i] += (given[i] or 1) * mp.mpf(10) ** -30
    return (truth(row, given[-1], given[:-1]) - value) * mp.mpf(10) ** 30


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in EXACT],
)
def test_values_and_gradients(name):
    row = EXACT[name]
    real = [
        i
        for i, each in enumerate(row.ranges)
        if not isinstance(each[0], int) or isinstance(each, tuple)
    ]

    @jax.jit
    def ours(theta, x):
        def formulas(*theta):
            law = row.build(*theta)
            return jnp.stack(
                [law.log_prob(x), law.log_cdf(x), law.log_sf(x), law.mean(), law.variance()]
            )

        return formulas(*theta), jax.jacfwd(formulas, real)(*theta) if real else ()

    @settings(max_examples=12, phases=[Phase.generate])
    @given(st.tuples(*map(spread_over, row.ranges)), st.sampled_from(LEVELS), st.booleans())
    def check(theta, level, upper):
        law = row.build(*theta)
        x, (low, high) = (
            float(law.icdf(1 - max(level, 1e-15) if upper else level)),
            law.icdf(np.array([0.0, 1.0])),
        )
        if not law._discrete and not (low < x < high and 1e-250 < abs(x) < 1e250):
            x = float(
                low + (high - low) * 0.37 if np.isfinite(high - low) else max(low, 0) * 2 + 0.37
            )
            x = x if x < high else float(high - 0.37)
        x = min(x, 1e15) if law._discrete else x
        values, slopes = ours(theta, x)
        with mp.workdps(80):
            point, exact = mp.mpf(x), list(map(mp.mpf, theta))
            wanted = truth(row, point, exact)
            moving = real if law._discrete else [*real, -1]
            changes = [slope(row, point, exact, i, wanted).astype(float) for i in moving]
        wanted = wanted.astype(float)
        # What rounding the arguments by a few ulp would do is allowed, beside the relative error.
        sensitivity = np.nan_to_num(np.abs(changes)).sum(0) + np.zeros(5)
        for k, formula in enumerate(NAMES):
            slack, where = 2e-15 * sensitivity[k] + 1e-290 + 1e-14 * (k == 0), f"{formula} at {x!r}"
            assert_allclose(values[k], wanted[k], 1e-9, slack, err_msg=where)
            for i, got, change in zip(real, slopes, changes, strict=False):
                if np.isfinite(wanted[k]) and np.isfinite(change[k]) and abs(wanted[k]) < 1e250:
                    # A slope feels the arguments' rounding at least as much as the value does.
                    share = 1e-7 + slack / max(abs(wanted[k]), slack)
                    size = share * (sensitivity[k] + abs(wanted[k])) + 1e-13 * (k == 0) + 1e-280
                    assert_allclose(
                        got[k] * (theta[i] or 1),
                        change[k],
                        1e-6,
                        size,
                        err_msg=f"slope {i} of {where}",
                    )

    check()


def test_every_law_with_formulas_of_its_own_has_a_row():
    laws = [x for x in (getattr(jv, name) for name in jv.__all__) if isinstance(x, type)]
    own = {x.__name__ for x in laws if re.search(r"\.(continuous|discrete)\.", x.__module__)}
    assert own - set(EXACT) == {"Stable", "Categorical"}
