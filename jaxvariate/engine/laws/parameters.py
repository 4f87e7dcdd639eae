"""The declared parameters of a law or a process: their shapes, their rules and their tables."""

import functools
import itertools
import operator
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays.batches import Batched
from ...tracing.concrete import fetched
from ...tracing.pytree import Pytree
from ...tracing.types import Array, DType, Numeric, Shape
from ..rules import Rule, non_negative
from .declarations import (
    Declaration,
    Parameter,
    Setting,
    declarations_of,
    parameter,
    setting,
    table,
    weights_of_parts,
)

Axes = Mapping[str, int | None]


@dataclass_transform(
    eq_default=False, field_specifiers=(parameter, setting, table, weights_of_parts)
)
class Parameters(Batched):
    """Parameters that broadcast over the elements of a draw."""

    # These, `_children` and `_static` follow from the declarations.
    _declared: ClassVar[dict[str, Declaration]] = {}
    _parameters: ClassVar[dict[str, Parameter]] = {}
    _tables: ClassVar[tuple[str, ...]] = ()
    # Which of the forms in `forms.py` this instance is, and whether it ignores its upper limits.
    _is_working = False
    _is_unlimited = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        declared = declarations_of(cls)
        if declared == cls._declared:
            return
        parameters = {name: x for name, x in declared.items() if isinstance(x, Parameter)}
        arrays = {name: x for name, x in declared.items() if not isinstance(x, Setting)}
        derived = {
            "_declared": declared,
            "_parameters": parameters,
            "_children": tuple(name for name, x in parameters.items() if not x.in_place_of),
            "_static": tuple(name for name in declared if name not in arrays),
            "_tables": tuple(name for name in arrays if name not in parameters),
            "_axes": {name: x.ndim for name, x in arrays.items() if x.ndim != 0},
            "_integers": tuple(name for name, x in parameters.items() if x.integer),
        }
        for name in derived.keys() - vars(cls).keys():
            setattr(cls, name, derived[name])

    @property
    def _axes(self) -> Axes:
        """The declared `ndim` of each child or table that is not one number for each element."""
        return {}

    @property
    def _integers(self) -> tuple[str, ...]:
        """The children that keep an integer dtype."""
        return ()

    @property
    def _serves_one_member(self) -> bool:
        """Whether its code takes no batch axes, so that a batch must be mapped."""
        return False

    @property
    def _underflows(self) -> bool:
        """Whether its draws may crowd so near 0 that many are subnormal."""
        return False

    @property
    def _iterative(self) -> bool:
        """Whether its formulas loop, and so keep many temporaries the size of their arguments."""
        return False

    def _rules(self) -> Iterator[Rule]:
        """Conditions that join several parameters, each with one flag for each member."""
        yield from ()

    def _canonical(self) -> Self:
        """The law with its parameters as they are to be kept: sorted, say, or normalised."""
        return self

    @abstractmethod
    def _working(self) -> Any:
        """The working form."""

    # Batches.

    @property
    def batch_shape(self) -> Shape:
        """The shape that the parameters broadcast to."""
        shapes = [shape for shape in self._child_shapes().values() if shape]
        return shapes[0] if len(shapes) == 1 else jnp.broadcast_shapes(*shapes) if shapes else ()

    def _batch_shape(self) -> Shape:
        return self.batch_shape

    def _child_shapes(self) -> dict[str, Shape]:
        shapes = {}
        for name, child in self._stored().items():
            axes = self._axes.get(name, 0)
            if isinstance(child, Parameters) and axes is not None:
                shapes[name] = child.batch_shape
            elif child is not None and axes is not None:
                shape = child.shape if hasattr(child, "shape") else np.shape(child)
                shapes[name] = shape[: max(len(shape) - axes, 0)]
        return shapes

    @property
    def _needs_mapping(self) -> bool:
        """Whether it holds a batch that only mapping can serve."""
        return (self._serves_one_member and bool(self.batch_shape)) or any(
            x._needs_mapping for name, x in self._nested().items() if name not in self._axes
        )

    # Children.

    def _stored(self) -> dict[str, Any]:
        fields = vars(self)
        return {name: fields[name] for name in self._children}

    def _nested(self) -> dict[str, Any]:
        return {name: x for name, x in self._stored().items() if isinstance(x, Parameters)}

    def _map_nested(self, change: Callable[[Any], "Parameters"]) -> Self:
        return self._replace(**{name: change(x) for name, x in self._nested().items()})

    def _traces(self) -> tuple[Any, ...]:
        held = (x for x in self._stored().values() if isinstance(x, Pytree))
        return tuple(trace for x in held for trace in x._traces())

    def _fetched(self) -> Self:
        """The law with its concrete arrays on the host, where sums stay concrete under `jit`."""
        arrays = {name: x for name, x in self._stored().items() if isinstance(x, jax.Array)}
        return self._replace(**fetched(arrays)) if arrays else self

    def _with_tables(self) -> Self:
        """The law with every table built, those of nested laws included."""
        return self._map_nested(lambda x: x if x._needs_mapping else x._with_tables())

    def _with_tables_if_concrete(self) -> Self:
        return self

    # Rules.

    def _all_rules(self) -> Iterator[Rule]:
        own = (
            check(name, value)._replace(ndim=self._axes.get(name) or 0)
            for name, value in self._stored().items()
            if (check := self._parameters[name].rule) and value is not None
        )
        for rule in itertools.chain(own, self._rules()):
            if self._is_unlimited:
                rule = non_negative(rule.name, rule.value)._replace(ndim=rule.ndim)
            yield rule

    def _check(self) -> None:
        """Raise for any rule that concrete parameters break."""
        try:
            self.batch_shape  # noqa: B018
        except (ValueError, TypeError):
            raise ValueError(
                f"the parameters' shapes do not broadcast: {self._child_shapes()}"
            ) from None

        with np.errstate(all="ignore"):
            for rule in self._fetched()._all_rules():
                rule.enforce()

    def _valid(self) -> Numeric:
        """Which members keep every rule."""
        return functools.reduce(operator.and_, (rule.kept for rule in self._all_rules()), np.True_)

    def _nearest_valid(self) -> Self:
        """The law with each parameter that breaks a rule moved to the nearest that keeps it."""
        law = self._map_nested(lambda x: x._nearest_valid())
        for place in range(len(list(self._all_rules()))):
            rule = list(law._all_rules())[place]  # It may read what an earlier one has moved.
            if rule.nearest and rule.name in self._children:
                nearest = rule.nearest().astype(rule.value.dtype)
                law = law._replace(**{rule.name: jnp.where(rule.ok, rule.value, nearest)})
        return law

    # The arrays with one number for each element, which the engine rearranges freely.

    def _per_element(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in self._children + self._tables
            if name not in self._axes
        }

    def _arrays(self) -> list[Array]:
        """The per-element arrays, those of nested parameters included."""
        arrays: list[Array] = []
        for child in self._per_element().values():
            arrays += child._arrays() if isinstance(child, Parameters) else [child]
        return arrays

    def _map(self, change: Callable[[Array], Array | None]) -> Self:
        return self._replace(
            **{
                name: child._map(change) if isinstance(child, Parameters) else change(child)
                for name, child in self._per_element().items()
            }
        )

    def _with_arrays(self, arrays: Iterable[Array]) -> Self:
        """The law with others in the places of its `_arrays`."""
        given = iter(arrays)
        return self._map(lambda _: next(given))

    def _cast(self, dtype: DType) -> Self:
        return self._map(lambda x: x.astype(dtype) if x is not None and x.dtype.kind == "f" else x)
