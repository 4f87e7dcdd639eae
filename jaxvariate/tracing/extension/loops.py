"""The parts of a traced loop or call, which JAX's versions describe in different ways."""

from typing import Any, NamedTuple

from jax.extend import core


class Loop(NamedTuple):
    """A loop's body, and where that finds its constants, its carry and a scan's slices."""

    body: Any
    constants: slice
    carry: slice
    slices: slice

    @classmethod
    def of(cls, eqn: Any) -> "Loop":
        """The parts of a `scan` or a `while`. The slices index the equation's inputs."""
        params = eqn.params
        if eqn.primitive.name == "while":
            body, first = params["body_jaxpr"], params["cond_nconsts"]
            constants, carried = params["body_nconsts"], len(eqn.outvars)
        elif "ft_in" in params:
            body, first = params["jaxpr"], 0
            constants, carried, _ = map(len, params["ft_in"].unpack())
        else:
            body, first = params["jaxpr"], 0
            constants, carried = params["num_consts"], params["num_carry"]
        start, end = first + constants, first + constants + carried
        return cls(body, slice(first, start), slice(start, end), slice(end, None))


def opened(program: Any) -> tuple[Any, list[Any]]:
    """A jaxpr and the values of its constants, whether or not it was closed."""
    return (program.jaxpr, program.consts) if hasattr(program, "consts") else (program, [])


def _params(eqn: Any) -> Any:
    """An equation's parameters. Under `jax_remat3`, a checkpoint keeps its own in an object."""
    return getattr(eqn.params.get("_prim"), "params", eqn.params)


def bodies(eqn: Any) -> list[Any]:
    """The jaxprs inside an equation."""
    return list(core.jaxprs_in_params(_params(eqn)))


def called(eqn: Any) -> Any:
    """The program that a `jit` or a `checkpoint` runs once on its inputs, and otherwise None."""
    params = _params(eqn)
    is_checkpoint = "policy" in params and "jaxpr" in params
    return params["jaxpr"] if eqn.primitive.name == "jit" or is_checkpoint else None
