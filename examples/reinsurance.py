"""A year's claims with a reinsurance layer, checked against the exact law by an FFT.

The reinsurer pays the part of each claim between 2 and 10, and at most 40 in a year.
"""

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxvariate as jv

CLAIMS, SPREAD = 25, 1.0
RETENTION, TOP, YEARLY_LIMIT = 2, 10, 40


def year(rng, claims):
    in_layer = jv.Censored(jv.LogNormal(0, SPREAD), RETENTION, TOP)
    ceded = jv.Transformed(in_layer, lambda x: x - RETENTION)
    total, rng = jv.Compound(jv.Poisson(claims), ceded).sample(rng)
    return {"paid": jnp.minimum(total, YEARLY_LIMIT), "exhausted": total > YEARLY_LIMIT}


def exact(claims, step=0.002, size=2**17):
    """The yearly total on a grid, from the transform of one claim's masses."""
    grid = step * np.arange(size)
    edges = RETENTION + grid + step / 2
    masses = np.diff(np.where(edges < TOP, stats.lognorm.cdf(edges, SPREAD), 1), prepend=0)
    totals = np.fft.irfft(np.exp(claims * (np.fft.rfft(masses) - 1)))
    beyond = np.clip((grid - YEARLY_LIMIT) / step + 0.5, 0, 1)
    return {"paid": totals @ np.minimum(grid, YEARLY_LIMIT), "exhausted": totals @ beyond}


rng = jv.MRG32k3a.from_seed(1)
estimate, rng = jv.replicate(year, rng, 1_000_000, args=(float(CLAIMS),))
for name, truth in exact(CLAIMS).items():
    print(f"{name:10} {estimate.mean[name]:.5f}, and by the FFT {truth:.5f}")
    low, high = estimate[name].interval(0.999)
    assert low < truth < high
