"""One piece of work, and what came of it."""

import json
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ref_tools.errors import InputError


@dataclass(frozen=True)
class Job:
    """Workers import `function` by name. It returns something that JSON can hold.

    A stored result serves while the function, the `repr` of `arguments`, and the sizes and
    dates of `inputs` and `outputs` stay the same.
    """

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    inputs: tuple[Path, ...] = ()
    outputs: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Outcome:
    name: str
    result: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
    resumed: bool = False


class _Warnings(logging.Handler):
    """Those of one thread, since a Dask worker may run several jobs at once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


def attempt(job: Job) -> Outcome:
    """Never raises for the job's sake: even our own bug on one file must not stop the rest."""
    logger, warnings = logging.getLogger("ref_tools"), _Warnings()
    logger.addHandler(warnings)
    result, cause = None, None
    try:
        # Through JSON, so that a fresh result and a resumed one are alike.
        result = json.loads(json.dumps(job.function(*job.arguments)))
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except Exception as error:
        cause = f"unexpected {type(error).__name__}: {error}"
    finally:
        logger.removeHandler(warnings)
    return Outcome(job.name, result, cause, tuple(warnings.messages))


def died(job: Job) -> Outcome:
    return Outcome(job.name, error="its worker process died each time (out of memory?)")
