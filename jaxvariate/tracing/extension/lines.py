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


def line_of_equation(eqn: Any) -> str:
    # JAX leaves its own code out of the summary.
    summary = source_info_util.summarize(eqn.source_info, num_frames=100)
    places = re.findall(r"^(.*?):(\d+)(?::\d+)? \(", summary, re.MULTILINE)
    return _described([(x, int(line)) for x, line in places if not x.startswith(OUR_FOLDER)])


def is_users(program: Any) -> bool:
    """Whether a jaxpr is of a user's function. JAX's and ours may date from other calls."""
    source = getattr(program, "jaxpr", program).debug_info.func_src_info or ""
    return OUR_FOLDER not in source and _JAX_FOLDER not in source


def line_of_error(error: BaseException) -> str:
    return _described(
        [
            (step.f_code.co_filename, line)
            for step, line in traceback.walk_tb(error.__traceback__)
            if step.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
        ]
    )
