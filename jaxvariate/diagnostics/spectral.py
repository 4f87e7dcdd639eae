"""The spectral test: how far apart are the hyperplanes that hold a generator's tuples?"""

import math
from typing import NamedTuple

from ..generators.base import Generator
from ..generators.recurrence import Recurrence
from ..inputs.arguments import as_index
from .lattice import reduced, shortest_squared_length
from .linear import components

# Hermite's constant to the power of the dimension, known exactly up to 8.
_HERMITE_POWERS = {2: 4 / 3, 3: 2, 4: 4, 5: 8, 6: 64 / 3, 7: 64, 8: 256}


class SpectralResult(NamedTuple):
    """The outcome of `diagnostics.spectral_test`. Entry 0 of each tuple is for dimension 2.

    Args:
        nu_squared: Integers ν², where the hyperplanes that hold all tuples are 1 / ν apart.
        merit: ν over the most that any lattice of the same density could have.

    Example:
        >>> import numpy as np, jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> result = diagnostics.spectral_test(jv.LCG(65539, 0, 2**31, 1), 3)
        >>> print(np.round(result.merit, 2))
        [0.93 0.01]
    """

    nu_squared: tuple[int, ...]
    merit: tuple[float, ...]

    def __repr__(self) -> str:
        rows = enumerate(zip(self.nu_squared, self.merit, strict=True), 2)
        return "\n".join(
            ["dim    merit  nu^2", *(f"{t:3}  {merit:.5f}  {nu}" for t, (nu, merit) in rows)]
        )


def _equivalent(parts: list[Recurrence]) -> Recurrence:
    """One recurrence modulo the product, by the Chinese remainder theorem."""
    m = math.prod(part.m for part in parts)
    if math.lcm(*(part.m for part in parts)) != m:
        raise ValueError("the moduli share a factor, so no single generator is equivalent")
    units = [m // part.m * pow(m // part.m, -1, part.m) for part in parts]
    columns = zip(*(part.weights for part in parts), strict=True)
    return Recurrence(
        tuple(sum(map(math.prod, zip(c, units, strict=True))) % m for c in columns), m
    )


def spectral_test(rng: Generator, max_dim: int = 8) -> SpectralResult:
    """The exact lattice of all of a generator's tuples.

    A combined generator is tested through the single one that it approximates. The modulus is taken
    as given: a multiplicative LCG modulo 2^e visits only the lattice of 2^(e − 2).

    Args:
        rng: One concrete `LCG`, `CombinedLCG`, `MRG` or `MRG32k3a`.
        max_dim: The last dimension, from 2 to 8.

    Returns:
        A `diagnostics.SpectralResult`.

    Raises:
        TypeError: For another generator.
        ValueError: For combined moduli that share a factor.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> diagnostics.spectral_test(jv.LCG(137, 187, 256, 0), 4).nu_squared
        (274, 30, 14)
    """
    max_dim = as_index("max_dim", max_dim, 2, max(_HERMITE_POWERS))
    return figures_of(_equivalent([part for part, _ in components(rng)]), max_dim)


def figures_of(recurrence: Recurrence, max_dim: int) -> SpectralResult:
    m, order = recurrence.m, recurrence.order
    basis, squares, merits = [[m]], [], []
    for t in range(2, max_dim + 1):
        # The dual lattice gains the relation that gives the t-th value from the first ones.
        relation = [0] * (t - 1) + [m]
        if t > order:
            relation = [-int(c) for c in recurrence.power(t - 1)] + [0] * (t - 1 - order) + [1]
        basis = reduced([*([*row, 0] for row in basis), relation])
        squares.append(shortest_squared_length(basis))
        log_limit = (math.log(_HERMITE_POWERS[t]) / 2 + min(order, t) * math.log(m)) / t
        merits.append(math.exp(math.log(squares[-1]) / 2 - log_limit))
    return SpectralResult(tuple(squares), tuple(merits))
