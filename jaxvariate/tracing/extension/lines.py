"""Where in a user's code something happened, for a message."""

import linecache
import os
import re
import traceback
from pathlib import Path
from typing import Any

import jax
from jax.extend import source_info_util

OUR_FOLDER = f"{Path(__file__).parents[2]}{os.sep}"
_JAX_FOLDER = f"{Path(jax.__file__).parent}{os.sep}"
_NOT_THE_USERS = ("jax", "jaxlib", "jaxvariate", "contextlib")


def _described(places: list[tuple[str, int]]) -> str:
    """The last of some files and lines, which is the innermost, with its code."""
    if not places:
        return "an unknown line"
    file, line = places[-1]
    code = linecache.getline(file, line).strip()
    return f"{file}:{line}" + (f" (`{code}`)" if code else "")


def _places_of(eqn: Any) -> list[tuple[str, int]]:
    # JAX leaves its own code out of the summary.
    summary = source_info_util.summarize(eqn.source_info, num_frames=100)
    places = re.findall(r"^(.*?):(\d+)(?::\d+)? \(", summary, re.MULTILINE)
    return [(file, int(line)) for file, line in places]


def line_of_equation(eqn: Any) -> str:
    return _described([x for x in _places_of(eqn) if not x[0].startswith(OUR_FOLDER)])


def is_in_a_law(eqn: Any) -> bool:
    """Whether it is a step in the building of a law, such as a check of its parameters."""
    folders = tuple(OUR_FOLDER + x for x in ("distributions", "engine", "inputs", "tables"))
    return any(file.startswith(folders) for file, _ in _places_of(eqn)[-1:])


def _source_of(program: Any) -> str:
    return getattr(program, "jaxpr", program).debug_info.func_src_info or ""


def is_ours(program: Any) -> bool:
    return OUR_FOLDER in _source_of(program)


def is_users(program: Any) -> bool:
    """Whether a jaxpr is of a user's function. JAX's and ours may date from other calls."""
    return not is_ours(program) and _JAX_FOLDER not in _source_of(program)


def line_of_error(error: BaseException) -> str:
    return _described(
        [
            (step.f_code.co_filename, line)
            for step, line in traceback.walk_tb(error.__traceback__)
            if step.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
        ]
    )
