"""The Erlang law."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import jax.numpy as jnp

from ...core.arguments import on_host, require
from ...core.types import Array, ArrayLike, DType
from ...engine.kernel import Accumulation, Kernel
from ...engine.rules import Rule, non_negative, whole
from ..base import Method
from .exponential import scale_from
from .gamma_family import GammaFamily, scaled_gamma
from .marsaglia_tsang import GREATEST_CONCENTRATION

_MAX_TERMS = 10**6


_SUM_OF_EXPONENTIALS = Accumulation(
    lambda law, total, steps, source: total - source(0).log_p(),
    lambda law, total, steps: (steps < law.k) & (law.k <= _MAX_TERMS),
)


class Erlang(GammaFamily):
    """The sum of k exponentials, each of the given `rate` or `scale`.

    It has the methods of `Gamma`, and "convolution", which adds up to a million terms.
    """

    _children = ("k", "scale")
    _methods: ClassVar[Mapping[str, Method]] = {
        **GammaFamily._methods,
        "convolution": Kernel(
            lambda law, x: scaled_gamma(law, jnp.where(law.k <= _MAX_TERMS, x, jnp.nan)),
            _SUM_OF_EXPONENTIALS,
            precise=True,
        ),
    }
    k: Array
    scale: Array
    _concentration = property(lambda self: self.k)
    _scale = property(lambda self: self.scale)

    def __init__(self, k: ArrayLike, *, rate: ArrayLike = None, scale: ArrayLike = None) -> None:
        self._init(k=k, scale=scale_from(rate, scale))

    def _rules(self) -> Iterator[Rule]:
        yield whole("k", self.k, 1, GREATEST_CONCENTRATION)
        yield non_negative("scale", self.scale)

    def _check_request(self, dtype: DType, method: str) -> None:
        if method == "convolution":
            k = on_host(self.k)
            require("k", k, k <= _MAX_TERMS, f"at most {_MAX_TERMS} for 'convolution'")
