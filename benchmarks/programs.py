"""Time whole simulations beside jax.random and Numba: python benchmarks/programs.py [names].

Each is written once, over a `Draws` object, in float32 with all parameters traced. Each gives
independent results, whose means must agree between the libraries.
"""

import importlib.util
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from timing import compiled, machine, race, seconds, supported

import jaxvariate as jv


class Ours:
    """Draws in turn from one state."""

    def __init__(self, state):
        self.state = state

    @staticmethod
    def streams(count):
        return jv.MRG32k3a.from_seed(1).stream(np.arange(count))

    def _draw(self, law, shape=()):
        values, self.state = law.sample(self.state, shape)
        return values

    def normal(self, shape=()):
        return self._draw(jv.Normal(), shape)

    def uniform(self):
        return self._draw(jv.Uniform())

    def exponential(self, rate):
        return self._draw(jv.Exponential(rate=rate))

    def choice(self, weights, shape=()):
        return self._draw(jv.Categorical(weights), shape)

    def binomial(self, n, p):
        return self._draw(jv.Binomial(n, p))

    def poisson(self, rate):
        return self._draw(jv.Poisson(rate))

    def gamma(self, a, shape=()):
        return self._draw(jv.Gamma(a), shape)

    def beta(self, a, b, shape=()):
        return self._draw(jv.Beta(a, b), shape)


class Theirs:
    """The same from jax.random, splitting the key once for each draw."""

    random = jax.random

    def __init__(self, state):
        self.state = state

    @staticmethod
    def streams(count):
        return jax.random.split(jax.random.key(1), count)

    def _key(self):
        self.state, key = jax.random.split(self.state)
        return key

    def normal(self, shape=()):
        return self.random.normal(self._key(), shape)

    def uniform(self):
        return self.random.uniform(self._key())

    def exponential(self, rate):
        return self.random.exponential(self._key()) / rate

    def choice(self, weights, shape=()):
        return self.random.choice(self._key(), len(weights), shape, p=weights / weights.sum())

    def binomial(self, n, p):
        return self.random.binomial(self._key(), n.astype(p.dtype), p).astype(n.dtype)

    def poisson(self, rate):
        return self.random.poisson(self._key(), rate)

    def gamma(self, a, shape=()):
        return self.random.gamma(self._key(), a, shape + a.shape)

    def beta(self, a, b, shape=()):
        return self.random.beta(self._key(), a, b, shape + a.shape)


class Philox(Theirs):
    """jax.random on its fastest key."""

    @staticmethod
    def streams(count):
        return jax.random.split(jax.random.key(1, impl="philox4x32"), count)


class DropIn(Theirs):
    """The same program with the one import changed."""

    random = jv.random


def simulate(draws, step, start, steps):
    """The last state, and what each `step(draws, state)` gave beside its state."""

    def one(carry, _):
        own = type(draws)(carry[0])
        state, result = step(own, carry[1])
        return (own.state, state), result

    (_, state), results = lax.scan(one, (draws.state, start), length=steps)
    return state, results


def simulate_while(draws, go_on, step, start):
    """The state once `go_on(state)` fails. The draws go on from where the loop left them."""

    def one(carry):
        own = type(draws)(carry[0])
        state = step(own, carry[1])
        return own.state, state

    draws.state, state = lax.while_loop(lambda carry: go_on(carry[1]), one, (draws.state, start))
    return state


def reaction(rates, draws, state):
    changes = jnp.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
    time, (rna, protein) = state
    hazards = rates * jnp.array([1, rna, rna, protein])
    wait = draws.exponential(hazards.sum())
    return time + wait, state[1] + changes[draws.choice(hazards)]


def gillespie(draws, rates):
    start = 0.0, jnp.array([5.0, 20.0])
    return simulate(draws, lambda *x: (reaction(rates, *x), None), start, 200)[0][0]


def to_a_horizon(draws, rates):
    start = jnp.float32(0), jnp.array([5.0, 20.0])
    return simulate_while(draws, lambda x: x[0] < 3, partial(reaction, rates), start)[1][1]


