"""A portfolio's 99.9% loss, the mean loss beyond it, and the chance of ruin, under a t copula."""

import numpy as np
from scipy import stats

import jaxvariate as jv

ASSETS, CORRELATION, DF, LEVEL = 4, 0.4, 5, 0.999
correlation = CORRELATION + (1 - CORRELATION) * np.eye(ASSETS)
# Each position's daily loss, in percent. Any univariate laws would do.
losses = jv.StudentT(DF, 0, np.ones(ASSETS))


def portfolio_loss(rng, joint):
    return joint.sample(rng)[0].mean()


def risk(joint):
    estimate, _ = jv.replicate(
        portfolio_loss, jv.MRG32k3a.from_seed(1), 10**6, args=(joint,), quantiles=True
    )
    return estimate.quantile(LEVEL), estimate.tail_mean(LEVEL)


# These marginals make the joint law a multivariate t, so the answer can be checked.
exact = stats.t(DF, 0, np.sqrt(correlation.mean()))
truths = exact.ppf(LEVEL), exact.expect(lb=exact.ppf(LEVEL), conditional=True)
with_t, with_gaussian = (
    risk(jv.StudentTCopula(DF, correlation, losses)),
    risk(jv.GaussianCopula(correlation, losses)),
)

print(f"{'':20}{'t copula':>10}{'exact':>10}{'Gaussian copula':>17}")
for name, *row in zip(
    ("value at risk", "expected shortfall"), with_t, truths, with_gaussian, strict=True
):
    print(f"{name:20}{row[0]:10.3f}{row[1]:10.3f}{row[2]:17.3f}")

# No plain study would see this loss even once.
joint = jv.StudentTCopula(DF, correlation, losses)
ruin, _ = jv.rare_event(portfolio_loss, jv.MRG32k3a.from_seed(1), 60, particles=1024, args=(joint,))
error = ruin.stderr / ruin.mean
print(f"{'a loss over 60%':20}{ruin.mean:10.2e}{exact.sf(60):10.2e}   ± {error:.0%}")
