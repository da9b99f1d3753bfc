"""Finds the RTCM 3, UBX and NMEA frames in a byte stream that may mix them with noise."""

import functools
import itertools
import operator
import re
from typing import Literal

from wire_format.device.framing import crc24q

Protocol = Literal["RTCM", "UBX", "NMEA"]
# RTCM: the message. UBX: class, id, length and payload. NMEA: what is between $ and *.
Frame = tuple[Protocol, bytes]

MAX_UBX_PAYLOAD_BYTES = 8192  # RXM-RAWX with 255 signals
_LONGEST_RTCM_BYTES = 1029
_START = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)|\xb5(?:\x62|\Z)|\$(?:[A-Z]|\Z)")
_SENTENCE = re.compile(rb"\$([ -#%-)+-~]{4,1000})\*([0-9A-Fa-f]{2})")
_SENTENCE_SO_FAR = re.compile(rb"\$[ -#%-)+-~]{0,1000}(?:\*[0-9A-Fa-f]?)?\Z")
_INCOMPLETE = -1
_NO_FRAME = 0


def rtcm_frame(message: bytes) -> bytes:
    framed = b"\xd3" + len(message).to_bytes(2) + message
    return framed + crc24q(framed).to_bytes(3)


def ubx_checksum(body: bytes) -> bytes:
    return bytes((sum(body) & 0xFF, sum(itertools.accumulate(body)) & 0xFF))


class FrameSplitter:
    """Any chunking gives the same frames. A false start costs one byte, never a good frame."""

    def __init__(self) -> None:
        self.skipped_bytes = 0  # outside every valid frame, line ends aside
        self._rest = b""

    def feed(self, data: bytes, *, final: bool = False) -> list[Frame]:
        """With `final`, no more bytes will come to complete a frame."""
        data = self._rest + data
        frames: list[Frame] = []
        used = searched = 0
        keep_from = len(data)
        while found := _START.search(data, searched):
            start = found.start()
            end, frame = _READERS[data[start]](data, start)
            if frame:
                self._skip(data[used:start])
                frames.append(frame)
                used = searched = end
            elif end == _INCOMPLETE and not final:
                keep_from = start
                break
            else:
                searched = start + 1
        self._skip(data[used:keep_from])
        self._rest = data[keep_from:]
        return frames

    def _skip(self, data: bytes) -> None:
        self.skipped_bytes += len(data.translate(None, b"\r\n"))


@functools.cache
def _parity_masks() -> list[int]:
    """A word is a multiple of CRC-24Q's polynomial if it has even parity under each of these."""
    polynomial = 1 << 24 | crc24q(b"\x01")
    sequence, remainder = 0, 1
    for power in range(8 * _LONGEST_RTCM_BYTES + 24):
        sequence |= (remainder >> 23) << power
        remainder = remainder << 1 ^ (polynomial if remainder >> 23 else 0)
    return [sequence >> shift for shift in range(24)]


def _crc_is_zero(frame: bytes) -> bool:
    """As `crc24q(frame) == 0`, whose loop over bytes would be half the cost of reading a log."""
    word = int.from_bytes(frame)
    return not any((word & mask).bit_count() & 1 for mask in _parity_masks())


def _rtcm(data: bytes, start: int) -> tuple[int, Frame | None]:
    end = start + 6 + int.from_bytes(data[start + 1 : start + 3])
    if end > len(data):
        return _INCOMPLETE, None
    if not _crc_is_zero(data[start:end]):
        return _NO_FRAME, None
    return end, ("RTCM", data[start + 3 : end - 3])


def _ubx(data: bytes, start: int) -> tuple[int, Frame | None]:
    length = int.from_bytes(data[start + 4 : start + 6], "little")
    if length > MAX_UBX_PAYLOAD_BYTES:
        return _NO_FRAME, None
    end = start + 8 + length
    if end > len(data):
        return _INCOMPLETE, None
    body = data[start + 2 : end - 2]
    return (end, ("UBX", body)) if ubx_checksum(body) == data[end - 2 : end] else (_NO_FRAME, None)


def _nmea(data: bytes, start: int) -> tuple[int, Frame | None]:
    found = _SENTENCE.match(data, start)
    if found and functools.reduce(operator.xor, found[1]) == int(found[2], 16):
        return found.end(), ("NMEA", found[1])
    return _INCOMPLETE if _SENTENCE_SO_FAR.match(data, start) else _NO_FRAME, None


_READERS = {0xD3: _rtcm, 0xB5: _ubx, ord("$"): _nmea}
