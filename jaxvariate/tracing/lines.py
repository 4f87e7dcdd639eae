"""Where in a user's code something happened."""

import contextlib
import itertools
import linecache
import os
import sys
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax

_NOT_THE_USERS = (
    *(f"{folder}{os.sep}" for folder in (Path(jax.__file__).parent, Path(__file__).parents[1])),
    contextlib.__file__,
)


def _first_of_the_users(frames: Iterable[tuple[str, int]]) -> str:
    for file, line in frames:
        if not file.startswith(_NOT_THE_USERS):
            code = linecache.getline(file, line).strip()
            return f"{file}:{line}" + (f" (`{code}`)" if code else "")
    return "an unknown line"


def line_of_equation(eqn: Any) -> str:
    frames = getattr(eqn.source_info.traceback, "frames", ())
    return _first_of_the_users((frame.file_name, frame.line_num) for frame in frames)


def line_of_error(error: BaseException) -> str:
    steps = [
        (frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    return _first_of_the_users(reversed(steps))


def warn_at_the_users_line(message: str) -> None:
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = sum(1 for _ in itertools.takewhile(lambda file: file.startswith(_NOT_THE_USERS), files))
    warnings.warn(message, RuntimeWarning, stacklevel=ours + 1)
