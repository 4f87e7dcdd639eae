"""Contract 9: every sampler, under every transformation, gives the plain call's values.

The parameters differ between the four streams, and the plain calls are made one at a time.
"""

import functools
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

import jaxvariate as jv
from tests.meshes import cpu_mesh

from .samplers import KINDS, ROWS

RNG, SIZE = jv.MRG32k3a.from_seed(9), 3
STREAMS, SHARDED = RNG.stream(np.arange(4)), PartitionSpec("d")
GATHERS = "all-gather|all-to-all|collective-permute"
CASES = {}


def mesh():
    return cpu_mesh((4,), ("d",))


def sharded(tree):
    return jax.device_put(tree, NamedSharding(mesh(), SHARDED))


def firsts(row):
    """Four values of the first parameter, each exact in float32."""
    first = row.parameters[0] if row.parameters else 0.0
    return np.float32(first + np.array([0, 1, 2, 3]) * row.nudge).astype(float)


def law_of(row, first):
    return row.build(first, *row.parameters[1:]) if row.parameters else row.build()


def draw(row, first, rng):
    return law_of(row, first).sample(rng, SIZE, method=row.method)[0]


@functools.cache
def plain(row, x64):
    return np.stack(
        [draw(row, first, rng) for first, rng in zip(firsts(row), STREAMS, strict=True)]
    )


def case(quick=(), applies=lambda row: True):
    def register(function):
        CASES[function.__name__] = function, quick, applies
        return function

    return register


def laws(row):
    return jax.vmap(functools.partial(law_of, row))(firsts(row))


def by_default(row):
    """A law crosses a boundary in the same way whatever method it is then asked for."""
    return not row.method or row.method == "alias"


def by_law(row):
    return lambda law, rng: law.sample(rng, SIZE, method=row.method)[0]


@case(quick=["Categorical", "Histogram", "AcceptReject"], applies=by_default)
def law_out_of_vmap_and_into_vmap(row):
    return jax.vmap(by_law(row))(laws(row), STREAMS)


# The next case takes every law through a loop, so this is for those that hold tables or other laws.
@case(
    quick=["Normal", "Empirical"],
    applies=lambda row: (
        by_default(row)
        and (str(row) == "Normal" or not row.broadcasts)
        and (row.parameters or row.name == "NumericalInverse")
    ),
)
def stacked_laws_through_scan_and_indexing(row):
    stack = jax.tree.map(lambda *x: jnp.stack(x), *laws(row))
    assert len(stack) == 4
    return lax.scan(lambda _, given: (None, by_law(row)(*given)), None, (stack, STREAMS))[1]


@case(quick=["Gamma"], applies=by_default)
def while_loop_cond_and_checkpoint(row):
    def step(carry):
        i, out = carry
        law = law_of(row, jnp.asarray(firsts(row))[i])
        law, rng = lax.cond(i < 9, lambda: (law, STREAMS[i]), lambda: (law, RNG.antithetic()))
        return i + 1, out.at[i].set(jax.checkpoint(by_law(row))(law, rng))

    start = 0, jnp.zeros_like(plain(row, jax.enable_x64.value))
    return lax.while_loop(lambda carry: carry[0] < 4, step, start)[1]


@case(quick=["Gamma", "Poisson", "AcceptReject"])
def shard_map(row):
    def local(first):
        return draw(row, first[0], RNG.stream(lax.axis_index("d")))[None]

    each = jax.shard_map(local, mesh=mesh(), in_specs=SHARDED, out_specs=SHARDED)
    return jax.jit(each)(sharded(firsts(row)))


