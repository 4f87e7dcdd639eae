"""Small random models, whose gradients are known exactly by enumeration or by quadrature.

A model is a tree of draws, loops and branches. Each draw names the key that it uses, and two that
name the same key share their uniform. `expectation` must be right if no two such draws can both be
reached, and must be right or refuse otherwise.
"""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from jax import lax
from scipy import integrate, stats

import jaxvariate as jv

from .unbiased import RNG, assert_unbiased, slopes

KEYS, P = 5, 0.35
# A chance is p to this power. A power of 0 stands for 1/2, which has no slope.
powers = st.integers(0, 2)
keys = st.integers(0, KEYS - 1)
draws = st.tuples(st.just("draw"), keys, powers)
loops = st.tuples(
    st.sampled_from(["map", "vmap", "while"]), st.lists(keys, min_size=1, max_size=2), powers
)
models = st.recursive(
    draws | loops,
    lambda parts: (
        st.tuples(st.sampled_from(["sum", "product"]), parts, parts)
        | st.tuples(st.just("cond"), draws, parts, parts)
    ),
    max_leaves=3,
)


def chance(p, power):
    return p**power if power else 0.5


def in_jax(model, rng, p):
    def toss(key, power):
        return jv.Bernoulli(chance(p, power)).sample(rng.fold_in(key))[0]

    match model:
        case ("draw", key, power):
            return toss(key, power)
        case ("map", keys, power):
            return lax.map(lambda key: toss(key, power), jnp.array(keys)).sum()
        case ("vmap", keys, power):
            return jax.vmap(lambda key: toss(key, power))(jnp.array(keys)).sum()
        case ("while", keys, power):  # How many tosses there are, up to the first head.
            return lax.while_loop(
                lambda x: (x[0] < len(keys)) & (x[1] == 0),
                lambda x: (x[0] + 1, toss(jnp.array(keys)[x[0]], power)),
                (0, 0),
            )[0]
        case ("cond", test, first, second):
            branches = (lambda part=part: in_jax(part, rng, p) for part in (first, second))
            return lax.cond(in_jax(test, rng, p), *branches)
    kind, *parts = model
    first, second = (in_jax(part, rng, p) for part in parts)
    return first + second if kind == "sum" else first * (1 + second)


def in_python(model, toss):
    match model:
        case ("draw", key, power):
            return toss(key, power)
        case ("map" | "vmap", keys, power):
            return sum(toss(key, power) for key in keys)
        case ("while", keys, power):
            return next((i + 1 for i, key in enumerate(keys) if toss(key, power)), len(keys))
        case ("cond", test, first, second):
            return in_python(first if in_python(test, toss) else second, toss)
    kind, *parts = model
    first, second = (in_python(part, toss) for part in parts)
    return first + second if kind == "sum" else first * (1 + second)


def enumerated(model, p):
    """The mean, over the intervals in which each key's uniform can lie; and whether it is sound."""
    cuts = np.array([0, *sorted(chance(p, power) for power in range(3)), 1])
    mean, sound = 0.0, True
    for cells in itertools.product(range(len(cuts) - 1), repeat=KEYS):
        used = []

        def toss(key, power, cells=cells, used=used):
            used.append(key)
            return int(cuts[cells[key]] < chance(p, power))

        mean += np.diff(cuts)[list(cells)].prod() * in_python(model, toss)
        sound &= len(set(used)) == len(used)
    return mean, sound


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the .* loop at:RuntimeWarning")
@settings(max_examples=40)
@given(models)
@example(("cond", ("draw", 0, 1), ("map", [1, 2], 1), ("while", [2, 1], 2)))
@example(("sum", ("vmap", [0, 1], 1), ("while", [2, 1], 2)))
def test_expectation_is_right_or_refuses_only_what_is_unsound(model):
    (low, sound), (high, _) = (enumerated(model, P + step) for step in (-1e-5, 1e-5))
    with jax.enable_x64(False):
        try:
            found = slopes(lambda rng, x: in_jax(model, rng, x[0]), [P], n=2**14, studies=32)
        except TypeError as error:
            assert "same generator state" in str(error)
            found = np.nan
    if np.isnan(found).all():
        assert not sound
    else:
        wanted = (high - low) / 2e-5
        # The harness asks for an error that is small beside the answer, which may be 0.
        assert_unbiased(found + 1, [wanted + 1])


# The model's value if a normal draw z is above the parameter t, and if not.
PIECES = {
    "a ramp": (lambda z, t: z - t, lambda z, t: 0 * z),
    "a bend": (lambda z, t: z * t, lambda z, t: 2 * z * t - t * t),
    "a step": (lambda z, t: 1 + 0 * z, lambda z, t: 0 * z),
    "a ramp with a step": (lambda z, t: z - t + 0.3, lambda z, t: 0 * z),
    "a knock-out": (lambda z, t: 0 * z, lambda z, t: z + 2),
}
CHOOSERS = {
    "where": lambda flag, above, below: jnp.where(flag, above(), below()),
    "cond": lax.cond,
    "product": lambda flag, above, below: flag * above() + ~flag * below(),
}


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(list(PIECES)), min_size=1, max_size=2),
    *(
        st.sampled_from(list(CHOOSERS)),
        st.sampled_from([-1.0, 0.0, 0.4]),
        st.booleans(),
        st.booleans(),
    ),
)
def test_thresholds_on_continuous_draws(names, chooser, threshold, in_a_loop, pathwise):
    def turn(name, t, rng):
        z, rng = jv.Normal().sample(rng)
        return rng, CHOOSERS[chooser](z > t, *(lambda f=f: f(z, t) for f in PIECES[name]))

    def model(rng, x):
        total = 0
        for name in names:
            step = partial(turn, name, x[0])
            rng, found = (
                lax.scan(lambda r, _, f=step: f(r), rng, length=2) if in_a_loop else step(rng)
            )
            total += found.mean()
        return total

    def mean(t):
        parts = (x for name in names for x in zip(PIECES[name], ((t, 12), (-12, t)), strict=True))
        return sum(
            integrate.quad(lambda z, f=f: f(z, t) * stats.norm.pdf(z), *ends)[0]
            for f, ends in parts
        )

    with jax.enable_x64(False):
        try:
            found = slopes(model, [threshold], n=2**12, studies=32, pathwise=pathwise)
        except TypeError as error:
            assert "Normal(-a)" in str(error)
            found = np.nan
    if set(names) <= {"a ramp", "a bend"}:
        assert_unbiased(found + 5, [(mean(threshold + 1e-4) - mean(threshold - 1e-4)) / 2e-4 + 5])
    else:
        assert np.isnan(found).all()


def test_the_enumeration_knows_a_shared_key():
    twice = ("product", ("draw", 0, 1), ("draw", 0, 1))
    assert enumerated(twice, P) == (pytest.approx(2 * P), False)
    assert enumerated(("map", [0, 1], 2), P) == (pytest.approx(2 * P * P), True)
    assert in_jax(twice, RNG, 1.0) == 2
