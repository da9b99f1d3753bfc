"""Options of every command that reads observations."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ionocast._commands._options import INPUT_FILE
from ref_tools.formats.input_options import InputOptions

_Result = TypeVar("_Result")


def input_options(command: Callable[..., _Result]) -> Callable[..., _Result]:
    """Add --week and --columns, and hand them to `command` as `options: InputOptions`."""

    @click.option(
        "--week",
        type=click.IntRange(0, 9999),
        metavar="WEEK",
        help="Full GPS week of the first epoch, for RTCM that ephemerides do not date.",
    )
    @click.option("--columns", type=INPUT_FILE, help="TOML column map for CSV observations.")
    @functools.wraps(command)
    def with_options(*args: Any, week: int | None, columns: Path | None, **kwargs: Any) -> _Result:
        return command(*args, options=InputOptions(week, columns), **kwargs)

    return with_options
