"""Cycle lengths, by number theory."""

import math
from collections import Counter

from ..generators.base import Generator
from ..generators.lcg import LCG
from ..generators.recurrence import Recurrence
from ..numerics.number_theory import affine_cycle, factorise, is_prime, least_period
from .linear import components

# Beyond this, Pollard's method could take minutes.
_FACTORABLE = 2**80


def cycle_length(rng: Generator) -> int:
    """The length of the cycle that a generator's state is in, or runs into.

    Args:
        rng: One concrete `LCG`, `CombinedLCG`, `MRG` or `MRG32k3a`.

    Returns:
        A Python integer.

    Raises:
        ValueError: For an MRG without a prime modulus and an irreducible polynomial, or whose m^k −
            1 cannot be factorised.
        TypeError: For another generator.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> diagnostics.cycle_length(jv.LCG(13, 0, 64, 1))
        16
    """
    parts = components(rng)
    if isinstance(rng, LCG):
        return affine_cycle(rng.a, rng.c, rng.m, parts[0][1][0])
    return math.lcm(*(_cycle(recurrence, state) for recurrence, state in parts))


def _cycle(recurrence: Recurrence, state: list[int]) -> int:
    m, order = recurrence.m, recurrence.order
    if order == 1:
        return affine_cycle(recurrence.weights[0], 0, m, state[0])

    def returns_after(n: int) -> bool:
        return all(recurrence.power(n + i) @ state % m == x for i, x in enumerate(state))

    if not is_prime(m) or not returns_after(m**order - 1):
        raise ValueError("an MRG's cycle needs a prime modulus and an irreducible polynomial")
    # m^k - 1 is the product of one cyclotomic number for each divisor of k.
    parts: dict[int, int] = {}
    for d in (d for d in range(1, order + 1) if order % d == 0):
        parts[d] = (m**d - 1) // math.prod(part for e, part in parts.items() if d % e == 0)
    if max(parts.values()) > _FACTORABLE:
        raise ValueError(f"m^{order} - 1 is too large to factorise; the cycle divides it")
    return least_period(sum(map(factorise, parts.values()), Counter()), returns_after)


def explain_period(rng: LCG) -> str:
    """An LCG's cycle, and which of the conditions for the longest one it meets.

    Args:
        rng: One concrete `LCG`.

    Returns:
        Some lines of text.

    Raises:
        TypeError: For another generator.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> print(diagnostics.explain_period(jv.LCG(17, 43, 100, 27)))
        The cycle is 4. The longest possible is 100, when:
          yes  c shares no factor with m
          yes  2, a prime factor of m, divides a - 1
          no   5, a prime factor of m, divides a - 1
          yes  4 divides a - 1, as it divides m
    """
    if not isinstance(rng, LCG):
        raise TypeError(f"rng must be an LCG, got {rng!r:.80}")
    a, c, m, seed = rng.a, rng.c, rng.m, components(rng)[0][1][0]
    primes = sorted(factorise(m))
    if c:  # Hull and Dobell (1962).
        longest = m
        conditions = {"c shares no factor with m": math.gcd(c, m) == 1}
        conditions |= {f"{p}, a prime factor of m, divides a - 1": a % p == 1 for p in primes}
        if m % 4 == 0:
            conditions["4 divides a - 1, as it divides m"] = a % 4 == 1
    else:  # Carmichael's function is the greatest order of any multiplier.
        orders = [
            p ** (e - 1) * (p - 1) // (2 if p == 2 and e > 2 else 1)
            for p, e in factorise(m).items()
        ]
        longest = math.lcm(*orders)
        conditions = {
            "the seed shares no factor with m": math.gcd(seed, m) == 1,
            f"a has order {longest} modulo m": math.gcd(a, m) == 1
            and affine_cycle(a, 0, m, 1) == longest,
        }
    lines = [
        f"  {'yes' if holds else 'no '}  {condition}" for condition, holds in conditions.items()
    ]
    return "\n".join(
        [f"The cycle is {cycle_length(rng)}. The longest possible is {longest}, when:", *lines]
    )
