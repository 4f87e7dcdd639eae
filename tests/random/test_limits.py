"""Every argument of every function, walked over its extremes beside the installed `jax.random`.

Wherever JAX's answer makes sense, ours must follow the same law, eagerly and under `jit`. Where it
does not, ours is still a value or a refusal: an error eagerly and a mark under `jit`.
"""

import contextlib
import itertools

import jax
import numpy as np
import pytest
from numpy import inf, nan
from scipy import stats

from jaxvariate import random
from tests.fit import ALPHA

KEY, N = jax.random.key(22), 1000
EXTREMES = [-inf, -1e30, -1.0, -1e-7, -0.0, 0.0, 1e-45, 1.5e-38, 1e-30, 1e-7, 1 - 1e-7, 1.0]
EXTREMES += [1 + 2e-7, 2.5, 3e9, 1e17, 1e30, 3e38, inf, nan]


def between(low, high):
    return lambda x: low <= x <= high


def anything(*values):
    return not np.isnan(values).any()


def positive(*values):
    """JAX divides by these, and adds their draws."""
    return all(1e-30 <= x <= 1e30 for x in values)


def concentrations(*values):
    return all(0 <= x <= 1e30 for x in values) and max(values) >= 1e-30


def weights(*values):
    return (
        min(values) >= -1e-6 * max(*values, 0)
        and anything(*values)
        and values.count(inf) < 2
        and min(values) > -inf
    )


def ordered(low, high):
    return low <= high + 1e-6 * max(abs(high), 1)


# For each function: ordinary arguments, and where JAX's answer makes sense. A list is one vector.
WALKS = {
    "ball": ({"p": 2.0}, between(0.1, 3)),
    "bernoulli": ({"p": 0.5}, lambda p: True),
    "beta": ({"a": 2.0, "b": 3.0}, concentrations),
    "binomial": (
        {"n": 9.0, "p": 0.3},
        lambda n, p: 0 <= p <= 1 and n >= 0 and (0 < p < 1 if n == inf else n < 1e6 or p in (0, 1)),
    ),
    "categorical": (
        {"logits": [0.0, 1.0]},
        lambda a, b: anything(a, b) and (a != b or not abs(a) > 1e6 or a == -inf),
    ),
    "chisquare": ({"df": 3.0}, between(0, inf)),
    "choice": (
        {"p": [0.3, 0.7]},
        lambda a, b: weights(a, b) and not 3e38 < a + b < inf and not 0 < a + b < 1e-35,
    ),
    "dirichlet": ({"alpha": [2.0, 3.0]}, concentrations),
    "double_sided_maxwell": (
        {"loc": 0.5, "scale": 2.0},
        lambda *x: anything(*x) and min(map(abs, x)) < 1e38,
    ),
    "f": (
        {"dfnum": 3.0, "dfden": 7.0},
        lambda *df: positive(*df) and max(df) > 1e-3 and df[0] * df[1] < 1e38,
    ),
    "gamma": ({"a": 2.5}, between(0, inf)),
    "generalized_normal": ({"p": 3.0}, between(0, 3)),
    "geometric": ({"p": 0.3}, between(0, 1)),
    "loggamma": ({"a": 2.5}, between(0, inf)),
    "lognormal": ({"sigma": 0.5}, anything),
    "multinomial": ({"p": [0.3, 0.7]}, lambda a, b: weights(a, b) and a + b < 3e38),
    "multivariate_normal": (
        {"mean": [1.0], "cov": [[2.0]]},
        lambda mean, cov: anything(mean) and 1e-38 < cov < 1e38,
    ),
    "pareto": ({"b": 3.0}, between(0, inf)),
    "poisson": ({"lam": 4.0}, lambda lam: 0 <= lam < inf),
    "randint": ({"minval": -3.0, "maxval": 9.0}, lambda *x: anything(*x) and min(x) > -1e9),
    "rayleigh": ({"scale": 2.0}, between(0, inf)),
    "t": ({"df": 4.0}, positive),
    "triangular": (
        {"left": -1.0, "mode": 0.0, "right": 1.0},
        lambda a, c, b: (
            ordered(a, c) and ordered(c, b) and -1e17 <= a <= b <= 1e17 and not 0 < b - a < 1e-6
        ),
    ),
    "truncated_normal": (
        {"lower": -1.0, "upper": 2.5},
        lambda a, b: (
            anything(a, b)
            and ordered(a, b)
            and (a == b or (a < 3 and b > -3))
            and not 0 < abs(b - a) < 1e-6
            and not abs(a) == inf == abs(a + b)
        ),
    ),
    "uniform": (
        {"minval": 0.0, "maxval": 1.0},
        lambda a, b: anything(b) and abs(a) < inf and not 0 < b - a < 1e-6,
    ),
    "wald": ({"mean": 2.0}, between(1e-7, 3)),
    "weibull_min": (
        {"scale": 2.0, "concentration": 1.5},
        lambda scale, k: scale >= 0 and k >= 0 and (k > 0.1 or 0.1 < scale < 10),
    ),
}
OTHERS = {"ball": {"d": 2}, "choice": {"a": 2}, "multinomial": {"n": 9.0}}
# One of each kind of fault is quick.
QUICK = (
    "bernoulli",
    "categorical",
    "choice",
    "gamma",
    "poisson",
    "randint",
    "t",
    "truncated_normal",
    "uniform",
)


