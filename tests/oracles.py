"""The generators again, in plain Python integers, straight from their definitions."""

import numpy as np

M1, M2 = 4294967087, 4294944443
_STEPS = (
    np.array([[0, 1, 0], [0, 0, 1], [-810728, 1403580, 0]], object),
    np.array([[0, 1, 0], [0, 0, 1], [-1370589, 0, 527612]], object),
)
LANE = 2**168


def mrg32k3a(state, n):
    """The next n outputs, and the state after them."""
    a, b, c, d, e, f = state
    outputs = []
    for _ in range(n):
        a, b, c = b, c, (1403580 * b - 810728 * a) % M1
        d, e, f = e, f, (527612 * f - 1370589 * d) % M2
        outputs.append((c - f) % M1 or M1)
    return outputs, (a, b, c, d, e, f)


def _power(matrix, n, m):
    result = np.eye(3, dtype=int).astype(object)
    for bit in bin(n)[2:]:
        result = result @ result % m
        if bit == "1":
            result = result @ matrix % m
    return result


def mrg32k3a_jump(state, n):
    halves = zip(_STEPS, (state[:3], state[3:]), (M1, M2), strict=True)
    return tuple(x for a, s, m in halves for x in _power(a, n, m) @ np.array(s, object) % m)


def mrg32k3a_giving(output):
    """A state whose next output is `output`, both in its sequence and in the first lane."""
    state = []
    for step, m, wanted in zip(_STEPS, (M1, M2), (output % M1, 0), strict=True):
        (a, b, c), (d, e, f) = _power(step, 1, m)[2], _power(step, LANE + 1, m)[2]
        inverse = pow(a * e - b * d, -1, m)
        u, v = wanted - c, wanted - f
        state += [(u * e - b * v) * inverse % m, (a * v - u * d) * inverse % m, 1]
    return tuple(state)


def lcg(a, c, m, x, n):
    return [x := (a * x + c) % m for _ in range(n)]


def combined_lcg(multipliers, moduli, seeds, n):
    parts = [lcg(a, 0, m, x, n) for a, m, x in zip(multipliers, moduli, seeds, strict=True)]
    m = moduli[0] - 1
    return [(sum(xs[::2]) - sum(xs[1::2])) % m or m for xs in zip(*parts, strict=True)]


def mrg(coefficients, m, state, n):
    values = list(state)
    for _ in range(n):
        values.append(sum(a * values[-1 - i] for i, a in enumerate(coefficients)) % m)
    return values[len(state) :]


def _splitmix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def child(state, data, domain):
    """The hash of docs/generators.md: domain 2 spawns, 4 folds, and 5 folds a negative number."""
    a, b, c = (state[i] << 32 | state[i + 3] for i in range(3))
    for extra_a, extra_b in ((0, 0), (data % 2**64, domain), (0, 0)):
        a = _splitmix(((a ^ extra_a) + c + 0x9E3779B97F4A7C15) % 2**64)
        b = _splitmix(((b ^ extra_b) + a) % 2**64)
        c = _splitmix((c + b) % 2**64)
    return (
        *((x >> 32) % (M1 - 1) + 1 for x in (a, b, c)),
        *(x % 2**32 % (M2 - 1) + 1 for x in (a, b, c)),
    )
