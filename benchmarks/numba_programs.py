"""Some of `programs.py` for Numba: one stream on each turn of a parallel loop, in float64."""

import numba
import numpy as np
from numpy import random


def on_all_cores(program):
    """From the parameters and a number of streams, to each stream's result."""
    one = numba.njit(program)

    @numba.njit(parallel=True)
    def streams(parameters, count):
        results = np.empty(count)
        for i in numba.prange(count):
            results[i] = one(parameters)
        return results

    return streams


@numba.njit(inline="always")
def reaction(rates, time, rna, protein):
    made = rates[0]
    lost = made + rates[1] * rna
    read = lost + rates[2] * rna
    total = read + rates[3] * protein
    time += random.standard_exponential() / total
    place = random.random() * total
    if place < made:
        rna += 1
    elif place < lost:
        rna -= 1
    elif place < read:
        protein += 1
    else:
        protein -= 1
    return time, rna, protein


@on_all_cores
def gillespie(rates):
    time, rna, protein = 0.0, 5.0, 20.0
    for _ in range(200):
        time, rna, protein = reaction(rates, time, rna, protein)
    return time


@on_all_cores
def to_a_horizon(rates):
    time, rna, protein = 0.0, 5.0, 20.0
    while time < 3:
        time, rna, protein = reaction(rates, time, rna, protein)
    return protein


@on_all_cores
def busy_period(rates):
    work, served = 0.0, 0
    while work > 0 or not served:
        work += random.standard_exponential() / rates[1] - random.standard_exponential() / rates[0]
        served += 1
    return served


@on_all_cores
def first_passage(limit):
    x, steps = 0.0, 0
    while x >= 0 and steps < limit[0]:
        x, steps = x + random.standard_normal(), steps + 1
    return steps


@on_all_cores
def weekly_orders(theta):
    met = 0.0
    for _ in range(52):
        time, left = random.standard_exponential() / theta[0], theta[1]
        while time < 1 and left > 0:
            time += random.standard_exponential() / theta[0]
            left -= random.standard_exponential()
        met += theta[1] - max(left, 0.0)
    return met


@on_all_cores
def branching(rate):
    waiting, members = 1, 0
    while waiting:
        time, waiting, members = random.standard_exponential() / rate[0], waiting - 1, members + 1
        while time < 1:
            time, waiting = time + random.standard_exponential() / rate[0], waiting + 1
    return members


@on_all_cores
def epidemic(rates):
    well, ill = 9990, 10
    for _ in range(60):
        infected = random.binomial(well, -np.expm1(-rates[0] * ill / 10_000))
        well, ill = well - infected, ill + infected - random.binomial(ill, rates[1])
    return well


@on_all_cores
def square_root_diffusion(theta):
    x = 1.0
    for _ in range(50):
        x = theta[2] * random.standard_gamma(theta[0] + random.poisson(theta[1] * x))
    return x


@on_all_cores
def random_walk(scale):
    x = np.zeros(8)
    for _ in range(200):
        for k in range(8):
            x[k] += scale[0] * random.standard_normal()
    return (x * x).sum()


@on_all_cores
def mm1_queue(rates):
    wait = 0.0
    for _ in range(200):
        change = random.standard_exponential() / rates[1] - random.standard_exponential() / rates[0]
        wait = max(wait + change, 0.0)
    return wait


@on_all_cores
def gamma_queue(theta):
    wait = 0.0
    for _ in range(200):
        gap = random.standard_exponential() / theta[0]
        wait = max(wait + theta[2] * random.standard_gamma(theta[1]) - gap, 0.0)
    return wait