def points_of(name, extremes=EXTREMES):
    """Each entry at each extreme, alone and with each other entry."""
    ordinary = np.concatenate([np.ravel(x) for x in WALKS[name][0].values()]).tolist()
    for places in (
        *itertools.combinations(range(len(ordinary)), 1),
        *itertools.combinations(range(len(ordinary)), 2),
    ):
        for values in itertools.product(extremes, repeat=len(places)):
            point = list(ordinary)
            for place, value in zip(places, values, strict=True):
                point[place] = value
            yield point


def call(module, name, point):
    given, start = dict(OTHERS.get(name, {})), 0
    for argument, like in WALKS[name][0].items():
        given[argument] = point[start : start + np.size(like)].reshape(np.shape(like))
        start += np.size(like)
    shape = (N, 2) if name == "multinomial" and jax.__version_info__ < (0, 12) else (N,)
    return getattr(module, name)(KEY, shape=shape, **given)


def first_entries(x):
    return np.asarray(x).reshape(N, -1)[:, 0].astype(float)


def is_marked(x):
    return np.isnan(x) if x.dtype.kind == "f" else (x == -(2**31)) | (x == -(2**63))


def distance(x, y):
    """Kolmogorov's, when values may move by the rounding of JAX's logs, or underflow."""
    x, y = (np.sort(np.clip(z, -1e36, 1e36)) for z in (x, y))
    return max(
        (np.arange(1, N + 1) - np.searchsorted(b, a + 3e-5 * abs(a) + 1e-36, "right")).max() / N
        for a, b in ((x, y), (y, x))
    )


def test_the_distance_rejects_a_law_that_is_a_little_off():
    x = np.random.default_rng(0).normal(size=(3, N))
    assert distance(x[0], x[1]) < LIMIT < distance(x[0], x[2] + 0.45)


# Of a two-sample test at ALPHA, shared among the points of one walk.
LIMIT = stats.kstwobign.isf(ALPHA / 400) * (2 / N) ** 0.5


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in WALKS]
)
def test_the_walk(name, x32):
    makes_sense = WALKS[name][1]
    ours, theirs = (jax.jit(lambda p, m=m: call(m, name, p)) for m in (random, jax.random))
    faults, compared = [], 0
    for listed in points_of(name):
        point = np.array(listed, np.float32)
        x = np.asarray(ours(point))
        try:
            eager = np.asarray(call(random, name, point))
        except ValueError:
            eager = None
        # XLA reads a subnormal number as zero.
        if makes_sense(*(0.0 if abs(v) < 1e-38 else v for v in listed)):
            wanted = first_entries(theirs(np.where(point == 0, 0, point)))
            compared += 1
            if is_marked(x).any() or distance(first_entries(x), wanted) > LIMIT:
                faults.append((listed, "differs", first_entries(x)[:3], wanted[:3]))
            if eager is None:
                faults.append((listed, "is refused"))
        elif name not in ("double_sided_maxwell", "randint") and is_marked(x).any() != (
            eager is None
        ):
            faults.append((listed, "is marked or refused, but not both", x.ravel()[:3]))
        if eager is not None and not np.allclose(eager, x, 1e-5, 1e-30, equal_nan=True):
            faults.append((listed, "is not the same under jit"))
    assert compared > 1
    assert not faults, "\n".join([f"{len(faults)} faults", *map(str, faults[:12])])


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(WALKS) - {"double_sided_maxwell", "randint"}))
def test_in_float64_what_is_not_refused_is_not_marked(name):
    extremes = [-inf, -1e300, -1.0, 0.0, 3e-308, 1e-200, 1e-17, 1 - 2e-16, 1.0, 1 + 3e-16, 1e8]
    served = {}
    for point in points_of(name, [*extremes, 1e8 + 2e-8, 1e17, 1e200, 1.7e308, inf]):
        with contextlib.suppress(ValueError):
            served[tuple(point)] = is_marked(np.asarray(call(random, name, np.array(point)))).any()
    assert [point for point, marked in served.items() if marked] == []
    assert len(served) >= 5
