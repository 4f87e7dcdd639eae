"""What `tracing/extension` relies on in JAX beyond its public API, with one test for each thing."""

import ast
import importlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import checkify

from jaxvariate.studies.likelihoods import discards, steps
from jaxvariate.tracing.extension import (
    dataflow,
    features,
    fingerprint,
    lines,
    loops,
    program,
    scope,
    x64,
    zeroed,
)
from tests.meshes import cpu_mesh

pytestmark = pytest.mark.smoke


def names_in_use():
    """Each `module.name` that the folder takes from JAX's extension modules."""
    for path in Path(x64.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        modules = {"jax.core": "jax.core"} | {
            name.name: f"{node.module}.{name.name}"
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            and str(node.module).startswith(("jax.extend", "jax.interpreters"))
            for name in node.names
        }
        for node in nodes:
            if isinstance(node, ast.Attribute) and (owner := modules.get(ast.unparse(node.value))):
                yield f"{owner}.{node.attr}"


@pytest.mark.parametrize("name", sorted(set(names_in_use())))
def test_a_name_is_there_and_not_deprecated(name):
    package, module, attribute = name.rsplit(".", 2)
    assert hasattr(getattr(importlib.import_module(package), module), attribute)


def last_equation(function, *args):
    return jax.make_jaxpr(function)(*args or [1.0]).eqns[-1]


def shapes(eqn, part):
    return [x.aval.shape for x in eqn.invars[part]]


def test_a_scan_lists_its_constants_carry_and_slices():
    def model(constant, carry, slices):
        return lax.scan(lambda c, x: (c + x * constant.sum(), x), carry, slices, reverse=True)

    eqn = last_equation(model, jnp.ones(2), jnp.ones(3), jnp.ones(4))
    assert [shapes(eqn, part) for part in loops.Loop.of(eqn)[1:]] == [[(2,)], [(3,)], [(4,)]]
    assert [eqn.params[name] for name in ("length", "reverse", "unroll")] == [4, True, 1]


def test_a_while_loop_lists_the_constants_of_its_condition_first():
    def model(limit, step, carry):
        return lax.while_loop(lambda c: c.sum() < limit.sum(), lambda c: c + step.sum(), carry)

    eqn = last_equation(model, jnp.ones(2), jnp.ones(3), jnp.ones(4))
    assert [shapes(eqn, part) for part in loops.Loop.of(eqn)[1:]] == [[(3,)], [(4,)], []]
    assert features.uses(loops.opened(eqn.params["cond_jaxpr"])[0], "lt")


def test_a_cond_lists_its_branches_in_order():
    eqn = last_equation(lambda x: lax.cond(x > 0, jnp.sin, jnp.cos, x))
    assert [features.uses(x.jaxpr, "sin") for x in eqn.params["branches"]] == [False, True]


@pytest.mark.parametrize("call", [jax.jit, jax.checkpoint])
def test_a_call_shows_its_body(call):
    assert features.uses(loops.called(last_equation(call(lambda x: lax.sin(x)))), "sin")


def test_a_checkpoint_says_whether_it_was_differentiated():
    assert last_equation(jax.checkpoint(jnp.sin)).params["differentiated"] is False


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("jit", jax.jit(lambda x: x + 1)),
        ("custom_jvp_call", jax.custom_jvp(lambda x: x + 1)),
        ("stop_gradient", lax.stop_gradient),
        ("remat2", jax.checkpoint(jnp.sin)),
        ("pure_callback", lambda x: jax.pure_callback(np.sin, jax.typeof(x), x)),
    ],
)
def test_a_primitive_keeps_its_name(name, function):
    if isinstance(function, jax.custom_jvp):
        function.defjvps(lambda tangent, *_: tangent)
    assert last_equation(function).primitive.name == name


def test_a_where_can_be_recognised():
    assert discards.selects(last_equation(lambda x: jnp.where(x > 0, x, x)))


@pytest.mark.parametrize("name", ["normal", "gamma", "poisson"])
def test_a_draw_of_jax_can_be_recognised(name):
    arguments = () if name == "normal" else (2.0,)
    traced = jax.make_jaxpr(lambda key: getattr(jax.random, name)(key, *arguments))
    assert any(map(steps._is_continuous_draw, features.equations(traced(jax.random.key(0)))))


@pytest.mark.parametrize(
    ("words", "function"),
    [
        ("checkify", lambda x: checkify.check(x > 0, "negative")),
        ("new_ref", lambda x: jax.new_ref(x)[...]),
        ("named axis 'i'", lambda x: lax.psum(x, "i")),
    ],
)
def test_a_feature_that_we_refuse_can_be_recognised(words, function):
    traced = jax.make_jaxpr(function, axis_env=[("i", 2)])(1.0)
    assert words in features.unsupported(traced.jaxpr, True)


