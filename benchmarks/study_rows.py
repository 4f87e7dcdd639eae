"""The studies that are timed on a card, each as a user would write it."""

import ast
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import programs
from jax import lax

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(1)


def three_draws(rng, scale):
    """The length of a project with two tasks side by side, and one after them."""
    first, rng = jv.Triangular(1, 2, 5).sample(rng)
    second, rng = jv.Exponential(scale=scale).sample(rng)
    return jnp.maximum(first, second) + jv.Normal(3, 0.5).sample(rng)[0]


def asian_option(rng, market):
    rate, volatility, spot = market

    def day(carry, _):
        price, total, rng = carry
        z, rng = jv.Normal().sample(rng)
        price *= jnp.exp((rate - volatility**2 / 2) / 250 + volatility * z / 250**0.5)
        return (price, total + price, rng), None

    return jnp.maximum(lax.scan(day, (spot, 0 * spot, rng), length=250)[0][1] / 250 - 100, 0)


def staffing_day():
    """The example's model, without the study that the example goes on to run."""
    path = Path(__file__).parents[1] / "examples" / "staffing.py"
    tree, names = ast.parse(path.read_text()), {}
    tree.body[1 + max(i for i, x in enumerate(tree.body) if isinstance(x, ast.FunctionDef)) :] = []
    exec(compile(tree, path, "exec"), names)
    return lambda rng, calls: names["day"](rng, 7, calls)["cost"]


class Study(NamedTuple):
    model: Any
    parameters: Any
    # The log2 of its size, over that of the simulations.
    larger: int = 0
    # The same for `programs.Theirs` and by_hand.cu, if it is written for them.
    program: Any = None
    slopes: bool = False

    def size(self, streams):
        return max(int(streams * 2.0**self.larger), 2)

    def _finished(self, mean, source):
        function = jax.grad(mean, 1) if self.slopes else mean
        return function, source, np.float32(self.parameters)

    def by_replicate(self, n):
        """A function for `jit`, and its arguments."""

        def mean(rng, parameters):
            return jv.replicate(self.model, rng, n, args=(parameters,))[0].mean

        return self._finished(mean, RNG)

    def by_map_streams(self, n, method=None):
        def mean(streams, parameters):
            return jv.map_streams(self.model, streams, args=(parameters,), method=method).mean()

        return self._finished(mean, RNG.stream(np.arange(n)))


def _of(program):
    """A card gets eight times as many runs of uneven length, so that a thread has several."""
    parameters, name = programs.PROGRAMS[program][0], program.__name__
    by_hand = f"float {name}(" in Path(__file__).with_name("by_hand.cu").read_text()
    larger = 3 * (name in ("to_a_horizon", "busy_period"))
    return Study(
        lambda rng, x: program(programs.Ours(rng), x),
        parameters,
        larger,
        program if by_hand else None,
    )


SIMULATIONS = {x.__name__: _of(x) for x, (_, mapped) in programs.PROGRAMS.items() if mapped}
STUDIES = SIMULATIONS | {
    "asian_option": Study(asian_option, [0.05, 0.2, 100]),
    "asian_option, three slopes": Study(asian_option, [0.05, 0.2, 100], slopes=True),
    "three_draws": Study(three_draws, 2, 4),
    "staffing_day": Study(staffing_day(), 60, -4),
}
