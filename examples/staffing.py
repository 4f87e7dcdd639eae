"""How many agents should a call centre have? Give a file name to save the plot."""

import math
import sys

import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxvariate as jv

TALK = 4.0  # Mean minutes.
WAGE, COST_OF_WAITING = 20.0, 30.0  # For an hour of an agent's time, and of a caller's.
# The share of the mean rate of calls in each hour.
PROFILE = np.array([0.6, 1.0, 1.4, 1.3, 0.9, 1.1, 1.0, 0.7])


def waits(arrivals, talks, agents):
    """First come, first served, by whichever agent is free the soonest."""

    def answer(free, call):
        arrival, talk = call
        start = jnp.maximum(arrival, free.min())
        return jnp.where(jnp.arange(agents) == free.argmin(), start + talk, free), start - arrival

    return lax.scan(answer, jnp.zeros(agents), (arrivals, talks))[1]


def day(rng, agents, calls_an_hour):
    rate = jv.PiecewiseRate(60 * np.arange(9), calls_an_hour / 60 * PROFILE)
    calls, _ = jv.NonhomogeneousPoissonProcess(rate, 480, max_events=900).sample(rng.substream(1))
    talks, _ = jv.Exponential(scale=TALK).sample(rng.substream(2), 900)
    real = jnp.arange(900) < calls.count
    minutes = jnp.where(real, waits(jnp.where(real, calls.times, 480), talks, agents), 0).sum()
    cost = 8 * WAGE * agents + COST_OF_WAITING * minutes / 60
    return {"cost": cost, "minutes": minutes, "calls": calls.count}


rng = jv.MRG32k3a.from_seed(1)
grid = {"calls_an_hour": [60.0, 80.0], "agents": [5, 6, 7, 8, 9]}
result, rng = jv.experiment(day, grid, rng, 1000, keep=True)

print("calls an hour  agents   cost a day   minutes a caller waits")
mean_waits = result.apply(lambda mean: mean["minutes"] / mean["calls"])
for start in (0, 5):
    cheapest = result["cost"][start : start + 5].best(minimize=True)
    for i, chosen in enumerate(cheapest, start):
        cost, wait = result[i]["cost"], mean_waits[i]
        print(
            "{calls_an_hour:13.0f} {agents:7}".format(**result.conditions[i]),
            f"{cost.mean:7.0f} ± {cost.half_width():3.0f}",
            f"{wait.mean:7.2f} ± {wait.half_width():.2f}",
            "  may be the cheapest" * bool(chosen),
        )

# A check of the queue: with calls at a steady 1 a minute, Erlang's formula gives the mean wait.
gaps, rng = jv.Exponential().sample(rng, 100_000)
talks, rng = jv.Exponential(scale=TALK).sample(rng, 100_000)
steady = jv.batch_means(waits(gaps.cumsum(), talks, 6))
busy = TALK**6 / math.factorial(6) / (1 - TALK / 6)
erlang = busy / (busy + sum(TALK**k / math.factorial(k) for k in range(6))) * TALK / (6 - TALK)
print(f"steady wait {steady.mean:.3f} ± {steady.half_width():.3f} and by Erlang {erlang:.3f}")

ax = jv.diagnostics.plot_estimates(result["cost"], "agents")
ax.set(ylabel="cost a day", ylim=(900, 2500))
ax.figure.savefig(path := sys.argv[1] if sys.argv[1:] else "staffing.png")
print("The plot is in", path)
