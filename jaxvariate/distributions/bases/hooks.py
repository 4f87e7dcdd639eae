"""Which of a law's underscored names a user's class may define."""

from ...engine.evaluation.float32 import is_built_in

# The hooks that `jaxvariate.extend` documents.
STABLE_HOOKS = (
    *("_support", "_quantile", "_log_tails", "_log_density"),
    *("_mean", "_variance", "_entropy", "_divergence"),
    *("_methods", "_rules", "_canonical", "_reach", "_openings"),
)
# What an instance stores beside its parameters.
_FIELDS = ("_prepared", "_broadcast", "_as_given", "_stored_aliases")


def refuse_reserved_names(law: type, root: type) -> None:
    """Raise if a user's new class would replace one of our private attributes with its own.

    Its bases that derive from `root` were checked when they were defined, but mixins were not.
    """
    ours = (name for kind in law.__mro__ if is_built_in(kind) for name in vars(kind))
    private = {name for name in (*ours, *_FIELDS) if name[0] == "_" and name[:2] != "__"}
    for kind in law.__mro__:
        unchecked = not is_built_in(kind) and (kind is law or not issubclass(kind, root))
        if unchecked and (taken := sorted(private.intersection(vars(kind)) - {*STABLE_HOOKS})):
            raise TypeError(
                f"{kind.__name__} defines {' and '.join(taken)}, which jaxvariate has reserved for "
                f"its own use; choose another name. The hooks are {', '.join(STABLE_HOOKS)}"
            )
