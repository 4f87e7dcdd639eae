"""When two traces compute the same values."""

import functools
import weakref
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, linear_util
from jax.scipy import special

from .deferred import Deferred
from .digest import digest_of_array
from .features import equations
from .lines import OUR_FOLDER
from .loops import bodies, opened
from .program import Program

# JAX's functions that have derivative rules of their own, which read nothing but their arguments.
# A rule that is not found in one of these is taken to be a user's, which only costs a compilation.
_WITH_RULES: tuple[Any, ...] = (
    *(jax.nn.relu, jax.nn.relu6, jax.nn.softplus, jax.nn.log1mexp, jnp.sinc, jnp.i0),
    *(special.logit, special.log_ndtr, special.entr, special.expi, special.exp1),
    *(lambda x, f=f: f(x, x) for f in (jnp.logaddexp2, special.xlogy, special.xlog1py)),
)
# Of the 64-bit programs, which are long and are met again and again.
_KNOWN: "weakref.WeakKeyDictionary[Program, Fingerprint]" = weakref.WeakKeyDictionary()


class _Origin(NamedTuple):
    """Where a function was written."""

    name: str
    file: str
    line: int

    @classmethod
    def of(cls, function: Any) -> "_Origin":
        info = function.debug_info
        return cls(info.func_name, info.func_filename or "", info.func_lineno)

    @property
    def is_by_defjvps(self) -> bool:
        """Whether it is the wrapper that JAX puts around the rules of `defjvps`, whoever's."""
        return self.name == "jvp"


def _origins(rule: Any, eqn: Any) -> tuple[_Origin, ...]:
    """Of a derivative rule, and if that tells nothing, of the function that it belongs to."""
    own = _Origin.of(rule)
    return own, *map(_Origin.of, bodies(eqn) if own.is_by_defjvps else ())


@functools.lru_cache(maxsize=1)
def _rules_of_jax() -> set[tuple[_Origin, ...]]:
    traced = jax.make_jaxpr(lambda x: [function(x) for function in _WITH_RULES])(np.float32(1))
    found = ((x, eqn) for eqn in equations(traced.jaxpr) for x in eqn.params.values())
    return {_origins(x, eqn) for x, eqn in found if isinstance(x, linear_util.WrappedFun)}


class Fingerprint:
    """A key that is equal for jaxprs with the same steps.

    Their derivative rules are listed apart.
    """

    def __init__(self, jaxpr: Any) -> None:
        # The rules of its custom_jvp, custom_vjp and custom_vmap, which JAX calls only later.
        self.rules: list[Any] = []
        # Whether a user wrote one of them, or a callback.
        self.holds_user_code = self.calls_back = False
        self._steps = self._of_jaxpr(jaxpr)
        self._hash = hash(self._steps)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fingerprint) and self._steps == other._steps

    def _of_jaxpr(self, jaxpr: Any) -> Any:
        numbers: dict[Any, int] = {}

        def atom(x: Any) -> Any:
            if isinstance(x, core.Literal):
                return x.aval, digest_of_array(x.val)
            return x.aval, numbers.setdefault(x, len(numbers))

        inputs = tuple(map(atom, (*jaxpr.constvars, *jaxpr.invars)))
        equations = tuple(
            (eqn.primitive, self._of_parameters(eqn), *map(atom, eqn.invars + eqn.outvars))
            for eqn in jaxpr.eqns
        )
        return inputs, equations, tuple(map(atom, jaxpr.outvars))

    def _of_parameters(self, eqn: Any) -> Any:
        name, shown = eqn.primitive.name, []
        self.calls_back |= "callback" in name
        self.holds_user_code |= self.calls_back
        for key, value in eqn.params.items():
            if isinstance(value, linear_util.WrappedFun):
                self._add_rule(value, _origins(value, eqn))
            elif name.startswith("custom_") and callable(value):
                self.rules.append(value)
            else:
                shown.append((key, self._of_item(value)))
        return tuple(shown)

    def _add_rule(self, rule: Any, origins: tuple[_Origin, ...]) -> None:
        ours = any(x.file.startswith(OUR_FOLDER) for x in origins)
        of_jax = not ours and origins in _rules_of_jax()
        self.holds_user_code |= not (ours or of_jax)
        stateless = (of_jax and not origins[0].is_by_defjvps) or (
            ours and origins[0].name == "_straight_through_jvp"
        )
        # A rule that reads only its arguments is known by where it was written.
        self.rules.append(origins if stateless else rule)

    def _of_item(self, item: Any) -> Any:
        if isinstance(item, Program):
            if item not in _KNOWN:
                _KNOWN[item] = Fingerprint(item.first.jaxpr)
            self.rules += _KNOWN[item].rules
            self.holds_user_code |= _KNOWN[item].holds_user_code
            self.calls_back |= _KNOWN[item].calls_back
            return _KNOWN[item], *map(digest_of_array, item.first.consts)
        if isinstance(item, Deferred):
            return self._of_item(item.plain)
        if type(item) is tuple:
            return tuple(map(self._of_item, item))
        if isinstance(item, core.Jaxpr | core.ClosedJaxpr):
            jaxpr, constants = opened(item)
            return self._of_jaxpr(jaxpr), *map(digest_of_array, constants)
        return item
