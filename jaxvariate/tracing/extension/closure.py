"""A user's function as a pytree, whose leaves are the values it closes over."""

import contextlib
import functools
import hashlib
import inspect
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..compiling import forget_programs
from ..concrete import refuse_narrowing
from ..pytree import Pytree
from ..types import FLOAT64, Array, Numeric, x64_enabled
from .digest import digest, digest_of_array
from .features import (
    Workload,
    equations,
    is_ref,
    largest_array,
    runs_at_once,
    uses,
    with_precise_slopes,
    workload,
)
from .fingerprint import Fingerprint
from .scope import off_the_mesh, outside_tracing
from .uneven import Uneven
from .watching import may_fail_p


class Trace:
    """What a function did when it was traced. Equal traces share their compiled programs.

    Two are equal if they take the same steps, and either hold the same derivative rules or come
    from one Python function, which is how `jax.jit` knows a function. That function is held weakly.
    """

    def __init__(self, jaxpr: Any, function: Callable[..., Any], constants: int) -> None:
        """The first inputs of the jaxpr are so many constants."""
        self._constants = constants
        self.jaxpr, self._steps, self.x64 = jaxpr, Fingerprint(jaxpr), x64_enabled()
        self.name = getattr(function, "__name__", type(function).__name__)
        # A user's rule reads Python state when it is called. So where a derivative may be taken,
        # that it is the same function proves nothing.
        self._vouched_for = outside_tracing() or not self._steps.holds_user_code
        self.function: Callable[[], Any] = lambda: None
        refer = weakref.WeakMethod if inspect.ismethod(function) else weakref.ref
        with contextlib.suppress(TypeError):  # Not every object takes a weak reference.
            self.function = refer(function, lambda _: forget_programs(_outlives_user_code))

    @functools.cached_property
    def digest(self) -> str:
        return digest(self.jaxpr)

    @functools.cached_property
    def largest_array(self) -> int:
        return largest_array(self.jaxpr)

    @functools.cached_property
    def runs_at_once(self) -> int:
        return runs_at_once(self.jaxpr)

    @functools.cached_property
    def workload(self) -> Workload:
        return workload(self.jaxpr)

    @functools.cached_property
    def has_open_loop(self) -> bool:
        return uses(self.jaxpr, "while")

    @functools.cached_property
    def may_fail(self) -> bool:
        return uses(self.jaxpr, may_fail_p.name)

    @functools.cached_property
    def has_callbacks(self) -> bool:
        return bool(self.jaxpr.effects) or self._steps.calls_back

    @functools.cached_property
    def is_uneven(self) -> bool:
        """Whether the length of a loop depends on the argument."""
        own = [i >= self._constants for i in range(len(self.jaxpr.invars))]
        return self.has_open_loop and bool(Uneven(self.jaxpr, own))

    @functools.cached_property
    def uses_float32(self) -> bool:
        atoms = (x for eqn in equations(self.jaxpr) for x in (*eqn.invars, *eqn.outvars))
        return any(getattr(x.aval, "dtype", None) == np.float32 for x in atoms)

    @functools.cached_property
    def has_refs(self) -> bool:
        """Whether it makes a `jax.new_ref`, which a derivative cannot take through a branch."""
        return any(is_ref(x) for eqn in equations(self.jaxpr) for x in eqn.outvars)

    def __hash__(self) -> int:
        return hash(self._steps)

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Trace) or (self.name, self._steps) != (other.name, other._steps):
            return False
        first, second = self.function(), other.function()
        same = first is not None and (
            first is second or (inspect.ismethod(first) and first == second)
        )
        vouched_for = self._vouched_for and other._vouched_for
        return (same and vouched_for) or self._steps.rules == other._steps.rules


def _outlives_user_code(trace: Trace) -> bool:
    return trace._steps.holds_user_code and trace.function() is None


