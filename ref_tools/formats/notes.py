"""What a reader had to skip or repair in one file, told once per cause with a count."""

import logging

from ref_tools.files import StrPath

_log = logging.getLogger(__name__)


class Notes:
    def __init__(self, path: StrPath) -> None:
        self.path = path
        self.is_cut = False
        self._counts: dict[str, int] = {}
        self._first_lines: dict[str, int | None] = {}

    def add(self, cause: str, line: int | None = None, count: int = 1) -> None:
        if count:
            self._counts[cause] = self._counts.get(cause, 0) + count
            self._first_lines.setdefault(cause, line)

    def cut_short(self) -> None:
        """Every layer of a cut file notices the cut; one warning is enough."""
        self.is_cut = True

    def causes(self) -> list[str]:
        return self._counted() + ["the file is cut short; using what it holds"] * self.is_cut

    def explaining(self, failure: str) -> str:
        """The one line of an error, with what may have led to it."""
        return "; ".join([failure, *self._counted(), *["the file is cut short"] * self.is_cut])

    def report(self) -> None:
        for cause in self.causes():
            _log.warning("%s: %s", self.path, cause)

    def _counted(self) -> list[str]:
        return [self._describe(cause, count) for cause, count in self._counts.items()]

    def _describe(self, cause: str, count: int) -> str:
        line = self._first_lines.get(cause)
        place = "" if line is None else f" ({'first at ' if count > 1 else ''}line {line})"
        return f"{cause}: {count}{place}"
