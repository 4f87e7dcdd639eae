"""Mistakes in a model give a warning or an error that says where, and right models give none."""

import dataclasses
import functools
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxvariate as jv
from jaxvariate.studies.running.models import traced_model
from tests.samplers import ROWS

RNG = jv.MRG32k3a.from_seed(33)


def z(rng):
    return jv.Normal().sample(rng)[0]


def warnings_of(model, *args):
    return traced_model(model, RNG, args).warnings


def over(count, draw):
    return lax.scan(lambda total, i: (total + draw(i), None), 0.0, jnp.arange(count))[0]


def mapped(count, draw):
    return jax.vmap(draw)(jnp.arange(count)).sum()


def counted_up(count, draw):
    return lax.fori_loop(0, count, lambda i, total: total + draw(i), 0.0)


def in_python(count, draw):
    return sum(map(draw, range(count)))


def carried(rng, step):
    return lax.scan(lambda rng, _: step(rng)[::-1], rng, length=5)[1].sum()


def test_a_loop_that_never_moves_its_state_is_named():
    def model(rng):
        return lax.scan(lambda total, _: (total + z(rng), None), 0.0, length=10)[0] ** 2

    with pytest.warns(
        RuntimeWarning, match=r"scan loop at .*test_slips.py.*lax.scan.*carry"
    ) as seen:
        jv.replicate(model, RNG, 10)
    assert [x.filename for x in seen] == [__file__]


STUCK = {
    "fori_loop": lambda rng: counted_up(3, lambda i: z(rng)),
    "while_loop": lambda rng: lax.while_loop(lambda x: x < 3, lambda x: x + abs(z(rng)), 0.0),
    "carried unchanged": lambda rng: carried(rng, lambda rng: (z(rng), rng)),
    "one of two": lambda rng: carried(rng, lambda own: (z(rng.substream(1)), own.random()[1])),
    "a fixed fold": lambda rng: over(3, lambda i: z(rng.fold_in(7))),
    "in jit": lambda rng: over(3, lambda i: jax.jit(z)(rng)),
    "in cond": lambda rng: over(3, lambda i: lax.cond(i >= 0, lambda: z(rng), lambda: 0.0)),
    "the outer of two": lambda rng: over(2, lambda i: over(2, lambda j: z(rng.fold_in(j)))),
    "uniforms": lambda rng: over(3, lambda i: rng.random()[0]),
    "a key": lambda rng: (lambda key: over(3, lambda i: jv.random.normal(key)))(rng.key()[0]),
    "a process": lambda rng: over(2, lambda i: jv.PoissonProcess(2, 1).sample(rng)[0].count),
    "the next turn's": lambda rng: carried(
        rng, lambda rng: (z(rng) + z(later := rng.random()[1]), later)
    ),
}


@pytest.mark.parametrize("name", STUCK)
def test_other_loops_that_share_a_state(name):
    assert any("on several turns" in x for x in warnings_of(STUCK[name]))


@pytest.mark.parametrize("outer", [in_python, over, mapped, counted_up])
@pytest.mark.parametrize("inner", [in_python, over, mapped])
def test_substreams_that_add_up(outer, inner):
    def model(rng, stride):
        return (
            outer(2, lambda i: inner(2, lambda j: z(rng.substream(stride * i).substream(j)))) ** 2
        )

    (message,) = warnings_of(functools.partial(model, stride=1))
    assert "fold_in" in message and "substream(0).substream(1)" in message
    assert warnings_of(functools.partial(model, stride=2)) == []


def test_other_chains_to_one_state():
    for model in (
        lambda rng: z(rng) + z(rng.substream(0)),
        lambda rng: z(rng.substream(3)) + z(rng.substream(1).substream(2)),
        lambda rng: carried(
            rng, lambda rng: (z(rng.substream(1)) + z(rng.substream(2)), rng.substream(1))
        ),
        lambda rng: jax.vmap(lambda own: z(own) + z(own.substream(1)))(
            rng.substream(np.arange(50))
        ),
    ):
        assert any("substreams add up" in x for x in warnings_of(model))


FINE = {
    "twice on purpose": lambda rng: z(rng) * jv.Exponential().sample(rng, 3)[0].sum(),
    "one substream twice": lambda rng: z(rng.substream(1)) - z(rng.substream(1)),
    "carried": lambda rng: z(rng) + carried(rng, jv.Normal().sample),
    "twice in each turn": lambda rng: carried(rng, lambda rng: (z(rng) + z(rng), rng.random()[1])),
    "folded": lambda rng: over(3, lambda i: over(3, lambda j: z(rng.fold_in(i).fold_in(j)))),
    "a substream a turn": lambda rng: counted_up(5, lambda i: z(rng.substream(i))),
    "spawned": lambda rng: lax.map(z, rng.spawn(4)[0]),
    "a batch of substreams": lambda rng: lax.map(z, rng.substream(jnp.arange(9))),
    "common numbers": lambda rng: mapped(3, lambda i: i * z(rng)),
    "one turn": lambda rng: over(1, lambda i: z(rng)),
    "first turn only": lambda rng: over(3, lambda i: lax.cond(i == 0, lambda: z(rng), lambda: 0.0)),
    "other branches": lambda rng: lax.cond(
        z(rng.substream(5)) > 0, lambda: z(rng), lambda: z(rng.substream(0))
    ),
    "a derivative": lambda rng: jax.grad(lambda x: jax.checkpoint(lambda x: x * z(rng))(x) ** 2)(
        1.0
    ),
    "a study inside": lambda rng: jv.replicate(z, rng.fold_in(1), 40, batch_size=8)[0].mean,
    "a random parameter": lambda rng: jv.Poisson(z(rng)).sample(rng.substream(1))[0],
}


