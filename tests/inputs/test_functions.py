"""Users' functions: their args, and what is compiled, reused and kept."""

import contextlib
import functools
import gc
import pickle
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend
from numpy.testing import assert_allclose

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(24)
COMPILED = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: COMPILED.append(event) if "backend_compile" in event else None
)


@contextlib.contextmanager
def nothing_compiles():
    before = len(COMPILED)
    yield
    assert len(COMPILED) == before


def power(u, a):
    return u**a


def bell(x, a):
    return -a * x * x


TAKERS = {
    "icdf": lambda f, args: jv.InverseTransform(f(power), args=args),
    "from_cdf": lambda f, args: jv.InverseTransform.from_cdf(f(power), 0, 1, args=args),
    "rejection": lambda f, args: jv.AcceptReject(f(bell), jv.Normal(), 3, args=args),
    "box": lambda f, args: jv.AcceptReject.box(f(bell), -1, 1, 1, args=args),
    "log_concave": lambda f, args: jv.AcceptReject.log_concave(f(bell), args=args),
    "conditioned": lambda f, args: jv.AcceptReject.conditioned(jv.Normal(), f(jnp.less), args=args),
    "forward": lambda f, args: jv.Transformed(jv.Uniform([0, 1], 2), f(power), args=args),
    "table": lambda f, args: jv.NumericalInverse.from_density(f(bell), args=args),
    "rate": lambda f, args: jv.NonhomogeneousPoissonProcess(f(power), 2, max_events=31, args=args),
}


@pytest.mark.parametrize(
    "name", [x if x in ("icdf", "box") else pytest.param(x, marks=pytest.mark.slow) for x in TAKERS]
)
def test_args_are_leaves_that_give_what_a_closure_gives(name, x32):
    def drawn(law):
        return jax.tree.leaves(law.sample(RNG, 8)[0])[0]

    drawn(TAKERS[name](lambda f: f, (2.0,)))
    with nothing_compiles():
        law = TAKERS[name](lambda f: f, (1.5,))
        x = drawn(law)
    assert any(np.all(leaf == 1.5) for leaf in jax.tree.leaves(law))
    assert_allclose(x, drawn(TAKERS[name](lambda f: lambda x: f(x, 1.5), ())), 1e-5)
    if name != "conditioned":  # JAX's own functions do not pickle in every version.
        assert_allclose(drawn(pickle.loads(pickle.dumps(law))), x)


def test_args_and_closures_have_gradients():
    u = np.asarray(jv.Uniform().sample(RNG, 8)[0])
    for build in (
        lambda a: jv.InverseTransform(lambda u, given: u ** given["a"], args=({"a": a},)),
        lambda a: jv.InverseTransform(lambda u: u**a),
    ):
        slopes = jax.jacrev(lambda a, build=build: build(a).sample(RNG, 8)[0])(2.0)
        assert_allclose(slopes, u**2 * np.log(u))
    with pytest.raises(TypeError, match="args must be a tuple"):
        jv.InverseTransform(power, args=2.0)


def test_a_study_compiles_once(x32):
    def model(rng, rate):
        return jv.Exponential(rate=rate).sample(rng)[0] + jax.scipy.special.logit(rate / 4)

    first = jv.replicate(model, RNG, 64, args=(1.0,))[0].mean
    with nothing_compiles():
        second = jv.replicate(model, RNG, 64, args=(2.0,))[0].mean
    assert second == pytest.approx((first + np.log(3)) / 2)


def test_a_fresh_lambda_with_the_same_steps_compiles_nothing():
    def study(rate):
        return jv.replicate(
            lambda rng, r: jv.Exponential(rate=r).sample(rng)[0], RNG, 4, args=(rate,)
        )

    first = study(1.0)[0].mean
    with nothing_compiles():
        second = study(2.0)[0].mean
    assert second == pytest.approx(first / 2)


def test_a_function_is_read_afresh_each_time():
    state = {}

    def scaled(u):
        return u * state["by"]

    for by in (1.0, 3.0):
        state["by"] = by
        assert jv.InverseTransform(scaled).icdf(0.5) == by / 2


class Scaler:
    def __init__(self, by):
        self.by = by
        self.apply = jax.custom_vjp(lambda x: x)
        self.apply.defvjp(lambda x: (x, None), lambda _, slope: (slope * self.by,))


@pytest.mark.slow
@pytest.mark.parametrize("one_model", [False, True])
def test_no_stale_derivative_is_used(one_model):
    held = [Scaler(1.0)]

    def model(rng, x):
        return held[0].apply(x)

    def study(x):
        return jv.replicate(model if one_model else lambda *x: model(*x), RNG, 4, args=(x,))[0].mean

    assert study(1.0) == jax.grad(study)(1.0) == 1
    held[0].by = 5.0
    held[0] = Scaler(1.0)
    assert jax.grad(study)(1.0) == 1


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, pytest.param(500, marks=pytest.mark.slow)])
def test_programs_do_not_pile_up(count):
    live = []
    for i in range(count):
        jv.InverseTransform(lambda u, i=i: u * (1.5 + i)).sample(RNG, 4)
        if i in (7, count - 1):
            gc.collect()
            live.append(len(get_backend().live_executables()))
    assert live[1] <= live[0]


def _with_own_rule():
    function = jax.custom_jvp(lambda u: 2 * u)
    function.defjvp(lambda primals, tangents: (2 * primals[0], 2 * tangents[0]))
    return function


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda: lambda u: 2 * u, _with_own_rule], ids=["plain", "custom"])
def test_a_function_is_freed(make):
    through, function = jax.jit(lambda law: law), make()
    law, seen = jv.InverseTransform(function), weakref.ref(function)
    law.sample(RNG, 4), through(law)
    del law, function
    gc.collect()
    assert seen() is None

    def doubled(u):
        return 2 * u

    assert repr(through(jv.InverseTransform(doubled))) == "InverseTransform(icdf=doubled)"


@pytest.mark.parametrize("function", [jnp.tanh, jax.nn.relu], ids=["tanh", "relu"])
def test_rules_given_by_defjvps_are_told_apart(function):
    def slope(factor):
        own = jax.custom_jvp(function)
        own.defjvps(lambda tangent, *_: factor * tangent)
        return jax.grad(jv.InverseTransform(lambda u: own(u)).icdf)(0.5)

    assert [slope(2), slope(3)] == [2, 3]


@pytest.mark.slow
def test_a_model_is_freed():
    def model(rng):
        return jv.Normal().sample(rng)[0]

    seen = weakref.ref(model)
    jv.replicate(model, RNG, 4)
    del model
    gc.collect()
    assert seen() is None


@pytest.mark.slow
def test_a_law_keeps_its_function_for_pickling():
    law = jv.Transformed(jv.Uniform([0, 1], 2), functools.partial(power, a=2))
    gc.collect()
    assert_allclose(pickle.loads(pickle.dumps(law)).icdf(0.5), [1, 2.25])


def test_a_conditioned_table_crosses_jit():
    law = jv.AcceptReject.conditioned(jv.Categorical([1, 2, 3]), lambda k: k > 0)
    x = jax.jit(lambda law: law.sample(RNG, 50)[0])(law)
    assert x.tolist() == law.sample(RNG, 50)[0].tolist() and set(x.tolist()) == {1, 2}
