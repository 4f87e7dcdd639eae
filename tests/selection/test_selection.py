"""Permutations, choices and resampling."""

import functools
import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import jaxvariate as jv
from jaxvariate.tracing.platforms import GPU, forced
from tests.fit import ALPHA, assert_fits, assert_mean

RNG = jv.MRG32k3a.from_seed(180)
STREAMS = RNG.stream(np.arange(40_000))


def assert_frequencies(rows, chances):
    seen = [(np.asarray(rows) == order).all(1).sum() for order in chances]
    assert sum(seen) == len(rows)
    assert stats.chisquare(seen, len(rows) * np.array(list(chances.values()))).pvalue > ALPHA


@pytest.mark.smoke
def test_every_permutation_is_equally_likely(x32):
    rows = jv.permutation(np.tile(np.arange(5), (60_000, 1)), RNG, axis=1, independent=True)[0]
    assert_frequencies(rows, dict.fromkeys(itertools.permutations(range(5)), 1 / 120))


def test_it_is_fisher_and_yates_on_both_platforms():
    n, u = 3000, np.random.default_rng(1).random(3000)
    deck = list(range(n))
    for i in range(n):
        j = i + int(u[i] * (n - i))
        deck[i], deck[j] = deck[j], deck[i]
    assert jv.permutation(n, jv.Replay(u))[0].tolist() == deck
    assert jv.choice(n, jv.Replay(u), 40, replace=False)[0].tolist() == deck[:40]
    with forced(GPU):
        assert jv.permutation(n, jv.Replay(u))[0].tolist() == deck


def test_a_few_of_very_many(x32):
    x = jv.choice(10**9, RNG, 1000, replace=False)[0]
    assert len(set(x.tolist())) == 1000
    assert_fits(x, stats.randint(0, 10**9))


@pytest.mark.parametrize("given", ["weights", "logits"])
def test_weighted_choice_is_in_the_order_of_successive_draws(given, x32):
    w = np.array([0.5, 0.3, 0.2])
    options = {"weights": [5, 3, 2, 0]} if given == "weights" else {"logits": [*np.log(w), -np.inf]}
    rows = jax.vmap(lambda rng: jv.choice(4, rng, 2, replace=False, **options)[0])(STREAMS)
    assert_frequencies(
        rows, {(i, j): w[i] * w[j] / (1 - w[i]) for i, j in itertools.permutations(range(3), 2)}
    )
    with pytest.raises(ValueError, match="only 3 have positive weight"):
        jv.choice(4, RNG, 4, replace=False, **options)
    traced = jax.jit(lambda x: jv.choice(jnp.arange(4.0), RNG, 4, replace=False, **{given: x})[0])
    assert np.isnan(traced(jnp.array(options[given]))).tolist() == [False] * 3 + [True]


def test_axes_keys_and_gradients(x64):
    x = jnp.arange(24.0).reshape(2, 3, 4)
    taken, key = jv.choice(x, jax.random.key(0), (5, 6), axis=-2, weights=[0, 1, 0])
    assert (taken.shape, key.shape) == ((2, 5, 6, 4), ())
    assert (taken == x[:, 1, None, None]).all()
    assert_array_equal(np.sort(jv.permutation(x, RNG, axis=2)[0]), x)
    assert (jax.grad(lambda x: jv.permutation(x, RNG)[0].sum())(x) == 1).all()
    assert jv.choice(0, RNG, 0)[0].shape == jv.permutation(0, RNG)[0].shape == (0,)
    with pytest.raises(ValueError, match="cannot take 4 of 3"):
        jv.choice(3, RNG, 4, replace=False)


@pytest.mark.parametrize("method", ["systematic", "stratified", "residual", "multinomial"])
def test_resampling_is_unbiased_and_as_even_as_it_promises(method, x32):
    w = np.array([0, 0.13, 0, 0.42, 0.05, 0.4, 0])
    index = jax.vmap(lambda rng: jv.resample(jv.Categorical(w), rng, 10, method=method)[0])(STREAMS)
    counts = (np.asarray(index)[..., None] == np.arange(7)).sum(1)
    assert_mean(counts, 10 * w, 1e-4)
    assert (counts.sum(1) == 10).all()
    assert method not in ("systematic", "residual") or (counts >= np.floor(10 * w)).all()
    assert method != "systematic" or (counts <= np.ceil(10 * w)).all()


def test_systematic_resampling_is_a_search_of_the_cumulative_weights():
    w = np.random.default_rng(2).random(50_000)
    wanted = np.searchsorted(np.cumsum(w) / w.sum(), (np.arange(70_000) + 0.3) / 70_000)
    assert_array_equal(jv.resample(jv.Categorical(w), jv.Replay([0.3]), 70_000)[0], wanted)
    assert (jax.jit(lambda w: jv.resample(jv.Categorical(w), RNG, 3)[0])(-w[:4]) < 0).all()


def test_no_swap_copies_the_deck(on_a_cpu):
    """XLA's choice here is the difference between linear and quadratic time on a CPU."""
    for shuffle, rng in ((jv.permutation, RNG), (jax.vmap(jv.permutation, (None, 0)), STREAMS[:3])):
        text = jax.jit(functools.partial(shuffle, 777)).lower(rng).compile().as_text()
        assert not re.search(r"777\S* copy\(.*while/body|777\S* copy\(%get-tuple", text)