def busy_period(draws, rates):
    """The customers served before an M/M/1 queue first empties. A few runs are very long."""

    def step(draws, state):
        return state[0] + draws.exponential(rates[1]) - draws.exponential(rates[0]), state[1] + 1

    return simulate_while(draws, lambda x: x[0] > 0, step, step(draws, (0.0, jnp.float32(0))))[1]


def first_passage(draws, limit):
    """The steps until a walk turns negative. Their tail falls as a square root, up to the limit."""

    def step(draws, state):
        return state[0] + draws.normal(), state[1] + 1

    start = jnp.float32(0), jnp.float32(0)
    return simulate_while(draws, lambda x: (x[0] >= 0) & (x[1] < limit), step, start)[1]


def weekly_orders(draws, theta):
    """An open loop inside a scan: the demand that a stock meets in each of 52 weeks."""

    def order(draws, state):
        return state[0] + draws.exponential(theta[0]), state[1] - draws.exponential(1.0)

    def week(draws, met):
        start = draws.exponential(theta[0]), theta[1]
        left = simulate_while(draws, lambda x: (x[0] < 1) & (x[1] > 0), order, start)[1]
        return met + theta[1] - jnp.maximum(left, 0), None

    return simulate(draws, week, jnp.float32(0), 52)[0]


def branching(draws, rate):
    """An open loop inside another: the members of a family, each of whom has a Poisson brood."""

    def birth(draws, state):
        return state[0] + draws.exponential(rate), state[1] + 1

    def member(draws, state):
        start = draws.exponential(rate), state[0] - 1
        return simulate_while(draws, lambda x: x[0] < 1, birth, start)[1], state[1] + 1

    return simulate_while(draws, lambda x: x[0] > 0, member, (jnp.int32(1), jnp.float32(0)))[1]


def particle_filter(draws, spreads):
    def step(draws, x):
        x = 0.5 * x + spreads[0] * draws.normal(x.shape)
        weights = jnp.exp(-0.5 * ((x - 1) / spreads[1]) ** 2)
        return x[draws.choice(weights, x.shape)], jnp.log(weights.mean())

    # Once it has settled, the steps' likelihoods are close to independent.
    return simulate(draws, step, jnp.zeros(10_000), 50)[1][10:]


def epidemic(draws, rates):
    def step(draws, state):
        well, ill = state
        infected = draws.binomial(well, -jnp.expm1(-rates[0] * ill / 10_000))
        return (well - infected, ill + infected - draws.binomial(ill, rates[1])), None

    return simulate(draws, step, (jnp.int32(9990), jnp.int32(10)), 60)[0][0]


def square_root_diffusion(draws, theta):
    def step(draws, x):
        return theta[2] * draws.gamma(theta[0] + draws.poisson(theta[1] * x)), None

    return simulate(draws, step, jnp.float32(1), 50)[0]


def random_walk(draws, scale):
    def step(draws, x):
        return x + scale * draws.normal((8,)), None

    return (simulate(draws, step, jnp.zeros(8), 200)[0] ** 2).sum()


def langevin(draws, step_size, size=100, steps=5000):
    """Unadjusted, on a standard normal target."""

    def step(draws, x):
        return x - step_size * x + jnp.sqrt(2 * step_size) * draws.normal((size,)), None

    return simulate(draws, step, jnp.zeros(size), steps)[0] ** 2


def langevin_large(draws, step_size):
    return langevin(draws, step_size, 10_000, 200)


def metropolis(draws, scale):
    """A random walk on a standard normal target in ten dimensions."""

    def step(draws, x):
        y = x + scale * draws.normal((10,))
        x = jnp.where(jnp.log(draws.uniform()) < (x @ x - y @ y) / 2, y, x)
        return x, x @ x

    # The means of long stretches are close to independent.
    return simulate(draws, step, jnp.zeros(10), 20_000)[1].reshape(40, -1).mean(1)


def mm1_queue(draws, rates):
    def step(draws, wait):
        change = draws.exponential(rates[1]) - draws.exponential(rates[0])
        return jnp.maximum(wait + change, 0), None

    return simulate(draws, step, jnp.float32(0), 200)[0]


def gamma_queue(draws, theta):
    """Waits by Lindley's recursion, with gamma service times."""

    def step(draws, wait):
        gap = draws.exponential(theta[0])
        return jnp.maximum(wait + theta[2] * draws.gamma(theta[1]) - gap, 0), None

    return simulate(draws, step, jnp.float32(0), 200)[0]


