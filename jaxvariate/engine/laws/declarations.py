"""How a class names what it holds: parameters, settings and tables."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..rules import Check

REQUIRED: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Setting:
    """A declared argument that is fixed at compile time, as `setting` returns it."""

    check: Callable[[str, Any], Hashable] | None
    default: Any
    kw_only: bool


@dataclass(frozen=True)
class Table:
    """A declared array that is built from the parameters, as `table` returns it."""

    ndim: int | None


@dataclass
class Parameter:
    """What `parameter` returns. On a public law it hands out copies, so the law cannot change."""

    rule: Check | None
    default: Any
    kw_only: bool
    ndim: int | None
    integer: bool
    moves_support: bool
    degenerate: bool
    edges: tuple[float, ...]
    name: str = ""
    # For one that a caller may give instead of another, as logits are: the other's name, and a
    # function that works the other out from this one.
    in_place_of: str = ""
    conversion: Callable[[Any], Any] | None = None
    # Whether it shares the mass among parts of the law, which `_has_gap` may find to lie apart.
    weighs_parts: bool = False

    def refused_edges(self, has_openings: bool) -> tuple[float, ...]:
        """The values at which a likelihood ratio would be biased."""
        return (0,) * self.degenerate + self.edges * (not has_openings)

    def __set_name__(self, owner: type, name: str) -> None:
        if self.name not in ("", name):
            raise TypeError(f"{self.name} and {name} each need their own call of parameter()")
        self.name = name

    def __get__(self, law: Any, owner: type | None = None) -> Any:
        if law is None:
            return self
        if self.name not in (fields := vars(law)):
            for other in law._parameters.values():
                if other.in_place_of == self.name:
                    return other.conversion(fields[other.name])
            raise AttributeError(f"this {type(law).__name__} was not given {self.name}")
        value = fields[self.name]
        return value.copy() if isinstance(value, np.ndarray) and not law._is_working else value

    def __set__(self, law: object, value: Any) -> None:
        raise AttributeError(f"{self.name} cannot be changed; build a new law instead")


def parameter(
    rule: Check | None = None,
    *,
    default: Any = REQUIRED,
    kw_only: bool = False,
    ndim: int | None = 0,
    integer: bool = False,
    moves_support: bool = False,
    degenerate: bool = False,
    edges: tuple[float, ...] = (),
) -> Any:
    """Declare an array or another law: a leaf of the law, and an argument of its constructor.

    Args:
        rule: What each entry must satisfy, such as `extend.positive`. Any function of the name and
            the array that returns a `Rule` will do.
        default: Its value if the caller gives none.
        kw_only: Whether it must be passed by name.
        ndim: How many trailing axes make one value of it: 1 for a vector, 2 for a matrix. The axes
            before them are the batch. None if it never lines up with the batch.
        integer: Whether to keep it in an integer dtype, which float32 could not stand in for.
        moves_support: Whether it moves an end of the support or a jump in the density. A likelihood
            ratio refuses to differentiate it.
        degenerate: Whether at 0 the law is a point or a mere limit, as at a scale of 0. A
            likelihood ratio refuses that value.
        edges: Which of 0, 1 and infinity end its range and are allowed. Derivatives of formulas are
            taken just inside them.

    Returns:
        A declaration, to assign in the body of a class.

    Raises:
        ValueError: For other `edges`.

    Example:
        >>> import jax, jaxvariate as jv
        >>> from jaxvariate import extend
        >>> class Power(jv.Univariate):
        ...     a: jax.Array = extend.parameter(extend.positive, default=1.0)
        >>> Power(), Power([1, 2]).batch_shape
        (Power(a=1.0), (2,))
    """
    if not set(edges) <= {0, 1, np.inf}:
        raise ValueError(f"edges must be among 0, 1 and infinity, got {edges}")
    return Parameter(rule, default, kw_only, ndim, integer, moves_support, degenerate, edges)


def setting(
    check: Callable[[str, Any], Hashable] | None = None,
    *,
    default: Any = REQUIRED,
    kw_only: bool = False,
) -> Any:
    """Declare a hashable argument, such as a dimension, whose every value is compiled apart.

    Args:
        check: A function of the name and the value, which raises or returns what to keep.
        default: Its value if the caller gives none.
        kw_only: Whether it must be passed by name.

    Returns:
        A declaration, to assign in the body of a class.

    Example:
        >>> from jaxvariate import extend
        >>> class Digits(extend.Discrete):
        ...     base: int = extend.setting(default=10)
        >>> Digits(2)
        Digits(base=2)
    """
    return Setting(check, default, kw_only)


def alternative(declared: Parameter, in_place_of: str, conversion: Callable[[Any], Any]) -> Any:
    """Declare a parameter that may be given instead of another, and is then the leaf."""
    return replace(declared, in_place_of=in_place_of, conversion=conversion)


def weights_of_parts(declared: Parameter) -> Any:
    """Declare the weights of a law that has `_has_gap`."""
    return replace(declared, weighs_parts=True)


def table(*, ndim: int | None = None, init: Literal[False] = False) -> Any:
    """Declare what `Tabulated._build_tables` derives. `init` is only for type checkers."""
    return Table(ndim)


Declaration = Parameter | Setting | Table


def declarations_of(cls: type) -> dict[str, Declaration]:
    """A class's declarations, its bases' first, as in a dataclass.

    Any other attribute hides one.
    """
    found: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        found |= {n: x for n, x in vars(base).items() if n in found or isinstance(x, Declaration)}
    return {name: x for name, x in found.items() if isinstance(x, Declaration)}


def signature_of(declared: Mapping[str, Declaration]) -> inspect.Signature:
    """The signature of the constructor that follows from declarations, with `self` first."""
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    arguments = [
        inspect.Parameter(name, kinds[x.kw_only], default=x.default)
        for name, x in declared.items()
        if not isinstance(x, Table)
    ]
    arguments.sort(key=lambda argument: argument.kind)
    return inspect.Signature([inspect.Parameter("self", kinds[0]), *arguments])