class Closure(Pytree):
    """A function that is traced when built, so that later changes to its variables have no
    effect."""

    _children: ClassVar[tuple[str, ...]] = ("constants",)
    _static: ClassVar[tuple[str, ...]] = ("trace", "_results")
    constants: list[Array]
    # Takes the constants, then the leaves of the argument.
    trace: Trace
    _results: Any

    def __init__(self, function: Callable[..., Any], example: Any, args: Any, source: Any) -> None:
        """Trace `function(x, *args)`, which stands for the user's function `source`.

        The leaves of `args` join the constants.
        """
        # A fresh lambda escapes JAX's cache of traces, which would keep stale values.
        trace = jax.make_jaxpr(lambda args, x: function(x, *args), return_shape=True)
        closed, results = trace(jax.tree.map(self._type_of, args), example)
        if any(map(is_ref, closed.jaxpr.constvars)):
            raise TypeError(
                "the function closes over a jax.new_ref; read it outside, and pass that in args"
            )
        constants: list[Numeric] = [
            x if isinstance(x, jax.Array) else np.array(x, var.aval.dtype)
            for x, var in zip(closed.consts, closed.jaxpr.constvars, strict=True)
        ]
        body, constants = self._lifted(closed.jaxpr, constants)
        opened = jax.make_jaxpr(lambda c, x: jax.core.eval_jaxpr(body, c, *x))
        types = jax.tree.map(self._type_of, (constants, args))
        jaxpr = opened(types[0], jax.tree.leaves((types[1], example))).jaxpr
        constants = [*constants, *jax.tree.leaves(args)]
        self._set(constants=constants, trace=Trace(jaxpr, source, len(constants)))
        self._set(_results=jax.tree.structure(results))

    @staticmethod
    def _type_of(constant: Array) -> Any:
        return constant

    def _lifted(self, jaxpr: Any, constants: list[Numeric]) -> tuple[Any, list[Numeric]]:
        return jaxpr, constants

    def __call__(self, x: Any, precise_slopes: bool = False) -> Any:
        jaxpr = with_precise_slopes(self.trace.jaxpr) if precise_slopes else self.trace.jaxpr
        return self.results(jax.core.eval_jaxpr(jaxpr, [], *self.inputs(x)))

    def inputs(self, x: Any) -> list[Array]:
        """What its jaxpr takes for the argument x."""
        return [*map(_as_traced, self.constants, self.trace.jaxpr.invars), *jax.tree.leaves(x)]

    def results(self, outputs: Any) -> Any:
        """What the function returns, from its jaxpr's outputs."""
        return jax.tree.unflatten(self._results, outputs)

    def _traces(self) -> tuple[Trace, ...]:
        return (self.trace,)

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        refuse_narrowing(self.constants)
        return super()._flatten()

    @property
    def calls_back(self) -> bool:
        """Whether `vmap` would write out an effect for each point, or refuse a callback."""
        unmappable = (
            eqn.params.get("vmap_method", "") is None for eqn in equations(self.trace.jaxpr)
        )
        return bool(self.trace.jaxpr.effects) or any(unmappable)

    def digest(self, *, constants: bool = True) -> str:
        if not constants:
            return self.trace.digest
        hashes = [self.trace.digest.encode(), *map(digest_of_array, self.constants)]
        return hashlib.sha256(b"".join(hashes)).hexdigest()

    def result_types(self) -> Any:
        types = (x.aval for x in self.trace.jaxpr.outvars)
        return self.results([jax.ShapeDtypeStruct(x.shape, x.dtype) for x in types])

    def largest_array(self) -> int:
        """The most values in any array that it makes, other than this library's own tables."""
        return self.trace.largest_array


def _as_traced(constant: Array, var: Any) -> Array:
    """A constant may be kept as words, or have changed width in the other 64-bit mode."""
    dtype = var.aval.dtype
    if getattr(constant, "dtype", None) == dtype:
        return constant
    if dtype == FLOAT64 and getattr(constant, "dtype", None) == np.uint32:
        return lax.bitcast_convert_type(constant, dtype)
    return jnp.asarray(constant, dtype)


class LocalClosure(Closure):
    """A closure that knows of no mesh and no named axis, and so can be called inside `in_x64`."""

    def __init__(self, function: Callable[..., Any], example: Any, args: Any, source: Any) -> None:
        example = jax.tree.map(self._type_of, example)
        off_the_mesh(partial(super().__init__, function, example, args, source))
        for place, name in vars(self).pop("_axes_read").items():
            self.constants[place] = lax.axis_index(name)

    def _lifted(self, jaxpr: Any, constants: list[Numeric]) -> tuple[Any, list[Numeric]]:
        """Each `axis_index` becomes a constant, which is read in the caller's context."""
        reads = [eqn for eqn in jaxpr.eqns if eqn.primitive is lax.axis_index_p]
        names = (eqn.params["axis_name"] for eqn in reads)
        self._set(_axes_read=dict(enumerate(names, len(constants))))
        if not reads:
            return jaxpr, constants
        kept = [eqn for eqn in jaxpr.eqns if eqn.primitive is not lax.axis_index_p]
        inputs = [*jaxpr.constvars, *(eqn.outvars[0] for eqn in reads)]
        return jaxpr.replace(constvars=inputs, eqns=kept), constants + [np.int32(0)] * len(reads)

    @staticmethod
    def _type_of(constant: Array) -> Any:
        aval = constant if isinstance(constant, jax.core.ShapedArray) else jax.typeof(constant)
        return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)
