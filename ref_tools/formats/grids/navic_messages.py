"""NavIC's ionosphere messages, 5 (grid) and 11 (Klobuchar), in subframes 3 and 4.

The layout is that of ISRO's SPS ICD 1.1, whose bit numbers are one higher than ours.
Nothing here has been tested on broadcast bits.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ref_tools.errors import InputError
from ref_tools.formats.bits import Bits
from ref_tools.formats.grids.points import (
    BAD_CRC,
    GIVD_BITS,
    GIVEI_BITS,
    POINTS_PER_MESSAGE,
    decode_point,
    encode_point,
)
from ref_tools.formats.streams.broadcast import klobuchar_from
from ref_tools.formats.streams.subframes import crc_holds
from ref_tools.gnss.arrays import Floats
from ref_tools.gnss.constants import L5_HZ
from ref_tools.gnss.navigation import KlobucharCoefficients
from ref_tools.models.grid import BroadcastGrid, PointUpdate
from wire_format.device.framing import crc24q

SUBFRAME_BYTES = 37  # 292 bits, padded with zeros
GRID_MESSAGE = 5
KLOBUCHAR_MESSAGE = 11

_REGIONS = 6
_POINTS = np.arange(_REGIONS * POINTS_PER_MESSAGE)
GRID_LATITUDE_DEG = 5.0 * (_POINTS // 10)  # in the order of the messages
GRID_LONGITUDE_DEG = 60 + 5.0 * (_POINTS % 10)

_TELEMETRY_WORD = 0x8B
_DATA_START, _DATA_BITS, _CHECKED_BITS = 36, 220, 286
_FIRST_POINT_START = 50
_KLOBUCHAR_START = 174
_KLOBUCHAR_SCALES = tuple(2.0**power for power in (-30, -27, -24, -24, 11, 14, 16, 16))


def _subframe(message_id: int, fields: list[tuple[int, int]]) -> bytes:
    """As subframe 3 of PRN 1, with a zero time count: a log keeps the time beside the bits."""
    data = Bits.join(fields)
    header = [(_TELEMETRY_WORD, 8), (0, 19), (2, 2), (0, 1), (message_id, 6)]
    body = Bits.join([*header, *fields, (0, _DATA_BITS - data.length), (1, 6)])
    crc = crc24q(body.value.to_bytes(SUBFRAME_BYTES))  # leading zeros do not change it
    return Bits.join([(body.value, body.length), (crc, 24), (0, 6)]).to_bytes()


def grid_subframes(delay_m: Floats, give_m: Floats) -> list[bytes]:
    """One message 5 per region, from the vertical delay at L5 and its 99.9% bound at each point."""
    if np.shape(delay_m) != _POINTS.shape or np.shape(give_m) != _POINTS.shape:
        raise ValueError(f"NavIC's grid has {len(_POINTS)} points")
    subframes = []
    for region, points in enumerate(_POINTS.reshape(_REGIONS, -1)):
        fields = [(_REGIONS, 10), (region, 4)]
        for point in points:
            givd, givei = encode_point(float(delay_m[point]), float(give_m[point]))
            fields += [(givei, GIVEI_BITS), (givd, GIVD_BITS)]
        subframes.append(_subframe(GRID_MESSAGE, fields))
    return subframes


def klobuchar_subframe(coefficients: KlobucharCoefficients) -> bytes:
    """Message 11, with zeros for the Earth's orientation. Values saturate at the field's range."""
    counts = np.divide([*coefficients.alpha, *coefficients.beta], _KLOBUCHAR_SCALES)
    fields = [(int(count), 8) for count in np.clip(counts.round(), -128, 127)]
    return _subframe(KLOBUCHAR_MESSAGE, [(0, _KLOBUCHAR_START - _DATA_START), *fields])


def message_id(subframe: Bits) -> int | None:
    """None for subframes 1 and 2, which hold the ephemeris. The CRC is not checked."""
    return subframe.unsigned(30, 6) if subframe.unsigned(27, 2) >= 2 else None


def decode_klobuchar(subframe: Bits, received_s: float) -> KlobucharCoefficients:
    return replace(klobuchar_from("I", subframe, _KLOBUCHAR_START), received_s=received_s)


def decode_grid(subframe: Bits, received_s: float) -> list[PointUpdate]:
    """Empty for a region that the ICD does not place."""
    first = subframe.unsigned(46, 4) * POINTS_PER_MESSAGE
    updates = []
    for index, point in enumerate(_POINTS[first : first + POINTS_PER_MESSAGE]):
        start = _FIRST_POINT_START + index * (GIVEI_BITS + GIVD_BITS)
        givei = subframe.unsigned(start, GIVEI_BITS)
        givd = subframe.unsigned(start + GIVEI_BITS, GIVD_BITS)
        place_deg = int(GRID_LATITUDE_DEG[point]), int(GRID_LONGITUDE_DEG[point])
        updates.append(decode_point(received_s, place_deg, givd, givei, L5_HZ))
    return updates


def navic_grid(subframes: Iterable[tuple[float, bytes]]) -> BroadcastGrid:
    """The grid in (time received, subframe) pairs, from any of the satellites."""
    counts = Counter({"messages": 0, BAD_CRC: 0})
    updates: list[PointUpdate] = []
    klobuchar = []
    for time_s, content in subframes:
        subframe = Bits.from_bytes(content)
        counts["messages"] += 1
        if len(content) != SUBFRAME_BYTES or not crc_holds(subframe, _CHECKED_BITS):
            counts[BAD_CRC] += 1
        elif message_id(subframe) == GRID_MESSAGE:
            points = decode_grid(subframe, time_s)
            counts["type 5" if points else "type 5 of an unknown region"] += 1
            updates += points
        elif message_id(subframe) == KLOBUCHAR_MESSAGE:
            counts["type 11"] += 1
            klobuchar.append(decode_klobuchar(subframe, time_s))
    if not updates:
        found = f"{counts['messages']} subframes, {counts[BAD_CRC]} with a bad CRC"
        raise InputError(f"no NavIC grid (message 5) in {found}")
    return BroadcastGrid(updates, "NavIC", counts=dict(counts), klobuchar=klobuchar)
