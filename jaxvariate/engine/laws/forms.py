"""The two forms of a law or a process: the one that users hold, and the one that we compute with.

JAX may stack, slice or update the leaves of any pytree. So the *public* form's leaves are the
parameters alone, each with the whole batch shape, and whatever is done to them gives the law of
those leaves. Computing with that form would repeat work: a shared parameter would be converted once
for each member, and tables built on every call. So the *working* form keeps the parameters as small
as they were given, checked and canonical, with its tables as further leaves.

Both are instances of the law's own class. `_working()` leads from the first to the second.
"""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar, cast

import jax
import numpy as np

from ...arrays.batches import spread
from ...inputs.labels import Labelled, labelled, refuse_misaligned
from ...inputs.parameters import as_exact, as_real, as_whole, with_axes
from ...tracing.concrete import is_traced, on_device, refuse_narrowing
from ...tracing.extension.scope import standard_promotion
from ...tracing.pytree import Pytree
from ...tracing.types import default_float, x64_enabled
from .declarations import Parameter, Setting, declarations_of, signature_of
from .parameters import Parameters

# The arguments that some constructors keep under another name, which says how many axes they have.
_KEPT_AS = {
    **dict.fromkeys(["cov", "correlation", "shape_matrix", "scale_matrix"], "factor"),
    **dict.fromkeys(["weights", "counts"], "probs"),
    "mean": "loc",
    "rate": "scale",
}
_UNLABELLED = (int, float, np.ndarray, np.generic, jax.Array, str, type(None))


