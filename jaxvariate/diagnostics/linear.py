"""Any of the linear generators, seen as its component recurrences."""

from ..generators.base import Generator
from ..generators.classic import Classic
from ..generators.lcg import LCG
from ..generators.mrg32k3a import MRG32k3a
from ..generators.mrg32k3a_arithmetic import MODULI, RECURRENCES
from ..generators.recurrence import Recurrence
from ..tracing.concrete import is_traced


def components(rng: Generator) -> list[tuple[Recurrence, list[int]]]:
    """Each recurrence with its state. An LCG's increment, which only shifts, is left out."""
    if not isinstance(rng, Classic | MRG32k3a) or is_traced(rng) or rng._batch_shape():
        raise TypeError(
            f"rng must be one concrete LCG, CombinedLCG, MRG or MRG32k3a, got {rng!r:.80}"
        )
    if isinstance(rng, LCG):
        return [(Recurrence((rng.a,), rng.m), rng._integers()[0][:1])]
    if isinstance(rng, Classic):
        return list(zip(rng._recurrences, rng._integers(), strict=True))
    state = list(rng.to_state())
    parts = zip(RECURRENCES, MODULI, (state[:3], state[3:]), strict=True)
    return [(Recurrence(tuple(a % m for a in weights), m), words) for weights, m, words in parts]
