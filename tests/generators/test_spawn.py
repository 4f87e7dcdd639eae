"""Generators that nest, and batches of generators."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

import jaxvariate as jv
from jaxvariate import diagnostics
from tests import oracles

RNG = jv.MRG32k3a.from_seed(2026)


def test_spawn_equals_python_integers(x64):
    children, later = RNG.spawn(3)
    assert len(children) == 3
    for i, child in enumerate(children):
        assert child.to_state() == oracles.child(RNG.to_state(), i, 2)
    assert later.to_state() == oracles.mrg32k3a(RNG.to_state(), 1)[1]
    with jax.default_prng_impl("rbg"), jax.threefry_partitionable(False):
        traced = jax.jit(lambda rng: rng.spawn(3)[0])(RNG)
    assert (traced.to_state() == children.to_state()).all()


@given(st.integers(-(2**63), 2**64 - 1))
def test_fold_in_equals_python_integers(data):
    with jax.enable_x64(False):
        assert RNG.fold_in(data).to_state() == oracles.child(RNG.to_state(), data, 4 + (data < 0))


def test_fold_in_is_the_same_traced_or_batched_and_its_order_matters(x64):
    data = np.array([-7, 0, 2**31 - 1])
    wanted = [list(RNG.fold_in(int(x)).to_state()) for x in data]
    for batch in (RNG.fold_in(data), jax.jit(RNG.fold_in)(data), jax.vmap(RNG.fold_in)(data)):
        assert batch.to_state().tolist() == wanted
    assert RNG.fold_in(1).fold_in(2).to_state() != RNG.fold_in(2).fold_in(1).to_state()
    with pytest.raises(TypeError, match="data must be an integer"):
        RNG.fold_in(0.5)


def test_grandchildren_are_distinct_and_pass_the_battery():
    grandchildren = jax.vmap(lambda rng: rng.spawn(100)[0])(RNG.spawn(100)[0])
    assert len(np.unique(grandchildren.to_state().reshape(-1, 6), axis=0)) == 10_000
    u = jax.vmap(jax.vmap(lambda rng: rng.random(32)[0]))(grandchildren)
    assert diagnostics.battery(jv.Replay(np.asarray(u).T.ravel())).passed


@pytest.mark.slow
def test_a_study_inside_a_study():
    def normal(rng):
        return jv.Normal().sample(rng)[0]

    def inner(rng):
        return jv.replicate(normal, rng, 100)[0].mean

    estimate, _ = jv.replicate(lambda rng: inner(rng.fold_in(0)), RNG, 100)
    # The spread of 100 normals is within 31% of the truth, at a level of 1e-5.
    assert estimate.stderr == pytest.approx(0.01, rel=0.31)
    for model in (inner, lambda rng: normal(rng.advance(3).stream(1))):
        with pytest.raises(ValueError, match="spawn"):
            jv.replicate(model, RNG, 2)
    jv.replicate(lambda rng: normal(rng.spawn(2)[0][1].stream(4).substream(1)), RNG, 2)


@pytest.mark.parametrize("rng", [RNG, jv.LCG.lewis(5), jv.Replay([0.25])], ids=type)
def test_antithetic_and_plain_share_a_batch_and_a_cond(rng):
    u = rng.random()[0]
    both = jax.tree.map(lambda *x: jnp.stack(x), rng, rng.antithetic())
    assert jax.vmap(lambda rng: rng.random()[0])(both).tolist() == [u, 1 - u]
    assert both[1].random()[0] == 1 - u
    assert lax.cond(u < 2, rng.antithetic, lambda: rng).random()[0] == 1 - u
    assert repr(jax.eval_shape(lambda: both)).startswith(type(rng).__name__)


def test_an_lcg_divides_and_does_not_multiply_by_a_reciprocal():
    u = jv.LCG(16807, 0, 2**31 - 1, 1).random(5000)[0]
    assert u.tolist() == [x / (2**31 - 1) for x in oracles.lcg(16807, 0, 2**31 - 1, 1, 5000)]
