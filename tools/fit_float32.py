"""Fit the polynomials and the ratio in jaxvariate/numerics/float32, against mpmath.

For each it prints the largest error, then the coefficients, lowest power first.
"""

import mpmath as mp
import numpy as np
from fit_normal_hazard import fit_ratio
from numpy.polynomial import Chebyshev, Polynomial

mp.mp.dps = 40


def fit_polynomial(name, function, degree, domain):
    exact = np.vectorize(lambda x: float(function(mp.mpf(x))))
    powers = Chebyshev.interpolate(exact, degree, domain).convert(kind=Polynomial)
    x = np.linspace(*domain, 402)[1:-1]
    print(name, abs(powers(x) - exact(x)).max(), [float(f"{c:.9g}") for c in powers.coef])


def stirling_error(w):
    """Over w, at 1 / w."""
    return (mp.loggamma(1 / w) + (1 / w - 0.5) * mp.log(w) + 1 / w - mp.log(2 * mp.pi) / 2) / w


def digamma_lack(w):
    """log b - digamma(b), over w, at b = 1 / w."""
    return (-mp.log(w) - mp.digamma(1 / w)) / w


def concentration(v):
    return 3 * (1 + v) / (1 - v)


def log_bessel(v):
    kappa = concentration(v)
    return mp.log(2 * mp.pi * mp.besseli(0, kappa) * mp.sqrt(kappa + 1)) - kappa


def circular_variance(v):
    kappa = concentration(v)
    return (1 - mp.besseli(1, kappa) / mp.besseli(0, kappa)) * (kappa + 1)


if __name__ == "__main__":
    fit_polynomial("Stirling's error", stirling_error, 6, (0, 1))
    fit_polynomial("digamma", digamma_lack, 7, (0, 1))
    fit_polynomial("log Bessel", log_bessel, 18, (-1, 1))
    fit_polynomial("circular variance", circular_variance, 21, (-1, 1))
    z = np.concatenate([np.linspace(0, 8, 600), np.geomspace(8, 1e6, 400)])
    excess = np.array([float(mp.npdf(x) / mp.ncdf(-x) - x) for x in map(mp.mpf, z)])
    print("the normal hazard's excess", *fit_ratio(z, excess, excess, 4))
