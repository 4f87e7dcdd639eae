"""What the Poisson, binomial and negative binomial laws share."""

import dataclasses
import math
from functools import partial
from typing import Any, ClassVar

from ...engine.sampling.draw import draw
from ...engine.sampling.elements import run
from ...engine.sampling.method import Method, Methods
from ...extend import INVERSION, Array, Discrete, Probability
from ...generators.base import Generator
from ...generators.threads import may_launch
from ...tables import count_in_float32, count_inversion
from ...tables.count_inversion import Countable
from ...tables.count_table import LEAST_DRAWS, draw_by_table, table_size
from ...tracing.concrete import is_traced, namespace, on_host
from ...tracing.extension.x64 import in_x64
from ...tracing.types import DType, Shape, in_float64
from ..bases.discrete import REACH

# A table takes a dozen launches, and saves a few dozen instructions a value.
_TABLE_ON_A_CARD = 2**23


def _if_narrow(function: Any, law: "Counting") -> Any:
    narrow = all(x.itemsize <= 4 for x in law._arrays() if x.dtype.kind == "f")
    return function if narrow and law._light_tailed else None


_EACH_ALONE = dataclasses.replace(
    INVERSION,
    in_float32=partial(_if_narrow, count_in_float32.quantile),
    at_a_glance=partial(_if_narrow, count_in_float32.at_a_glance),
)


def _suits_table(law: "Counting", shape: Shape) -> bool:
    return math.prod(shape) >= LEAST_DRAWS and not law.batch_shape


def _invert(
    law: "Counting", rng: Generator, shape: Shape, dtype: DType, covered: bool = False
) -> tuple[Array, Any]:
    if not _suits_table(law, shape) or not rng._has_lanes:
        return draw(_EACH_ALONE, law, rng, shape, dtype)

    def drawn(law: Counting, rng: Generator) -> tuple[Array, Generator]:
        is_quick = dtype.itemsize <= 4 and _EACH_ALONE.at_a_glance(law)
        if is_quick and may_launch(rng) and math.prod(shape) < _TABLE_ON_A_CARD:
            return run(_EACH_ALONE, law, rng, shape, dtype)
        return draw_by_table(law, rng, shape, dtype, covered)

    return in_x64(drawn, law, rng)


def _if_covered(law: "Counting", shape: Shape) -> Method | None:
    if is_traced(law) or not _suits_table(law, shape):
        return None
    least, most = in_float64(on_host(law))._reach()
    return _COVERED if most - least + 2 < table_size(math.prod(shape)) else None


# For concrete parameters that are known to fit in the table.
_COVERED = Method(INVERSION, partial(_invert, covered=True))


class Counting(Discrete, Countable):
    _iterative = True
    _methods: ClassVar[Methods] = {
        "inversion": Method(INVERSION, _invert, specialised=_if_covered, follows_recipe=True)
    }

    def _quantile(self, u: Probability) -> Array:
        return count_inversion.quantile(self, u)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return self._tails(x)[:2]

    def _mean(self) -> Array:
        return self._shape().mean

    def _variance(self) -> Array:
        return self._shape().variance


def bernstein_reach(mean: Array, variance: Array, jump: Array) -> tuple[Array, Array]:
    """Bounds that a sum passes with probability below exp(-REACH)."""
    spread = (2 * REACH * variance) ** 0.5
    least = mean - spread - REACH * 2 / 3
    return namespace(least).maximum(least, 0), mean + spread + REACH * jump
