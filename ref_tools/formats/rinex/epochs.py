"""Finds the epochs in an observation file, and the lines that hold each one's records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ref_tools.errors import InputError
from ref_tools.formats.notes import Notes
from ref_tools.formats.rinex.fields import FIELD_BYTES, NUMBER_BYTES, Lines
from ref_tools.formats.rinex.header import (
    MAX_HEADER_BYTES,
    ObservationHeader,
    calendar_time_s,
    is_header_line,
)

RINEX2_FIELDS_PER_LINE = 5
RINEX3_NAME_BYTES = 3
_RINEX2_SATS_PER_LINE = 12
_MAX_EPOCH_BYTES = 4 * MAX_HEADER_BYTES
_POWER_FAILURE, _CYCLE_SLIP_RECORDS = 1, 6


@dataclass(slots=True)
class Epoch:
    time_s: float
    line_number: int
    after_power_failure: bool
    count: int
    rows: Sequence[int]  # lines of the chunk: the same number for each of `count` satellites
    names: bytes  # RINEX 2 lists the satellites ahead of their records


HeaderLines = list[tuple[int, bytes]]


def split_at_epochs(
    body: Iterator[bytes], first_number: int, is_rinex2: bool, notes: Notes
) -> Iterator[tuple[Lines, list[int], bool]]:
    """Each chunk, the lines that bound its whole epochs, and whether it is the last chunk."""
    held = b""
    for chunk in body:
        if chunk and not chunk.endswith(b"\n"):
            if _is_cut(chunk, is_rinex2):
                notes.cut_short()
                break
            chunk += b"\n"
        lines = Lines(held + chunk, first_number)
        bounds = sorted({0, *_epoch_lines(lines, is_rinex2)})
        yield lines, bounds, False
        held = lines.text[lines.starts[bounds[-1]] : lines.starts[-1]]
        first_number += bounds[-1]
        if len(held) > _MAX_EPOCH_BYTES:
            cause = f"no further epoch within {_MAX_EPOCH_BYTES >> 20} MiB"
            raise InputError(cause, notes.path, first_number)
    lines = Lines(held, first_number)
    yield lines, sorted({0, len(lines)}), True


def _is_cut(last_line: bytes, is_rinex2: bool) -> bool:
    """A last line without a line end is whole if it stops where a field does."""
    length = len(last_line.rstrip())
    into_field = (length - (0 if is_rinex2 else RINEX3_NAME_BYTES)) % FIELD_BYTES
    return length > 0 and 0 < into_field < NUMBER_BYTES and not is_header_line(last_line)


def _epoch_lines(lines: Lines, is_rinex2: bool) -> list[int]:
    every = np.arange(len(lines))
    if is_rinex2:
        # An observation has its point in column 10 or 26; an epoch has it in 18, or no time.
        head = lines.columns(every, 0, 32)
        blank = head == ord(" ")
        timed = (head[18] == ord(".")) & blank[[3, 6, 9, 12]].all(axis=0)
        found = (timed | blank[:28].all(axis=0)) & blank[27] & (head[28] - np.uint8(48) < 10)
    else:
        found = lines.columns(every, 0, 1)[0] == ord(">")
    return [row for row in np.flatnonzero(found).tolist() if not is_header_line(lines[row])]


class EpochReader:
    def __init__(self, header: ObservationHeader, notes: Notes) -> None:
        self._header = header
        self._notes = notes

    def read(self, lines: Lines, bounds: list[int], is_last: bool) -> Iterator[Epoch | HeaderLines]:
        """The caller applies header lines before it asks for the next item."""
        for start, stop in pairwise(bounds):
            try:
                time_s, flag, count = self._epoch_line(lines[start])
            except ValueError:
                rows, header_lines = _without_header_lines(lines, range(start, stop))
                stray = [row for row in rows if lines[row].strip()]
                if stray:
                    self._notes.add("unreadable epochs skipped", lines.first_number + stray[0])
            else:
                rows = range(start, stop)
                header_lines = []
                if flag > _POWER_FAILURE or len(rows) != self._line_count(count):
                    rows, header_lines = _without_header_lines(lines, rows)
                if flag <= _POWER_FAILURE:
                    epoch = Epoch(time_s, lines.first_number + start, flag > 0, count, rows, b"")
                    if self._find_records(epoch, lines, is_last):
                        yield epoch
            if header_lines:
                yield header_lines

    def _epoch_line(self, line: bytes) -> tuple[float, int, int]:
        if is_header_line(line) or not (self._header.is_rinex2 or line.startswith(b">")):
            raise ValueError("not an epoch line")
        time, rest = (line[:26], line[26:32]) if self._header.is_rinex2 else (line[1:29], line[29:])
        flag, count = int(rest[:3]), int(rest[3:6].strip() or b"0")
        if not 0 <= flag <= _CYCLE_SLIP_RECORDS or count < 0:
            raise ValueError("not an epoch flag")
        time_s = calendar_time_s(time) if flag <= _POWER_FAILURE else 0.0
        return time_s + self._header.behind_gps_s, flag, count

    def _line_count(self, count: int) -> int:
        if not self._header.is_rinex2:
            return 1 + count
        return _name_lines(count) + count * lines_per_record(self._header)

    def _find_records(self, epoch: Epoch, lines: Lines, is_last: bool) -> bool:
        """Narrow `epoch.rows` from all its lines to its records. False if it is unusable."""
        if self._header.is_rinex2:
            found = self._rinex2_records(epoch, lines, is_last)
        else:
            found = self._rinex3_records(epoch, lines, is_last)
        if not found and is_last:
            self._notes.cut_short()
        elif not found:
            self._notes.add("epochs skipped for missing or surplus lines", epoch.line_number)
        return found

    def _rinex3_records(self, epoch: Epoch, lines: Lines, is_last: bool) -> bool:
        rows = epoch.rows[1:]
        if len(rows) != epoch.count or is_last:
            rows = [row for row in rows if lines[row].strip()]
        if len(rows) < epoch.count and is_last:
            return False
        if len(rows) != epoch.count:
            self._notes.add("epochs with more or fewer records than announced", epoch.line_number)
        epoch.rows = rows[: epoch.count]
        epoch.count = len(epoch.rows)
        return True

    def _rinex2_records(self, epoch: Epoch, lines: Lines, is_last: bool) -> bool:
        rows, name_lines = epoch.rows, _name_lines(epoch.count)
        surplus = len(rows) - self._line_count(epoch.count)
        if surplus > 0:
            rows = self._without_stray_blank_lines(lines, rows, name_lines, surplus)
        elif surplus and is_last and -surplus < lines_per_record(self._header):
            self._notes.cut_short()  # or an editor removed the last record's empty lines
            rows = [*rows, *[-1] * -surplus]
        if len(rows) != self._line_count(epoch.count):
            return False
        names = b"".join(lines[row][32:68].ljust(36) for row in rows[:name_lines])
        epoch.names, epoch.rows = names[: 3 * epoch.count], rows[name_lines:]
        return surplus <= 0 or self._ranges_are_in_place(lines, epoch.rows)

    def _without_stray_blank_lines(
        self, lines: Lines, rows: Sequence[int], name_lines: int, surplus: int
    ) -> Sequence[int]:
        """An empty line can also be five missing values, so drop the likeliest strays."""
        blank = [not lines[row].strip() for row in rows]
        wanted = len(rows) - surplus
        if sum(blank) == surplus:
            return [row for row, empty in zip(rows, blank, strict=True) if not empty]
        if len(rows) >= 2 * wanted - 1 and all(blank[1::2]) and all(blank[2 * wanted :]):
            return rows[: 2 * wanted : 2]
        if all(blank[wanted:]) and self._ranges_are_in_place(lines, rows[name_lines:wanted]):
            return rows[:wanted]
        kept: list[int] = []
        for row, empty in zip(rows, blank, strict=True):
            into_records = len(kept) - name_lines
            starts_record = into_records < 0 or into_records % lines_per_record(self._header) == 0
            if not (empty and starts_record):
                kept.append(row)
        return kept

    def _ranges_are_in_place(self, lines: Lines, rows: Sequence[int]) -> bool:
        """Records shifted by a line put phases or signal strengths where pseudoranges belong."""
        for column, (code, scale) in enumerate(self._header.columns("G")):
            line, place = divmod(column, RINEX2_FIELDS_PER_LINE)
            for row in rows[line :: lines_per_record(self._header)]:
                whole = lines[row][place * FIELD_BYTES :][:10].strip(b" ").lstrip(b"0")
                if code[0] == "C" and scale == 1 and len(whole) not in (0, 8):
                    return False
        return True


def lines_per_record(header: ObservationHeader) -> int:
    return -(-len(header.types[""]) // RINEX2_FIELDS_PER_LINE) if header.is_rinex2 else 1


def _name_lines(count: int) -> int:
    return -(-count // _RINEX2_SATS_PER_LINE) or 1


def _without_header_lines(lines: Lines, rows: Sequence[int]) -> tuple[Sequence[int], HeaderLines]:
    others, header_lines = [], []
    for row in rows:
        if is_header_line(line := lines[row]):
            header_lines.append((lines.first_number + row, line))
        else:
            others.append(row)
    return others, header_lines
