"""How many repairers should a workshop have, and when should they start? Against the exact chain.

Each of 8 machines fails at a steady rate while it runs. The crew is called in when `threshold` are
down, and stays until all run again. The policies are integers, and share one compilation.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from scipy import linalg

import jaxvariate as jv

MACHINES, FAILURE, REPAIR, HOURS = 8, 0.05, 0.4, 200
# For each hour of a machine that is down, for each hour of a repairer, and for each call.
IDLE_COST, WAGE, CALL_COST = 10, 6, 60


def event(rng, state, t, crew, threshold):
    down, called = state["down"], state["called"]
    rates = jnp.array([FAILURE * (MACHINES - down), REPAIR * jnp.minimum(down, crew) * called])
    wait, rng = jv.Exponential(rate=rates.sum()).sample(rng)
    repaired, rng = jv.Categorical(rates).sample(rng)
    down += 1 - 2 * repaired
    stays = (down > 0) & (called | (down >= threshold))
    return (wait, {"down": down, "called": stays, "calls": state["calls"] + (stays & ~called)}), rng


def hourly_cost(rng, crew, threshold):
    start = {"down": 0, "called": False, "calls": 0}
    run, rng = jv.run_until(event, start, rng, HOURS, args=(crew, threshold))
    running = IDLE_COST * run.average["down"] + WAGE * crew * run.average["called"]
    return running + CALL_COST * run.state["calls"] / HOURS


def exact(crew, threshold):
    """The chain's generator has a last column for the cost, which its exponential adds up."""
    states = list(itertools.product(range(MACHINES + 1), (False, True)))
    rates = np.zeros((len(states) + 1,) * 2)
    for i, (down, called) in enumerate(states):
        rates[i, -1] = IDLE_COST * down + WAGE * crew * called
        moves = (
            (down + 1, FAILURE * (MACHINES - down)),
            (down - 1, REPAIR * min(down, crew) * called),
        )
        for later, rate in (move for move in moves if move[1]):
            stays = later > 0 and (called or later >= threshold)
            rates[i, states.index((later, stays))] += rate
            rates[i, i] -= rate
            rates[i, -1] += CALL_COST * rate * (stays and not called)
    return linalg.expm(HOURS * rates)[0, -1] / HOURS


rng = jv.MRG32k3a.from_seed(1)
policies = {"crew": [1, 2, 3], "threshold": [1, 2, 3, 4]}
result, rng = jv.experiment(hourly_cost, policies, rng, 20_000)
truths = [exact(**policy) for policy in result.conditions]
may_be_best = result.best(minimize=True)
for policy, cost, truth, best in zip(result.conditions, result, truths, may_be_best, strict=True):
    print(f"{policy}: {cost.mean:.2f} an hour, exactly {truth:.2f}", "(may be best)" * int(best))
    low, high = cost.interval(0.9999)
    assert low < truth < high
assert may_be_best[np.argmin(truths)]
