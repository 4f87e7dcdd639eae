"""`quasi` and `rare_event`: python benchmarks/fewer_runs.py [quasi] [rare] [coverage]."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import special, stats
from timing import machine, race, seconds

import jaxvariate as jv

RNG, POINTS, SCRAMBLINGS = jv.MRG32k3a.from_seed(1), 2**14, 200


def project(rng):
    tasks, _ = jv.Exponential().sample(rng, 3)
    return tasks[:2].max() + tasks[2]


def project_by_hand(u):
    tasks = -np.log1p(-u)
    return tasks[:, :2].max(1) + tasks[:, 2]


DRIFT, SPREAD = (0.05 - 0.2**2 / 2) / 16, 0.2 / 4


def asian_option(rng):
    def step(carry, _):
        move, rng = jv.Normal(DRIFT, SPREAD).sample(carry[1])
        return (carry[0] + move, rng), jnp.exp(carry[0] + move)

    return 100 * jnp.maximum(lax.scan(step, (0.0, rng), length=16)[1].mean() - 1, 0)


def asian_option_by_hand(u):
    return 100 * np.maximum(np.exp((DRIFT + SPREAD * special.ndtri(u)).cumsum(1)).mean(1) - 1, 0)


def gammas(rng):
    x, _ = jv.Gamma(jnp.array([0.7, 2.0, 5.0])).sample(rng)
    return jnp.sqrt(x[0] + x[1]) * jnp.log1p(x[2])


def queue(rng):
    def customer(carry, _):
        gap, rng = jv.Exponential(rate=0.7).sample(carry[1])
        service, rng = jv.Exponential().sample(rng)
        return (jnp.maximum(carry[0] + service - gap, 0), rng), carry[0]

    return lax.scan(customer, (0.0, rng), length=50)[1].mean()


def three_substreams(rng):
    first, second, third = (jv.Exponential().sample(rng.substream(k))[0] for k in (1, 2, 3))
    return jnp.maximum(first, second) + third


def open_loop(rng):
    """How many waits fit in a time of 5."""

    def step(carry):
        wait, rng = jv.Exponential().sample(carry[2])
        return carry[0] + wait, carry[1] + 1, rng

    return lax.while_loop(lambda carry: carry[0] < 5, step, (0.0, 0, rng))[1]


def rough(rng):
    """Nothing but interactions, in 300 dimensions."""
    z, _ = jv.Normal().sample(rng, 300)
    return jnp.sign(z[1:] * z[:-1]).sum() + jnp.sign(z[:150] * z[150:]).sum()


BY_HAND = {project: (3, project_by_hand), asian_option: (16, asian_option_by_hand)}


def variance_of(model, n):
    return jv.replicate(model, RNG, n)[0].stderr ** 2 * n


def first_call(model, n):
    jax.clear_caches()
    return seconds(lambda: jv.replicate(model, RNG, n)[0].mean)


def quasi():
    print(f"{'':18}{'variance falls by':^30}{'over a plain run':^20}")
    print(f"{'':18}", *(f"{x:>9}" for x in ("Sobol", "Latin", "SciPy", "time", "compile")))
    for model in (project, asian_option, gammas, queue, three_substreams, open_loop, rough):
        plain, sobol = variance_of(model, 2**18) / POINTS, jv.quasi(model, POINTS)
        latin, by_hand = jv.quasi(model, POINTS, method="latin"), np.nan
        if model in BY_HAND:
            dimension, function = BY_HAND[model]
            sets = (stats.qmc.Sobol(dimension, seed=k).random(POINTS) for k in range(SCRAMBLINGS))
            by_hand = np.var([function(u).mean() for u in sets], ddof=1)
        gains = [
            plain / x for x in (*(variance_of(m, SCRAMBLINGS) for m in (sobol, latin)), by_hand)
        ]
        jobs = {sobol: 64, model: 64 * POINTS}
        own, peer = race(
            {m: lambda m=m, n=n: jv.replicate(m, RNG, n)[0].mean for m, n in jobs.items()}
        ).values()
        compiling = (first_call(sobol, 64) - own.median) / (
            first_call(model, 64 * POINTS) - peer.median
        )
        cells = (
            f"{x:9.1f}".replace("nan", "   ") for x in (*gains, own.median / peer.median, compiling)
        )
        print(f"{model.__name__:18}", *cells, flush=True)


def normals_in_a_scan(rng):
    return lax.scan(lambda rng, _: jv.Normal().sample(rng)[::-1], rng, length=25)[1].sum()


def largest_size(rng):
    return abs(jv.Normal().sample(rng, 5)[0]).max()


def sum_of_gammas(rng):
    return jv.Gamma(2.0).sample(rng, 10)[0].sum()


def sum_of_counts(rng):
    return jv.Poisson(2.0).sample(rng, 10)[0].sum()


def from_a_substream(rng):
    return jv.Exponential().sample(rng.substream(3))[0]


class Largest:
    """The law of `largest_size`."""

    def sf(self, x):
        return -np.expm1(5 * np.log1p(-2 * stats.norm.sf(x)))

    def isf(self, p):
        return stats.norm.isf(p / 10)


TRUTHS = {
    normals_in_a_scan: stats.norm(0, 5),
    largest_size: Largest(),
    sum_of_gammas: stats.gamma(20),
    sum_of_counts: stats.poisson(20),
    from_a_substream: stats.expon(),
}


def rare():
    print(f"{'':18}    truth   found/truth  relative error  seconds")
    for model, law in TRUTHS.items():
        for p in (1e-6, 1e-9):
            start = time.perf_counter()
            estimate, truth = jv.rare_event(model, RNG, law.isf(p))[0], law.sf(law.isf(p))
            figures = f"{estimate.mean / truth:12.3f}{estimate.stderr / estimate.mean:14.1%}"
            print(
                f"{model.__name__:18}{truth:9.1e}{figures}{time.perf_counter() - start:11.1f}",
                flush=True,
            )


def coverage(repeats=200):
    """Of 95% intervals. `rare_event` has an eighth of its usual particles, which is harder."""

    def share(truth, study):
        ends = np.array(
            [study(jv.MRG32k3a.from_seed(seed))[0].interval() for seed in range(repeats)]
        )
        return f"{np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])):.1%}"

    for model, truth in ((project, 2.5), (open_loop, 6)):
        for method in ("sobol", "latin"):
            spread = jv.quasi(model, 1024, method=method)
            print(
                model.__name__,
                method,
                share(truth, lambda rng, m=spread: jv.replicate(m, rng, 16)),
                flush=True,
            )
    for model, law in TRUTHS.items():
        level = law.isf(1e-6)
        print(
            model.__name__,
            share(
                law.sf(level), lambda rng, m=model, x=level: jv.rare_event(m, rng, x, particles=512)
            ),
            flush=True,
        )


if __name__ == "__main__":
    print(machine())
    for name in sys.argv[1:] or ("quasi", "rare"):
        {"quasi": quasi, "rare": rare, "coverage": coverage}[name]()
