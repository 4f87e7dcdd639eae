"""What JAX offers, inside a user's function: it behaves as in plain JAX, or is refused by name."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import checkify
from numpy.testing import assert_allclose

import jaxvariate as jv
from tests.meshes import cpu_mesh

RNG = jv.MRG32k3a.from_seed(25)
pytestmark = pytest.mark.usefixtures("x32")


def drawn(function, **options):
    return jv.InverseTransform(function, **options).sample(RNG, 5)[0]


def test_float64_data_is_not_narrowed():
    times = 1.7e9 + np.array([0, 30, 60])
    law = jv.InverseTransform(lambda u: jnp.interp(u, np.array([0, 0.5, 1]), times) - 1.7e9)
    assert_allclose(jax.jit(lambda law: law.sample(RNG, 5)[0])(law), 60 * drawn(lambda u: u), 1e-6)
    with pytest.raises(ValueError, match="args would lose its meaning"):
        drawn(lambda u, t: u * t[0], args=(times,))


def test_a_custom_vjp_gives_the_gradient():
    function = jax.custom_vjp(lambda x: x)
    function.defvjp(lambda x: (x, None), lambda _, slope: (7 * slope,))
    for draw in (
        lambda a: drawn(lambda u: function(a * u)),
        lambda a: jv.Transformed(jv.Uniform(0, a), function).sample(RNG, 5)[0],
    ):
        assert_allclose(jax.jacrev(draw)(1.0), 7 * drawn(lambda u: u), 1e-5)


def test_axis_index_under_vmap_and_under_grad_of_shard_map():
    def draw(a):
        return drawn(lambda u: a * u * lax.axis_index("i"))

    wanted = np.arange(4)[:, None] * np.asarray(drawn(lambda u: u))
    assert_allclose(jax.vmap(draw, axis_name="i")(jnp.ones(4)), wanted, 1e-6)
    mesh = cpu_mesh((4,), ("i",), (jax.sharding.AxisType.Auto,))
    each = jax.shard_map(draw, mesh=mesh, in_specs=jax.P(), out_specs=jax.P("i"))
    assert_allclose(jax.jit(jax.grad(lambda a: each(a).sum()))(1.0), wanted.sum(), 1e-6)


def _root_on_the_host(u):
    return jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct(u.shape, u.dtype), u)


def _checked(u):
    checkify.debug_check(u < 0.5, "too large")
    return u


def test_a_callback_runs_in_float32():
    assert_allclose(drawn(lambda u: _root_on_the_host(u.astype("float32"))), drawn(jnp.sqrt), 1e-6)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("pure_callback in float64", lambda: drawn(_root_on_the_host)),
        ("new_ref", lambda: (lambda ref: drawn(lambda u: u * ref[...]))(jax.new_ref(2.0))),
        ("new_ref", lambda: drawn(lambda u: jax.new_ref(u)[...])),
        ("debug_check", lambda: drawn(_checked)),
        (
            "psum",
            lambda: jax.vmap(lambda a: drawn(lambda u: lax.psum(a * u, "i")), axis_name="i")(
                jnp.ones(2)
            ),
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(name, call):
    with pytest.raises(TypeError, match=name):
        call()


def test_checks_outside_the_function_still_run():
    error, _ = checkify.checkify(lambda: _checked(drawn(lambda u: u + 1)[0]))()
    assert "too large" in error.get()


def test_debug_nans_raises_no_false_alarm():
    with jax.debug_nans():
        assert_allclose(drawn(lambda u: u**2), drawn(lambda u: u) ** 2, 1e-6)
