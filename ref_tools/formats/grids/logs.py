"""Time-tagged SBAS messages and NavIC subframes out of text logs and UBX logs."""

import itertools
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from ref_tools.formats.bits import Bits
from ref_tools.formats.grids.navic_messages import SUBFRAME_BYTES
from ref_tools.formats.grids.sbas import BITS_BEFORE_CRC, MESSAGE_BITS, SbasMessage
from ref_tools.formats.notes import Notes
from ref_tools.formats.streams import ubx
from ref_tools.formats.streams.frames import FrameSplitter
from ref_tools.formats.tables import text_lines
from ref_tools.gnss.gpstime import WEEK_S

_Record = TypeVar("_Record")

_SBAS_PRNS = range(120, 159)
_WEEKS = range(10_000)
_LINES_BEFORE_GIVING_UP = 100
_SEPARATORS_TO_BLANKS = str.maketrans(',;"', "   ")


@dataclass
class Messages:
    sbas: list[SbasMessage] = field(default_factory=list)
    navic: list[tuple[float, bytes]] = field(default_factory=list)  # with the time of arrival


def log_records(
    lines: Iterable[str], parse: Callable[[list[str]], _Record], notes: Notes
) -> Iterator[_Record]:
    """`parse` gets the fields of each line, and raises ValueError if they are not a record."""
    skipped = parsed = 0
    for number, line in enumerate(lines, start=1):
        if fields := line.partition("#")[0].translate(_SEPARATORS_TO_BLANKS).split():
            try:
                yield parse(fields)
                parsed += 1
            except ValueError:
                notes.add("unreadable lines skipped", number)
                skipped += 1
        if skipped >= _LINES_BEFORE_GIVING_UP and not parsed:
            return


def log_time_s(week: str, tow_s: str) -> float:
    if int(week) not in _WEEKS or not 0 <= float(tow_s) <= WEEK_S:
        raise ValueError("not a GPS time")
    return int(week) * WEEK_S + float(tow_s)


def sbas_text_messages(chunks: Iterable[bytes], notes: Notes) -> Messages:
    """Lines of `week second PRN signal length hex`, or RTKLIB's `week second PRN type : hex`."""
    return Messages(list(log_records(text_lines(chunks, notes.path), _sbas_record, notes)))


def _sbas_record(fields: list[str]) -> SbasMessage:
    week, tow_s, prn, signal, length, digits = fields
    from_rtklib = length == ":"
    width = BITS_BEFORE_CRC if from_rtklib else MESSAGE_BITS
    bits = Bits.from_bytes(bytes.fromhex(digits))
    if int(prn) not in _SBAS_PRNS or bits.length < width:
        raise ValueError("not an SBAS message")
    message = Bits(bits.unsigned(0, width), width)
    return SbasMessage(log_time_s(week, tow_s), int(prn), message, from_rtklib or int(signal) == 0)


def is_ubx(head: bytes) -> bool:
    return any(b"\xb5\x62" + kind in head for kind in (ubx.RAW, ubx.RAWX, ubx.SFRB, ubx.SFRBX))


def ubx_messages(chunks: Iterable[bytes], notes: Notes) -> Messages:
    """Subframes carry no time in UBX. Each takes that of the next measurement, so none is early."""
    messages = Messages()
    waiting: list[ubx.Subframe] = []
    for kind, payload in _ubx_frames(chunks):
        try:
            if kind in (ubx.SFRB, ubx.SFRBX):
                subframe = ubx.decode_subframe(kind, payload)
                if subframe.system in ("S", "I"):
                    waiting.append(subframe)
            elif kind in (ubx.RAW, ubx.RAWX) and (time_s := ubx.epoch_time_s(kind, payload)):
                _deliver(waiting, time_s, messages, notes)
                waiting.clear()
        except (ValueError, struct.error):
            notes.add("malformed UBX messages skipped")
    notes.add("subframes skipped with no RXM-RAW or RXM-RAWX after them", count=len(waiting))
    return messages


def _ubx_frames(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    splitter = FrameSplitter()
    for chunk, final in itertools.chain(((chunk, False) for chunk in chunks), [(b"", True)]):
        for protocol, body in splitter.feed(chunk, final=final):
            if protocol == "UBX":
                yield body[:2], body[4:]


def _deliver(
    subframes: list[ubx.Subframe], time_s: float, messages: Messages, notes: Notes
) -> None:
    for subframe in subframes:
        bits = subframe.bits
        if subframe.system == "I":
            messages.navic.append((time_s, bits.to_bytes()[:SUBFRAME_BYTES]))
        elif bits.length >= MESSAGE_BITS:
            message = Bits(bits.unsigned(0, MESSAGE_BITS), MESSAGE_BITS)
            messages.sbas.append(
                SbasMessage(time_s, subframe.prn, message, subframe.signal_id == 0)
            )
        else:
            notes.add("short SBAS subframes skipped")
