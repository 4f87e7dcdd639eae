"""From a seed to the six words of an MRG32k3a state. These maps never change."""

from collections.abc import Sequence

import numpy as np

from ..tracing.types import Numeric
from .mrg32k3a_arithmetic import M1, M2

_GOLDEN = 0x9E3779B97F4A7C15


def _mix(x: Numeric) -> Numeric:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014), a bijection of uint64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@np.errstate(over="ignore")
def mixed(x: Numeric) -> Numeric:
    """MurmurHash3's finaliser (Appleby, 2011), a bijection of uint32 that keeps 0."""
    x = (x ^ x >> np.uint32(16)) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> np.uint32(13)) * np.uint32(0xC2B2AE35)
    return x ^ x >> np.uint32(16)


def _remainder(x: Numeric, m: int) -> Numeric:
    """x mod m as uint32, for m just under 2^32. Unlike a division, this vectorises."""
    shift, gap = np.uint64(32), np.uint64(2**32 - m)
    for _ in range(2):
        x = x - (x >> shift) * np.uint64(m)
    return (x + ((x + gap) >> shift) * gap).astype(np.uint32)


def hashed_bits(seed: Numeric, counters: Numeric) -> Numeric:
    """SplitMix64's outputs at the given uint64 positions."""
    return _mix(_mix(seed) + (counters + np.uint64(1)) * np.uint64(_GOLDEN))


def hashed_words(limbs: Sequence[Numeric], domain: int) -> tuple[Numeric, ...]:
    """Six non-zero words from uint64 limbs. `domain` keeps seeds and keys apart."""
    with np.errstate(over="ignore"):
        digest: Numeric = np.uint64(domain)
        for limb in limbs:
            digest = _mix(_mix(digest + np.uint64(_GOLDEN)) ^ limb)
        return tuple(
            _remainder(_mix(digest + np.uint64(k * _GOLDEN % 2**64)), m - 1) + np.uint32(1)
            for k, m in enumerate([M1] * 3 + [M2] * 3, 1)
        )


def child_words(words: Sequence[Numeric], data: Numeric, domain: Numeric) -> tuple[Numeric, ...]:
    """Six non-zero words from a state and a uint64, by a permutation of 192 bits."""
    a, b, c = (words[i].astype(np.uint64) << np.uint64(32) | words[i + 3] for i in range(3))
    for turn in range(3):
        if turn == 1:
            a, b = a ^ data, b ^ domain
        a = _mix(a + c + np.uint64(_GOLDEN))
        b = _mix(b + a)
        c = _mix(c + b)
    halves = [(x >> np.uint64(shift)).astype(np.uint32) for shift in (32, 0) for x in (a, b, c)]
    return tuple(
        x % np.uint32(m - 1) + np.uint32(1)
        for x, m in zip(halves, [M1] * 3 + [M2] * 3, strict=True)
    )


def r_words(seed: int) -> list[int]:
    """The state that R's `set.seed(seed, "L'Ecuyer-CMRG")` gives."""
    words: list[int] = []
    x, steps = seed % 2**32, 0
    while len(words) < 6:
        x, steps = (69069 * x + 1) % 2**32, steps + 1
        if steps > 50 and x < M2:
            words.append(x)
    return words
