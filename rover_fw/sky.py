"""The satellites that a receiver sees (GSV) and uses (GSA).

A satellite is a small integer here, and its direction a few bytes, to spare the board's heap.
"""

from struct import pack_into, unpack

MAX_SATELLITES = 64

_SYSTEMS = "SGRECJI"  # by NMEA 4.11 system id; 0 is ours, for SBAS
_SBAS, _GPS, _GLONASS, _GALILEO, _BEIDOU, _QZSS, _NAVIC = 0, 1, 2, 3, 4, 5, 6
_TALKERS = b"GP1 GL2 GA3 GB4 BD4 GQ5 QZ5 GI6 IR6"  # each with its system id
# For each system, the RINEX band of each signal id. Id 0, or none at all, is the usual band.
_BANDS = (b"1", b"111122255", b"1", b"15786611", b"2", b"11111225566", b"559591")
_KEEP_S = 15  # many receivers send GSV and GSA only with every fifth or tenth fix


def satellite_name(sat: int) -> str:
    """As in RINEX, such as "I05"."""
    return "%s%02d" % (_SYSTEMS[sat // 100], sat % 100)


def _satellite(system: int, number: int) -> int:
    """100 * system id + PRN. `system` is 0 where the sentence does not say."""
    if 193 <= number <= 202 and system != _BEIDOU:
        system, number = _QZSS, number - 192
    elif 65 <= number <= 99:
        system, number = _GLONASS, number - 64
    elif system <= _GPS:
        if number > 200:
            system = _GALILEO if 300 < number < 400 else _BEIDOU
        else:
            system = _SBAS if number > 32 else _GPS
    return 100 * system + number % 100


def _system(fields: list[bytes], has_id: bool) -> int:
    if has_id and fields[-1]:
        return int(fields[-1], 16)
    at = _TALKERS.find(fields[0][:2])
    return _TALKERS[at + 2] - 48 if at % 4 == 0 else 0


class Sky:
    def __init__(self) -> None:
        self.in_view: dict[int, bytearray] = {}
        self.used: list[int] = []  # in a three-dimensional fix
        self.overflows = 0
        self._listed: list[int] = []  # by the GSV sentences of this epoch
        self._heard = 0  # a bit for each system with a GSV in this epoch
        self._using: list[int] | None = None
        self._heard_s = [0] * 8  # for each system; the last is for GSA

    def direction(self, sat: int) -> tuple[float, float, int]:
        """Azimuth (deg), elevation (deg) and RINEX band."""
        azimuth_deg, elevation_deg, band = unpack("ffB", self.in_view[sat])
        return azimuth_deg, elevation_deg, band - 48

    def read_gsv(self, fields: list[bytes]) -> None:
        extra = len(fields) % 4  # a signal id; in Quectel's PQGSV, then a system id
        system = _system(fields, extra == 2)
        if not (_GPS <= system <= _NAVIC or (not system and fields[0][:2] == b"GN")):
            return
        signal = int(fields[-extra] or b"0", 16) if extra in (1, 2) else 0
        if system:
            self._heard |= 1 << system
        for at in range(4, len(fields) - 3, 4):
            if fields[at] and fields[at + 1] and fields[at + 2]:
                sat = _satellite(system, int(fields[at], 10))
                self._see(sat, float(fields[at + 2]), float(fields[at + 1]), signal)

    def read_gsa(self, fields: list[bytes]) -> None:
        using = self._using = self._using or []
        system = _system(fields, len(fields) == 19)
        if fields[2] != b"3" or not 0 <= system <= _NAVIC:
            return
        numbers = [int(field, 10) for field in fields[3:15] if field]
        if not system:  # before NMEA 4.10: take a new system that has them all in view
            for guess in (_NAVIC, _QZSS, _BEIDOU, _GALILEO, _GPS):
                seen = [number for number in numbers if _satellite(guess, number) in self.in_view]
                if seen == numbers and guess not in [sat // 100 for sat in using]:
                    system = guess
        for number in numbers:
            sat = _satellite(system, number)
            if sat not in using and len(using) < MAX_SATELLITES:
                using.append(sat)

    def end_epoch(self, time_s: int) -> None:
        """Forget what this epoch no longer lists, and what has not been repeated for long."""
        heard_s = self._heard_s
        for sat in list(self.in_view):
            if sat in self._listed:
                heard_s[sat // 100] = time_s
            elif self._heard >> sat // 100 & 1 or not 0 <= time_s - heard_s[sat // 100] <= _KEEP_S:
                del self.in_view[sat]
        if self._using is not None:
            self.used[:], heard_s[-1] = self._using, time_s
        elif not 0 <= time_s - heard_s[-1] <= _KEEP_S:
            self.used = []
        self._listed, self._heard, self._using = [], 0, None

    def _see(self, sat: int, azimuth_deg: float, elevation_deg: float, signal: int) -> None:
        if not (-180 <= azimuth_deg <= 360 and -90 <= elevation_deg <= 90):
            raise ValueError("direction")
        bands = _BANDS[sat // 100]
        band = bands[signal if 0 < signal < len(bands) else 0]
        self._heard |= 1 << sat // 100
        if sat not in self._listed:
            if sat not in self.in_view:
                if len(self.in_view) >= MAX_SATELLITES:
                    self.overflows += 1
                    return
                self.in_view[sat] = bytearray(9)  # reused: new ones would fragment the heap
            self._listed.append(sat)
        elif band != bands[0]:  # listed on several signals: the usual band wins
            return
        pack_into("ffB", self.in_view[sat], 0, azimuth_deg, elevation_deg, band)
