"""Our text log of NavIC subframes: a line each, with the GPS week and second of its arrival."""

from collections.abc import Iterable

from ref_tools.errors import InputError
from ref_tools.files import StrPath, write_atomically
from ref_tools.formats.grids.logs import log_records, log_time_s
from ref_tools.formats.grids.navic_messages import SUBFRAME_BYTES
from ref_tools.formats.notes import Notes
from ref_tools.formats.tables import text_lines
from ref_tools.gnss.gpstime import week_and_tow

VERSION = 1
_SIGNATURE = "# ionocast NavIC subframes, version"


def write_navic_log(path: StrPath, subframes: Iterable[tuple[float, bytes]]) -> None:
    lines = [f"{_SIGNATURE} {VERSION}\n", "# gps_week tow_s subframe\n"]
    for time_s, subframe in subframes:
        week, tow_s = week_and_tow(time_s)
        lines.append(f"{week} {tow_s:.3f} {subframe.hex()}\n")
    write_atomically(path, "".join(lines))


def is_navic_log(head: bytes) -> bool:
    return _SIGNATURE.lower().encode() in head[:1000].replace(b"\0", b"").lower()


def navic_subframes(chunks: Iterable[bytes], notes: Notes) -> list[tuple[float, bytes]]:
    """(time received, subframe) for each readable line of a log."""
    lines = list(text_lines(chunks, notes.path))
    for number, line in enumerate(lines, start=1):
        _, signature, version = line.lower().partition(_SIGNATURE.lower())
        if signature and version.strip() != str(VERSION):
            cause = f"is a NavIC log of version {version.strip()}; this release reads {VERSION}"
            raise InputError(cause, notes.path, number)
    return list(log_records(lines, _record, notes))


def _record(fields: list[str]) -> tuple[float, bytes]:
    week, tow_s, digits = fields
    if len(digits) != 2 * SUBFRAME_BYTES:
        raise ValueError("not a whole subframe")
    return log_time_s(week, tow_s), bytes.fromhex(digits)