@case(quick=["Gamma", "Categorical", "Binomial", "InverseTransform"])
def vmap_on_an_explicit_mesh_under_strict_promotion(row):
    def program(first, index):
        return jax.vmap(functools.partial(draw, row))(first, RNG.stream(index))

    given = sharded((firsts(row), np.arange(4)))
    with (
        jax.set_mesh(mesh()),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        compiled = jax.jit(program).lower(*given).compile()
        x = compiled(*given)
    assert jax.typeof(x).sharding.spec[0] == "d"
    assert not re.search(GATHERS, compiled.as_text())
    return x


@case(quick=["Gamma", "Histogram"])
def export_with_a_symbolic_batch_and_reload(row):
    def program(first, index):
        return jax.vmap(functools.partial(draw, row))(first, RNG.stream(index))

    size = jax.export.symbolic_shape("b")
    types = [jax.ShapeDtypeStruct(size, jnp.result_type(kind)) for kind in (float, int)]
    exported = jax.export.export(jax.jit(program), platforms=["cpu", "cuda", "tpu"])(*types)
    return jax.export.deserialize(exported.serialize()).call(firsts(row), np.arange(4))


def assert_agree(x, y):
    tolerance = 1e-10 if jax.enable_x64.value else 2e-5
    assert np.shape(x) == np.shape(y)
    np.testing.assert_allclose(x, y, tolerance, tolerance, equal_nan=False)


def rows(quick, applies=lambda row: True, *more):
    """With x64 off, which is the harder mode, since 64-bit values cannot cross a boundary."""
    return [
        pytest.param(
            row,
            *more,
            marks=[pytest.mark.xdist_group(str(row))]
            + [pytest.mark.slow] * (str(row) not in quick),
            id="-".join([str(row), *more]),
        )
        for row in ROWS
        if applies(row)
    ]


@pytest.mark.parametrize(
    ("row", "name"),
    [each for name, (_, *selection) in CASES.items() for each in rows(*selection, name)],
)
def test_values_are_the_plain_calls(row, name, x32):
    wanted = plain(row, False)
    assert_agree(CASES[name][0](row), wanted)


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    rows(
        ["Normal", "MultivariateNormal"],
        lambda row: row.parameters and str(row) in KINDS,
    ),
)
def test_a_batch_of_laws_is_its_members_sharded_or_symbolic(row, x32):
    """Element (i, j) of a draw from the batch is what member j gives at that position."""
    batch = laws(row)

    def program(law):
        values, rng = law.sample(RNG, 2, method=row.method)
        if not row.formulas:
            return values, rng.to_state()
        # Cauchy's mean is NaN, which no other result may be.
        moment = law.icdf(0.5) if row.name == "Cauchy" else law.mean()
        return values, rng.to_state(), law.log_prob(values), moment

    wanted = jax.jit(program)(batch)
    if row.positional:
        for j, member in enumerate(batch):
            alone = program(member)
            assert_agree(wanted[0][:, j], member.sample(RNG, (2, 4), method=row.method)[0][:, j])
            if row.formulas:
                assert_agree(wanted[3][j], alone[3])
    split = sharded(batch)
    with jax.set_mesh(mesh()):
        compiled = jax.jit(program).lower(split).compile()
        got = compiled(split)
    jax.tree.map(assert_agree, got, wanted)
    assert jax.typeof(got[0]).sharding.spec[1] == "d"
    assert not row.positional or not re.search(GATHERS, compiled.as_text())

    leaves, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, batch))
    types = jax.export.symbolic_args_specs(leaves, "b, ...")
    exported = jax.export.export(jax.jit(lambda x: program(jax.tree.unflatten(structure, x))))(
        types
    )
    jax.tree.map(assert_agree, exported.call(leaves), wanted)


@pytest.mark.parametrize(
    "row", rows(["Gamma", "InverseTransform"], lambda row: row.smooth and str(row) in KINDS)
)
def test_gradients_on_meshes_are_the_plain_ones(row, x32):
    def total(shift, first, rng):
        return row.project(draw(row, first + shift, rng)).sum()

    def mapped(shift, first, streams):
        return jax.vmap(total, (None, 0, 0))(shift, first, streams).sum()

    def manual(*given):
        specs = PartitionSpec(), SHARDED, SHARDED
        return jax.shard_map(
            lambda *x: lax.psum(mapped(*x), "d"), in_specs=specs, out_specs=specs[0]
        )(*given)

    slopes = jax.jit(jax.jacfwd(mapped, 1))(0.0, firsts(row), STREAMS)
    given = sharded((firsts(row), STREAMS))
    with jax.set_mesh(mesh()):
        for program in (mapped, manual):
            shared, each = jax.jit(jax.grad(program, (0, 1)))(0.0, *given)
            np.testing.assert_allclose(each, slopes, 1e-4, 1e-5)
            np.testing.assert_allclose(shared, np.sum(np.asarray(slopes)), 1e-4, 1e-4)


@pytest.mark.parametrize("row", rows(["Categorical", "InverseTransform"], by_default))
def test_keys_are_used_once_and_laws_print_and_pickle(row, x32):
    wanted = row.sample(jax.random.key(1), SIZE)[0]
    with jax.debug_key_reuse(True):
        assert_agree(jax.jit(lambda key: row.sample(key, SIZE)[0])(jax.random.key(1)), wanted)
    assert repr(jax.eval_shape(lambda: row.law)).startswith(type(row.law).__name__)
    if not row.local_function:
        assert_agree(by_law(row)(pickle.loads(pickle.dumps(row.law)), jax.random.key(1)), wanted)
