"""The shortest vector of an integer lattice, in exact arithmetic."""

from fractions import Fraction

Basis = list[list[int]]


def _orthogonalised(basis: Basis) -> tuple[list[list[Fraction]], list[Fraction]]:
    """Gram and Schmidt's coefficients, and the squared lengths of their vectors."""
    mu: list[list[Fraction]] = []
    lengths: list[Fraction] = []
    for i, row in enumerate(basis):
        mu.append([])
        for j in range(i + 1):
            product = Fraction(sum(a * b for a, b in zip(row, basis[j], strict=True)))
            product -= sum(mu[i][k] * mu[j][k] * lengths[k] for k in range(j))
            if j < i:
                mu[i].append(product / lengths[j])
        lengths.append(product)
    return mu, lengths


def reduced(basis: Basis) -> Basis:
    """A basis of short vectors, by the algorithm of Lenstra, Lenstra and Lovász (1982)."""
    basis, k = list(basis), 1
    while k < len(basis):
        mu, lengths = _orthogonalised(basis[: k + 1])
        for j in reversed(range(k)):
            if times := round(mu[k][j]):
                basis[k] = [a - times * b for a, b in zip(basis[k], basis[j], strict=True)]
                for i, coefficient in enumerate([*mu[j], Fraction(1)]):
                    mu[k][i] -= times * coefficient
        if lengths[k] >= (Fraction(3, 4) - mu[k][k - 1] ** 2) * lengths[k - 1]:
            k += 1
        else:
            basis[k - 1], basis[k], k = basis[k], basis[k - 1], max(k - 1, 1)
    return basis


def shortest_squared_length(basis: Basis) -> int:
    """The squared length of a reduced basis's shortest vector, found by enumeration."""
    mu, lengths = _orthogonalised(basis)
    best, chosen = lengths[0], [0] * len(basis)

    def search(level: int, so_far: Fraction) -> None:
        nonlocal best
        if level < 0:
            best = so_far or best
            return
        centre = -sum((mu[i][level] * chosen[i] for i in range(level + 1, len(basis))), Fraction())
        for step, x in ((1, round(centre)), (-1, round(centre) - 1)):
            while (total := so_far + (x - centre) ** 2 * lengths[level]) < best:
                chosen[level] = x
                search(level - 1, total)
                x += step

    search(len(basis) - 1, Fraction())
    return int(best)
