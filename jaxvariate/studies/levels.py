"""An experiment's model, traced as seldom as its factors' levels allow."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from ..generators.mrg32k3a import MRG32k3a
from ..inputs.args import as_argument
from ..tracing.extension.features import equations
from ..tracing.extension.lines import line_of_equation
from ..tracing.types import Array
from .checks.integers import may_overflow
from .conditions import Condition, is_float, program_of
from .running.models import Model, Traced, traced_model
from .running.study import Options


class Tracings:
    """Floats are always traced. An integer is, if the model then does just what it would have."""

    def __init__(self, model: Model, rng: MRG32k3a, args: Sequence[Any], options: Options) -> None:
        self._model, self._rng, self._args, self._options = model, rng, args, options
        self._known: dict[Any, Traced | None] = {}

    def under(self, condition: Condition) -> Traced:
        """It depends on no other condition, so that a checkpoint may gain some."""
        integers = sorted(
            name for name, x in condition.items() if type(x) is int and abs(x) < 2**31
        )
        if traced := self._with(condition, integers):
            return traced
        able = [name for name in integers if self._with(condition, [name])]
        return self._with(condition, able) or self._with(condition, [])  # type: ignore[return-value]

    def _with(self, condition: Condition, integers: list[str]) -> Traced | None:
        """The model with these integers traced, or None if it needs one of them fixed."""
        names = sorted(name for name, level in condition.items() if is_float(level)) + integers
        arrays = [jnp.asarray(as_argument(condition[name], jnp.asarray)) for name in names]
        if (key := program_of(condition, names)) not in self._known:
            trace = self._checked if integers else self._traced
            self._known[key] = trace(condition, names, arrays)
        if (traced := self._known[key]) is None:
            return None
        jaxpr, constants = traced.replication.trace.jaxpr, len(traced.replication.constants)
        levels = [condition[name] for name in integers] + [None] * (len(jaxpr.invars) - constants)
        if integers and may_overflow(jaxpr, levels):
            return None
        # A checkpoint knows integer levels by the condition's label alone.
        traced = traced.with_last(arrays)
        kept = traced.arguments.arrays[: len(traced.arguments.arrays) - len(integers)]
        return traced._replace(arguments=traced.arguments._replace(arrays=kept))

    def _traced(self, condition: Condition, names: list[str], arrays: list[Array]) -> Traced:
        count, options = len(self._args), self._options

        def with_levels(rng: MRG32k3a, *given: Any) -> Any:
            levels = dict(zip(names, given[count:], strict=True))
            return self._model(rng, *given[:count], **condition | levels)

        given = (*self._args, *arrays)
        return traced_model(
            with_levels, self._rng, given, options.antithetic, self._model, options.mesh
        )

    def _checked(
        self, condition: Condition, names: list[str], arrays: list[Array]
    ) -> Traced | None:
        fixed = self._with(condition, [])
        assert fixed is not None
        try:
            traced = self._traced(condition, names, arrays)
        except Exception:  # With the integers fixed it has just run, so they are the cause.
            return None
        # It may have asked whether a level is an int, and gone another way.
        same = _lines(fixed) <= _lines(traced)
        same &= fixed.replication.result_types() == traced.replication.result_types()
        return traced._replace(warnings=fixed.warnings) if same else None


def _lines(traced: Traced) -> set[str]:
    return set(map(line_of_equation, equations(traced.replication.trace.jaxpr)))
