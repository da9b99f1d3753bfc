"""The ionospheric grid in SBAS L1 messages: 18 (mask) and 26 (delays), as in RTCA DO-229."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from ref_tools.errors import InputError
from ref_tools.formats.bits import Bits
from ref_tools.formats.grids.points import (
    BAD_CRC,
    GIVD_BITS,
    GIVEI_BITS,
    POINTS_PER_MESSAGE,
    decode_point,
    unusable_point,
)
from ref_tools.formats.streams.subframes import crc_holds
from ref_tools.gnss.constants import L1_HZ
from ref_tools.models.grid import BroadcastGrid, PointStatus, PointUpdate

MESSAGE_BITS = 250
BITS_BEFORE_CRC = 226  # a message of this length has had its CRC checked and removed

_BANDS = 11
_MASK_TIMEOUT_S = 1200

_Place = tuple[int, int]  # latitude and longitude, degrees


class SbasMessage(NamedTuple):
    time_s: float  # by when it had arrived
    prn: int
    bits: Bits
    on_l1: bool = True


class _Mask(NamedTuple):
    received_s: float
    places: list[_Place]


@cache
def band_places(band: int) -> list[_Place]:
    """A band's grid points in the order of its mask."""
    if band >= 9:  # the two caps, in rings towards the pole
        sign, first_deg = (1, -180) if band == 9 else (-1, -170)
        rings = [(60, -180, 5), (65, -180, 10), (70, -180, 10), (75, -180, 10), (85, first_deg, 30)]
        return [(sign * lat, lon) for lat, west, step in rings for lon in range(west, 180, step)]
    places = []
    for longitude_deg in range(40 * band - 180, 40 * band - 140, 5):
        latitudes_deg = list(range(-55, 60, 5))
        latitudes_deg += [-75, -65, 65, 75] if longitude_deg % 10 == 0 else []
        latitudes_deg += {0: [85], 40: [-85]}.get(longitude_deg % 90, [])
        places += [(latitude_deg, longitude_deg) for latitude_deg in sorted(latitudes_deg)]
    return places


class _Satellite:
    """What a receiver that listens to one satellite holds."""

    def __init__(self) -> None:
        self.counts = Counter({"messages": 0, BAD_CRC: 0})
        self.updates: list[PointUpdate] = []
        self.testing_from_s = math.inf
        self._masks: dict[tuple[int, int], _Mask] = {}  # by band and issue (IODI)
        self._places_by_band: dict[int, list[_Place]] = {}

    def receive(self, time_s: float, message: Bits, on_l1: bool) -> None:
        self.counts["messages"] += 1
        if message.length > BITS_BEFORE_CRC and not crc_holds(message, MESSAGE_BITS):
            self.counts[BAD_CRC] += 1
            return
        if not on_l1:  # L5 has message types of its own, and no grid
            self.counts["not on L1"] += 1
            return
        match message.unsigned(8, 6):
            case 0:
                self.counts["type 0 (test mode)"] += 1
                self.testing_from_s = min(self.testing_from_s, time_s)
            case 18:
                self.counts["type 18" + self._read_mask(time_s, message)] += 1
            case 26:
                self.counts["type 26" + self._read_delays(time_s, message)] += 1

    def _read_mask(self, time_s: float, message: Bits) -> str:
        band, issue = message.unsigned(18, 4), message.unsigned(22, 2)
        if band >= _BANDS:
            return " of an unknown band"
        places = [at for bit, at in enumerate(band_places(band)) if message.unsigned(24 + bit, 1)]
        self._masks[band, issue] = _Mask(time_s, places)
        before = set().union(*self._places_by_band.values())
        self._places_by_band[band] = places
        after = set().union(*self._places_by_band.values())
        for changed, status in (
            (after - before, PointStatus.NOT_MONITORED),
            (before - after, PointStatus.NOT_IN_MASK),
        ):
            self.updates += [unusable_point(time_s, place, status) for place in sorted(changed)]
        return ""

    def _read_delays(self, time_s: float, message: Bits) -> str:
        mask = self._masks.get((message.unsigned(14, 4), message.unsigned(217, 2)))
        if mask is None or time_s - mask.received_s > _MASK_TIMEOUT_S:
            return " without its mask"
        first = message.unsigned(18, 4) * POINTS_PER_MESSAGE
        for index, place in enumerate(mask.places[first : first + POINTS_PER_MESSAGE]):
            start = 22 + index * (GIVD_BITS + GIVEI_BITS)
            givd = message.unsigned(start, GIVD_BITS)
            givei = message.unsigned(start + GIVD_BITS, GIVEI_BITS)
            self.updates.append(decode_point(time_s, place, givd, givei, L1_HZ))
        return ""


def sbas_grids(messages: Iterable[SbasMessage]) -> dict[int, BroadcastGrid]:
    """By PRN, the grid of each satellite that sent one."""
    satellites: dict[int, _Satellite] = defaultdict(_Satellite)
    for message in sorted(messages, key=lambda message: message.time_s):
        satellites[message.prn].receive(message.time_s, message.bits, message.on_l1)
    grids = {
        prn: BroadcastGrid(
            heard.updates,
            f"SBAS PRN {prn}",
            wide_cells=True,
            testing_from_s=heard.testing_from_s,
            counts=dict(heard.counts),
        )
        for prn, heard in sorted(satellites.items())
        if heard.counts["type 26"] and heard.updates
    }
    if not grids:
        counts = sum((heard.counts for heard in satellites.values()), Counter[str]())
        found = f"{counts['messages']} messages, {counts[BAD_CRC]} with a bad CRC"
        raise InputError(f"no SBAS grid (a message 18, then its 26) in {found}")
    return grids
