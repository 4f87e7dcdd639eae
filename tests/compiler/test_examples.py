"""The models of the examples and the benchmark, in a kernel."""

import ast
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvariate as jv
from tests.compiler.host import agree, as_a_card

pytestmark = [pytest.mark.slow, pytest.mark.always_in_ci, pytest.mark.usefixtures("x32")]
EXAMPLES = Path(__file__).parents[2] / "examples"
STREAMS = jv.MRG32k3a.from_seed(40).stream(np.arange(64))


def names_in(example):
    """What an example defines before it makes its generator, and its functions after that."""
    path = EXAMPLES / f"{example}.py"
    tree, scope = ast.parse(path.read_text()), {}
    texts = list(map(ast.unparse, tree.body))
    starts = ("parser", "from_seed", "risk(")
    end = next(
        i
        for i, node in enumerate(tree.body)
        if not isinstance(node, ast.FunctionDef) and any(x in texts[i] for x in starts)
    )
    tree.body[end:] = [node for node in tree.body[end:] if isinstance(node, ast.FunctionDef)]
    exec(compile(tree, path, "exec"), scope)
    return scope


def claims(names):
    names["law"] = names["payment"](0.3, jv.LogNormal(8.5, 1.2))
    return names["year"]


def call_centre(names):
    def day(rng):
        calls, rng = names["process"].sample(rng)
        return calls, calls.compound_sum(calls.marks(rng, jv.Gamma(2, scale=2))[0])

    return day


def portfolio(names):
    joint = jv.StudentTCopula(names["DF"], names["correlation"], names["losses"])
    return partial(names["portfolio_loss"], joint=joint)


def asian(names):
    # A payoff is a price less the strike, and is rounded as they are.
    return lambda rng: [names["STRIKE"] + names["payoff"](rng, x) for x in (None, "bridge")]


def multilevel(names):
    # A correction is a difference of two prices, and is rounded as they are.
    return lambda rng: [100 + names["correction"](rng, level) for level in (0, 6)]


def share_beyond_four(names):
    names["EACH"] = 10**4  # Its million is for XLA.
    return names["share_beyond_four"]


MODELS = {
    "asian_option": asian,
    "call_centre": call_centre,
    "claims": claims,
    "fit_epidemic": lambda x: partial(x["outbreak"], log_rates=jnp.log(x["TRUE_RATES"])),
    "machine_repair": lambda x: partial(x["hourly_cost"], crew=2, threshold=2),
    "reinsurance": lambda x: partial(x["year"], claims=25.0),
    "mm1_queue": lambda x: partial(x["mean_wait"], 1.0),
    "multilevel_option": multilevel,
    "portfolio_tail_risk": portfolio,
    "several_processes": lambda x: x["largest_of_ten"],
    "staffing": lambda x: partial(x["day"], agents=7, calls_an_hour=80.0),
    "ten_billion_draws": share_beyond_four,
}


@pytest.mark.parametrize("example", MODELS)
def test_an_examples_model(example, monkeypatch):
    monkeypatch.setattr("sys.argv", [example])
    model = MODELS[example](names_in(example))
    wanted = jax.jit(jax.vmap(model))(STREAMS)
    with as_a_card():
        agree(jv.map_streams(model, STREAMS, method="one_kernel"), wanted, 1e-4)


def test_every_example_of_a_study_is_among_them():
    calls = ("jv.replicate(", "jv.experiment(", "jv.compare(", "jv.expectation(", "jv.rare_event(")
    studies = {x.stem for x in EXAMPLES.glob("*.py") if any(y in x.read_text() for y in calls)}
    assert studies and studies <= set(MODELS)
