"""A law is the law of its leaves, whatever has been done to them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(3)


def test_laws_out_of_vmap(x64):
    assert jax.vmap(jv.Categorical)(jnp.eye(3)).mean().tolist() == [0, 1, 2]
    assert jax.vmap(jv.Empirical)(jnp.eye(2) * jnp.array([2, 4])).mean().tolist() == [1, 2]
    histograms = jax.vmap(lambda counts: jv.Histogram(counts, [0, 2, 4]))(jnp.eye(2))
    assert histograms.mean().tolist() == [1, 3]
    assert jax.vmap(lambda m: jv.Normal(m, 1.0))(jnp.zeros((4, 1))).sample(RNG)[0].shape == (4, 1)
    normals = jax.vmap(jv.Normal)(jnp.zeros((2, 2)), jnp.array([1.0, 10.0]))
    assert normals.variance().tolist() == [[1, 1], [100, 100]]


def test_a_law_into_vmap():
    draw = jax.vmap(lambda law, rng: law.sample(rng)[0])
    assert draw(jv.Categorical(np.eye(3)), RNG.stream(np.arange(3))).tolist() == [0, 1, 2]


@pytest.mark.parametrize("method", ["inversion", "alias"])
def test_no_table_goes_stale(method):
    changed = jax.tree.map(lambda x: 3 * x[::-1], jv.Categorical([1, 2, 0, 7]))
    wanted = jv.Categorical([7, 0, 2, 1])
    assert (
        changed.sample(RNG, 500, method=method)[0] == wanted.sample(RNG, 500, method=method)[0]
    ).all()
    assert_allclose(changed.log_prob(0), np.log(0.7))


@pytest.mark.slow
def test_a_gradient_step_gives_the_law_of_the_new_parameters():
    law = jv.Histogram([1.0, 3.0], [0.0, 1.0, 2.0])
    slopes = jax.grad(lambda law: law.log_prob(0.5))(law)
    moved = jax.tree.map(lambda x, slope: x + 0.01 * slope, law, slopes)
    direct = jv.Histogram(moved.probs, moved.edges)
    assert_allclose(moved.sample(RNG, 9)[0], direct.sample(RNG, 9)[0])
    assert moved.log_prob(0.5) > law.log_prob(0.5)
    with pytest.raises(ValueError, match="scale"):
        jax.tree.map(lambda x: x - 2, jv.Normal()).sample(RNG)


def test_a_table_that_cannot_be_rebuilt_raises():
    table = jv.NumericalInverse(jv.Exponential(), u_error=1e-5)
    with pytest.raises(ValueError, match="build a new one"):
        jax.tree.map(lambda x: 2 * x, table).sample(RNG)


def test_indexing():
    law = jv.Gamma([[1.0], [2.0]], scale=[3.0, 4.0, 5.0])
    assert (len(law), law[1].batch_shape, law[1, -1].mean()) == (2, (3,), 10)
    with pytest.raises(IndexError):
        law[2]
    with pytest.raises(TypeError, match="not a batch"):
        len(jv.Normal())


def test_a_law_built_with_x64_is_right_or_refused_without_it():
    wide, narrow = jv.DiscreteUniform(2**40, 2**40 + 5), jv.Categorical([1, 3], values=[0.5, 2.5])
    with jax.enable_x64(False):
        assert narrow.mean() == 2
        for use in (wide.mean, lambda: jax.jit(lambda law: law.mean())(wide)):
            with pytest.raises(ValueError, match="jax_enable_x64"):
                use()


def test_an_ordered_print_in_a_density(capsys):
    def log_density(x):
        jax.debug.print("tried", ordered=True)
        return -x

    x, _ = jv.AcceptReject.box(log_density, 0, 1, 1).sample(RNG, 3)
    jax.effects_barrier()
    assert capsys.readouterr().out.count("tried") >= 3
    assert_allclose(x, jv.AcceptReject.box(jnp.negative, 0, 1, 1).sample(RNG, 3)[0])


def test_python_integers_beside_traced_values_under_strict_promotion(x64):
    def draw(x):
        laws = jv.Uniform(0, x), jv.MultivariateNormal([0, x], np.eye(2)), jv.Categorical([1, x])
        return [law.sample(RNG)[0] for law in laws]

    with jax.numpy_dtype_promotion("strict"):
        got = jax.jit(draw)(2.0)
    jax.tree.map(lambda x, y: assert_allclose(x, y, 1e-6), got, draw(2.0))


def test_parameters_cannot_be_edited_in_place():
    given = np.array([1.0, 3.0])
    normal, choice = jv.Normal(0, given), jv.Categorical(given)
    scale = normal.scale
    scale *= 2
    choice.probs[0] = given[0] = 9
    for leaf in jax.tree.leaves((normal, choice)):
        with pytest.raises(ValueError, match="read-only"):
            leaf[0] = 9
    assert normal.scale.tolist() == [1, 3] and normal.variance().tolist() == [1, 9]
    assert choice.probs.tolist() == [0.25, 0.75] and choice.mean() == 0.75