@pytest.mark.parametrize("name", FINE)
def test_right_models_get_no_warning(name):
    assert warnings_of(FINE[name]) == []


def warnings_from(model, *args):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        jv.replicate(model, RNG, 10, args=args)
    return [str(x.message) for x in seen]


def busy(rng, rate):
    return jv.Poisson(rate).sample(rng)[0] > 3


def test_a_mark_that_is_compared_away():
    jv.replicate(busy, RNG, 10, args=(1.0,))
    with pytest.warns(RuntimeWarning, match=r"test_slips.py.*rate must be .*got -1.0"):
        jv.replicate(busy, RNG, 10, args=(-1.0,))


@pytest.mark.parametrize(
    "model",
    [
        lambda rng, x: busy(rng, jnp.log(x[1] + 1.5)),
        lambda rng, x: over(3, lambda i: jax.jit(busy)(rng.fold_in(i), x[1])),
        lambda rng, x: lax.scan(lambda rng, x: (rng.random()[1], busy(rng, x)), rng, x)[1],
        lambda rng, x: jax.vmap(busy, (None, 0))(rng, x),
        lambda rng, x: lax.cond(z(rng) > 0, lambda: busy(rng, x[1]), lambda: False),
        lambda rng, x: z(rng.substream(x[1].astype(int))) > 0,
        lambda rng, x: jv.random.poisson(rng.key()[0], x[1]) > 3,
        lambda rng, x: jv.PoissonProcess(x[1], 1, max_events=20).sample(rng)[0].count > 3,
        lambda rng, x: jv.Categorical(x).sample(rng)[0] == 1,
        lambda rng, x: jv.Normal(0, x[1]).log_prob(z(rng)) > -1,
    ],
)
@pytest.mark.slow
@pytest.mark.always_in_ci
def test_bad_parameters_however_they_are_reached(model):
    assert warnings_from(model, np.array([1.0, 2.0, 3.0])) == []
    assert "must be" in warnings_from(model, np.array([1.0, -1.0, 3.0]))[0]


def test_a_branch_that_the_arguments_rule_out_is_not_checked():
    def guarded(rng, rate):
        return lax.cond(rate >= 0, lambda: busy(rng, rate), lambda: False)

    assert warnings_from(guarded, -1.0) == []


@pytest.mark.slow
@pytest.mark.parametrize("row", [x for x in ROWS if x.parameters and not x.method], ids=str)
def test_each_law_reports_a_bad_argument_and_no_good_one(row):
    def model(rng, first):
        return row.sample(rng, (), first)[0] > 0

    assert warnings_from(model, float(row.parameters[0])) == []
    assert warnings_from(model, np.nan) or row.local_function or "InverseTransform" in row.name


@pytest.mark.parametrize(
    ("model", "kind", "advice"),
    [
        (
            lambda rng, k: 1.0 if z(rng) > 0 else 0.0,
            jax.errors.TracerBoolConversionError,
            "jnp.where",
        ),
        (lambda rng, k: jv.Normal().sample(rng, k)[0], TypeError, "close over it.*experiment"),
        (lambda rng, k: z(rng) + jnp.zeros(k), TypeError, "close over it.*experiment"),
        (lambda rng, k: sum(z(rng) for _ in range(k)), TypeError, "close over it"),
        (lambda rng, k: math.exp(z(rng)), TypeError, "jax.numpy"),
        (lambda rng, k: np.exp(z(rng)), TypeError, "jax.numpy"),
    ],
)
def test_an_error_points_to_the_users_line(model, kind, advice):
    with pytest.raises(
        kind, match=rf"test_slips.py:{model.__code__.co_firstlineno} .*{advice}"
    ) as seen:
        jv.replicate(model, RNG, 10, args=(5,))
    assert "closure.py" not in str(seen.value)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    """Like an Equinox module, it has a function, a size and a switch among its leaves."""

    weight: float
    activation: object
    width: int
    noisy: bool


@pytest.mark.slow
def test_args_may_be_any_pytree():
    def by_dict(rng, layer):
        return layer["f"](layer["w"] * z(rng)) * {"double": 2}[layer["mode"]]

    def by_layer(rng, layer):
        x = jv.Normal().sample(rng, layer.width)[0] if layer.noisy else 0
        return 2 * layer.activation(layer.weight * x)[0]

    def by_closure(w):
        return jv.replicate(lambda rng: 2 * jnp.tanh(w * z(rng)), RNG, 50)[0].mean

    def of_layer(w):
        return jv.replicate(by_layer, RNG, 50, args=(Layer(w, jnp.tanh, 3, True),))[0].mean

    found = jv.replicate(by_dict, RNG, 50, args=({"w": 2.0, "f": jnp.tanh, "mode": "double"},))[0]
    assert [found.mean, of_layer(2.0)] == pytest.approx([by_closure(2.0)] * 2, rel=1e-12)
    assert len(traced_model(by_layer, RNG, (Layer(2.0, jnp.tanh, 3, True),)).arguments.arrays) == 1