def test_an_equation_knows_its_line():
    eqn = last_equation(lambda x: lax.sin(x))
    assert "`eqn = last_equation(lambda x: lax.sin(x))`" in lines.line_of_equation(eqn)


def test_a_derivative_rule_says_where_it_was_written():
    own = jax.custom_jvp(jnp.sin)
    own.defjvps(lambda tangent, *_: tangent)
    found = [fingerprint.Fingerprint(jax.make_jaxpr(f)(1.0).jaxpr) for f in (own, jax.nn.relu)]
    assert [x.holds_user_code for x in found] == [True, False]


def test_dead_equations_can_be_removed():
    traced = jax.make_jaxpr(lambda x: (lax.sin(x), lax.cos(x))[1])(1.0)
    assert [eqn.primitive for eqn in program.pruned(traced).eqns] == [lax.cos_p]


def test_equations_can_be_replaced_and_run():
    traced = jax.make_jaxpr(lambda x: lax.sin(x))(1.0)
    changed = program.rewritten(traced, lambda eqn: eqn.replace(primitive=lax.cos_p))
    assert program.interpreted(changed, [0.0], program.evaluated_alone) == [1]


def test_tracing_can_be_seen_and_left():
    def traced():
        with scope.eagerly():
            assert scope.outside_tracing()
        assert not scope.outside_tracing()

    jax.eval_shape(traced)
    assert scope.outside_tracing()


def test_a_user_context_is_part_of_the_key_of_a_jit():
    context = jax.make_user_context(0)
    read = jax.jit(lambda: context.value)
    with context(1):
        inside = read()
    assert (inside, read()) == (1, 0)


def test_a_tanh_takes_its_accuracy_into_its_slope():
    precise = features.with_precise_slopes(jax.make_jaxpr(lax.tanh)(1.0))
    slope = jax.grad(lambda x: jax.core.eval_jaxpr(precise.jaxpr, [], x)[0])(30.0)
    assert slope == pytest.approx(np.cosh(30) ** -2, rel=1e-12, abs=0)


def beyond_float32(x):
    """x log 2, by way of a sum that float32 would round to 1."""
    return x64.in_x64(lambda x: (jnp.log(2.0) * (x.astype(float) + 1e9 - 1e9)).astype(x.dtype), x)


@pytest.mark.parametrize(
    "run",
    [
        pytest.param(beyond_float32, id="eager"),
        pytest.param(jax.jit(beyond_float32), id="lowering"),
        pytest.param(lambda x: jax.vmap(beyond_float32)(x[None])[0], id="batching"),
        pytest.param(lambda x: jax.jvp(beyond_float32, (x,), (x,))[1], id="jvp"),
        pytest.param(jax.grad(beyond_float32), id="transpose"),
    ],
)
def test_a_primitive_of_ours_keeps_64_bits_in_its_rule(run, x32):
    assert run(jnp.float32(1)) == pytest.approx(np.log(2))


def test_a_primitive_of_ours_is_lowered_with_symbolic_sizes(x32):
    argument = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), np.float32)
    exported = jax.export.export(jax.jit(beyond_float32))(argument)
    assert exported.call(jnp.ones(3))[2] == pytest.approx(np.log(2))


def test_a_primitive_of_ours_says_over_which_devices_it_varies(x32):
    mesh, spec = cpu_mesh((2,), ("i",), (jax.sharding.AxisType.Auto,)), jax.P("i")

    def shard(x):
        found = beyond_float32(x)
        assert jax.typeof(found).manual_axis_type.varying == {"i"}
        return found

    jax.eval_shape(jax.shard_map(shard, mesh=mesh, in_specs=spec, out_specs=spec), jnp.ones(2))


def test_a_primitive_of_ours_keeps_its_rule_in_a_scan_that_is_differentiated_twice():
    def total(x):
        return lax.scan(lambda c, _: (c + zeroed.zeroed(x**3), None), 0.0, length=2)[0]

    assert (total(1.0), jax.grad(jax.grad(total))(1.0)) == (0, 12)


def test_the_branches_of_a_mapped_cond_can_be_recognised():
    def program(flag, word):
        return lax.cond(flag, lambda x: x // 3, lambda x: x, word) ^ word

    jaxpr = jax.make_jaxpr(jax.vmap(program))(np.ones(2, bool), np.ones(2, np.uint32)).jaxpr
    inside = dataflow.in_mapped_branches(jaxpr)
    assert inside and id(jaxpr.eqns[-1]) not in inside