class TwoForms(Parameters):
    """Parameters with a constructor, a public form and a working form."""

    # Those of the constructor's arguments, which later arguments must not disagree with.
    _labels = cast(tuple[Labelled, ...], ())

    def __init_subclass__(cls) -> None:
        if _lacks_constructor(cls):
            cls.__init__ = _constructor_for(cls)  # type: ignore[method-assign]
        if "__init__" in vars(cls):
            cls.__init__ = _checking_labels(cls.__init__)  # type: ignore[method-assign]
        super().__init_subclass__()

    def _init(self, **arguments: Any) -> None:
        """Convert and store the arguments, then check everything. A constructor's last step."""
        self._set(**{name: self._converted(name, x) for name, x in arguments.items()})
        stand_ins = {x.in_place_of: n for n, x in self._parameters.items() if n in vars(self)}
        self._set(_children=tuple(stand_ins.get(name, name) for name in self._children))
        working = self._checked()
        if is_traced(working):  # The canonical form turns a bad row of weights into NaN.
            self._set(_as_given=self._stored())
        self._adopt(working._canonical()._with_tables_if_concrete()._rounded())

    def _converted(self, name: str, value: Any) -> Any:
        declared = self._declared.get(name)
        if isinstance(declared, Setting):
            return declared.check(name, value) if declared.check else value
        if not isinstance(declared, Parameter):
            return as_real(name, value)
        if value is None is declared.default or (isinstance(value, Pytree) and not declared.rule):
            return value
        array = (as_whole if declared.integer else as_real)(name, value)
        return with_axes(name, array, declared.ndim) if declared.ndim else array

    def _adopt(self, working: Self) -> None:
        """Keep the working form, and show its canonical parameters."""
        self._set(**{name: getattr(working, name) for name in self._static})
        self._set(**{name: _read_only(x) for name, x in working._stored().items()} | self._nested())
        self._set(_prepared=(x64_enabled(), working))
        if shape := working.batch_shape:
            shapes, children = self._child_shapes(), self._stored()
            ranks = [
                jax.tree.map(lambda _, name=name: len(shapes.get(name, shape)), child)
                for name, child in children.items()
            ]
            leaves, structure = jax.tree.flatten(list(children.values()))
            leaves = spread(leaves, jax.tree.leaves(ranks), shape)
            self._set(_broadcast=jax.tree.unflatten(structure, leaves))

    def _labels_of(self, name: str, value: Any) -> Iterator[Labelled]:
        """The labels on one of the constructor's arguments."""
        kept_as = name if name in self._parameters else _KEPT_AS.get(name, name)
        if kept_as in ("components", "marginals") and isinstance(value, Parameters):
            return (x.as_parts() for x in labelled(name, value))
        declared = self._parameters.get(kept_as)
        broadcasts = declared is not None and name != "data"
        return labelled(name, value, declared.ndim if declared and broadcasts else None)

    def _check_labels(self, name: str, value: Any, event_ndim: int = 0) -> None:
        """Refuse a later argument whose labels disagree with those of the parameters."""
        if self._labels:
            refuse_misaligned([*self._labels, *labelled(name, value, event_ndim)])

    def _before_canonical(self) -> Self:
        """The children as they were given, or as JAX has put them together."""
        given = self._replace(**vars(self).get("_as_given", {}))
        return given._map_nested(TwoForms._before_canonical)

    # The way to the working form.

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        """A working form, from fields that are known to be good."""
        return super()._unchecked(_is_working=True, **dict.fromkeys(cls._tables) | fields)

    def _checked(self) -> Self:
        nested = {name: x._working() for name, x in self._nested().items()}
        kept = {name: getattr(self, name) for name in ("_children", "_is_unlimited", *self._static)}
        working = self._unchecked(**self._stored() | nested | kept)
        working._check()
        return working

    def _working(self) -> Self:
        """The constructor prepared it, unless JAX rebuilt this law or its 64-bit mode changed."""
        if self._is_working:
            return self
        mode, working = vars(self).get("_prepared", (None, None))
        return cast(Self, working) if mode is x64_enabled() else self._from_leaves()

    @standard_promotion
    def _from_leaves(self) -> Self:
        """What the constructor does, for a law that JAX put together or built in another mode."""
        converted = {
            name: (as_exact if name in self._integers else as_real)(name, child)
            for name, child in self._stored().items()
            if self._axes.get(name, 0) is not None and not isinstance(child, Parameters | None)
        }
        return self._replace(**converted)._checked()._canonical()._rounded()

    # What only a working form is asked.

    def _rounded(self) -> Self:
        """The law with floats at JAX's width.

        Until now they may have been wider, for the tables.
        """
        on_the_host = {name: x for name, x in self._stored().items() if isinstance(x, np.ndarray)}
        wider = {
            name: as_real(name, x)
            for name, x in on_the_host.items()
            if x.dtype.kind == "f" and x.itemsize > default_float().itemsize
        }
        large = {name: x for name, x in (on_the_host | wider).items() if name in self._axes}
        return self._replace(**wider | on_device(large)) if wider or large else self

    def _ranks(self) -> Self:
        """A like pytree with each leaf's number of batch axes."""
        shapes, fields = self._child_shapes(), {}
        for name in self._flattened_names():
            child = getattr(self, name)
            if isinstance(child, TwoForms) and name in shapes:
                fields[name] = child._ranks()
            else:
                rank = len(shapes.get(name, self.batch_shape))
                fields[name] = jax.tree.map(lambda _, rank=rank: rank, child)
        return self._replace(**fields)

    def _separable(self) -> Self:
        """The law without the tables that span members, so that its batch can be split or
        mapped."""
        if not self.batch_shape:
            return self
        return self._map_nested(TwoForms._separable)._replace(**dict.fromkeys(self._tables))

    # Pytrees, copies and pickles.

    def _flattened_names(self) -> tuple[str, ...]:
        return self._children + self._tables if self._is_working else self._children

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        values, settings = super()._flatten()
        if not self._is_working:
            values = vars(self).get("_broadcast", values)
            if self._integers:
                refuse_narrowing(values)
        return values, (self._is_working, self._is_unlimited, self._children, *settings)

    @classmethod
    def _unflatten(cls, fixed: tuple[Any, ...], values: Iterable[Any]) -> Self:
        law = object.__new__(cls)
        fields = vars(law)
        fields["_is_working"], fields["_is_unlimited"], fields["_children"], *settings = fixed
        fields.update(zip(law._flattened_names() + cls._static, (*values, *settings), strict=True))
        return law

    def _replace(self, **fields: Any) -> Self:
        node = super()._replace(**fields)
        for stale in ("_prepared", "_broadcast", "_as_given", "_labels"):
            vars(node).pop(stale, None)
        return node

    def __getstate__(self) -> dict[str, Any]:
        # Pickling would write out every broadcast copy.
        return {name: value for name, value in vars(self).items() if name != "_broadcast"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self._set(**fields)
        if "_prepared" in fields:
            with jax.enable_x64(fields["_prepared"][0]):
                self._adopt(fields["_prepared"][1])


def _read_only(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        x = x.view()
        x.flags.writeable = False
    return x


def _checking_labels(init: Callable[..., None]) -> Callable[..., None]:
    signature = inspect.signature(init)

    @functools.wraps(init)
    def checked(self: TwoForms, *args: Any, **kwargs: Any) -> None:
        found: list[Labelled] = []
        if not all(isinstance(x, _UNLABELLED) for x in (*args, *kwargs.values())):
            given = dict(zip(list(signature.parameters)[1:], args, strict=False)) | kwargs
            found = [x for name, value in given.items() for x in self._labels_of(name, value)]
            refuse_misaligned(found)
        init(self, *args, **kwargs)
        if found:
            self._set(_labels=tuple(found))

    return checked


def _lacks_constructor(cls: type[TwoForms]) -> bool:
    """Whether it declares arguments that no constructor of its own takes."""
    declares = any(isinstance(x, Parameter | Setting) for x in vars(cls).values())
    inherited = cls.__init__ is object.__init__ or hasattr(cls.__init__, "follows_declarations")
    return inherited and (declares or cls.__init__ is object.__init__)


def _constructor_for(cls: type) -> Callable[..., None]:
    signature = signature_of(declarations_of(cls))

    def __init__(self: TwoForms, *args: Any, **kwargs: Any) -> None:
        try:
            given = signature.bind(self, *args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}(): {error}") from None
        given.apply_defaults()
        self._init(**{name: x for name, x in given.arguments.items() if name != "self"})

    vars(__init__).update(__signature__=signature, follows_declarations=True)
    return __init__


_Built = TypeVar("_Built", bound=TwoForms)


def unlimited(kind: type[_Built], *args: Any, **kwargs: Any) -> _Built:
    """A law, for drawing only, that takes any finite, non-negative parameters.

    A law's upper limits protect its formulas. Its draws are right beyond them, and `jax.random`,
    which the drop-in module follows, has no such limits.
    """
    law = object.__new__(kind)
    law._set(_is_unlimited=True)
    kind.__init__(law, *args, **kwargs)
    return law


# For a recipe that needs none.
NO_PARAMETERS = TwoForms._unchecked()