def variational_step(draws, theta):
    """The gradient of an expected log joint density, in 3000 variational parameters."""

    def objective(theta):
        rate, share = draws.gamma(theta[0], (32,)), draws.beta(theta[1], theta[2], (32,))
        return (3 * jnp.log(rate * share) - rate * share + jnp.log1p(-share)).mean(0).sum()

    return jax.grad(objective)(theta[:, None] * jnp.ones(1000)).sum(0)


# The parameters, and the number of streams if it is mapped.
PROGRAMS = {
    gillespie: ([10, 1, 4, 0.5], 2048),
    particle_filter: ([1, 1], None),
    epidemic: ([0.3, 0.1], 2048),
    square_root_diffusion: ([2, 18, 0.05], 2048),
    random_walk: (0.1, 1024),
    langevin: (0.1, None),
    langevin_large: (0.1, None),
    metropolis: (0.75, None),
    mm1_queue: ([0.7, 1], 2048),
    gamma_queue: ([0.7, 2, 0.5], 2048),
    to_a_horizon: ([10, 1, 4, 0.5], 2048),
    busy_period: ([0.9, 1], 2048),
    first_passage: (10_000, 2048),
    weekly_orders: ([5, 8], 2048),
    branching: (0.9, 2048),
    variational_step: ([2.5, 2, 4], None),
}


def function_of(program, library, streams=None):
    """The function and its arguments. `streams` replaces a mapped program's own number."""
    parameters, count = PROGRAMS[program]
    count = count and (streams or count)
    states = library.streams(count) if count else library.streams(1)[0]

    def run(state, parameters):
        return program(library(state), parameters)

    return jax.vmap(run, (0, None)) if count else run, states, np.float32(parameters)


def calls_of(program, libraries, streams=None):
    return supported(
        {name: compiled(*function_of(program, each, streams)) for name, each in libraries.items()}
    )


def by_numba(program):
    """The call under its name, if Numba is installed and the program is written for it."""
    if not importlib.util.find_spec("numba"):
        return {}
    function = getattr(importlib.import_module("numba_programs"), program.__name__, None)
    parameters, count = PROGRAMS[program]
    return (
        {"Numba": lambda: function(np.array(parameters, float, ndmin=1), count)} if function else {}
    )


def compile_time(program, library):
    """Seconds to trace and compile with no cache, as the lesser of two tries."""

    def once():
        jax.clear_caches()
        call = compiled(*function_of(program, library))
        return seconds(call) - seconds(call)

    return min(once(), once())


def disagreement(first, second):
    """How many standard errors apart two means are."""
    x, y = np.asarray(first, float), np.asarray(second, float)
    return abs(x.mean() - y.mean()) / np.sqrt(x.var() / x.size + y.var() / y.size)


if __name__ == "__main__":
    named = {program.__name__: program for program in PROGRAMS}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"no program is called {unknown.pop()}; choose from {', '.join(named)}")
    print(machine())
    print("Speeds and compile times are over those of jax.random on its default key.")
    columns = "default ms", "Philox", "Numba", "laws", "drop-in", "compile s", "laws", "drop-in"
    print(" " * 22, *(f"{x:>10}" for x in columns))
    libraries = {"default": Theirs, "Philox": Philox, "laws": Ours, "drop-in": DropIn}
    for name in sys.argv[1:] or named:
        calls = calls_of(named[name], libraries) | by_numba(named[name])
        times = {label: timing.median for label, timing in race(calls, 0.5).items()}
        for label, call in calls.items():
            if not (errors := disagreement(call(), calls["default"]())) < 4.5:
                sys.exit(f"{name}: {label} differs by {errors:.1f} standard errors")
        peer, *own = (compile_time(named[name], library) for library in (Theirs, Ours, DropIn))
        speeds = [times["default"] / times.get(label, np.nan) for label in columns[1:5]]
        cells = times["default"] * 1e3, *speeds, peer, *(x / peer for x in own)
        print(f"{name:22}", *(f"{x:10.2f}".replace("nan", "   ") for x in cells), flush=True)
