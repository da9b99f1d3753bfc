"""Gathers a receiver's NMEA sentences into epochs with a GPS time, a position and a sky."""

from rover_fw.sentences import SentenceSplitter
from rover_fw.sky import Sky

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_DAY_CS = 8_640_000  # times of day are in hundredths of a second, and stay small integers
_WEEK_CS = 60_480_000
_STEPS_PER_MINUTE = 10_000_000  # of arc: 0.2 mm


def read_angle(text: bytes, limit_deg: int) -> tuple[int, int]:
    """`dddmm.mmmm` as whole degrees and ten-millionths of a minute: float32 would lose metres."""
    whole, _, fraction = text.partition(b".")
    degrees, minutes = divmod(int(whole), 100)
    if not (0 <= degrees <= limit_deg and minutes < 60 and (whole + fraction).isdigit()):
        raise ValueError("angle")
    return degrees, minutes * _STEPS_PER_MINUTE + int((fraction + b"0000000")[:7], 10)


def _degrees(text: bytes, hemisphere: bytes, limit_deg: int) -> float:
    degrees, steps = read_angle(text, limit_deg)
    value = degrees + steps / (60 * _STEPS_PER_MINUTE)
    if value > limit_deg:
        raise ValueError("angle")
    return -value if hemisphere in (b"S", b"W") else value


def _gps_day(year: int, month: int, day: int) -> int:
    """Days since 1980-01-06. Counting years from March puts the leap day last."""
    if not (1980 <= year <= 2099 and 1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError("date")
    if month < 3:
        year, month = year - 1, month + 12
    return 365 * year + year // 4 + (153 * (month - 3) + 2) // 5 + day - 723_141


class NmeaReader:
    """Calls `on_epoch((latitude_deg, longitude_deg))` for each fix; attributes tell the rest."""

    def __init__(
        self, on_epoch: "Callable[[tuple[float, float]], None]", leap_seconds: int
    ) -> None:
        self.splitter = SentenceSplitter()
        self.sky = Sky()
        self.week = 0
        self.tow_cs = 0
        self._position_deg: tuple[float, float] | None = None  # latitude, longitude
        self.gga: list[bytes] | None = None
        self.epoch_open = False
        self.sentences = 0
        self.malformed = 0
        self.without_fix = 0
        self.without_date = 0
        self._on_epoch = on_epoch
        self._leap_cs = 100 * leap_seconds
        self._day: int | None = None
        self._time_cs = -1

    def feed(self, data: bytes) -> None:
        for body in self.splitter.feed(data):
            self.sentences += 1
            if body[2:5] in (b"GSV", b"GSA", b"GGA", b"RMC", b"ZDA") and body[5:6] == b",":
                self._read(body[2:5], body.split(b","))

    def end_epoch(self) -> None:
        """NMEA marks no end: the next time of day ends an epoch, or a call when the line rests."""
        if not self.epoch_open:
            return
        self.epoch_open = False
        week, weekday = divmod(self._day or 0, 7)
        carry, self.tow_cs = divmod(weekday * _DAY_CS + self._time_cs + self._leap_cs, _WEEK_CS)
        self.week = week + carry
        self.sky.end_epoch(self.tow_cs // 100)
        if self._position_deg is None:
            self.without_fix += 1
        elif self._day is None:
            self.without_date += 1
        else:
            self._on_epoch(self._position_deg)
        self.gga = None

    def _read(self, kind: bytes, fields: list[bytes]) -> None:
        if kind not in (b"GSV", b"GSA") and not self._enter_epoch(fields[1]):
            return
        try:
            if kind == b"GSV":
                self.sky.read_gsv(fields)
            elif kind == b"GSA":
                self.sky.read_gsa(fields)
            elif kind == b"GGA":
                self._read_gga(fields)
            elif kind == b"RMC":
                self._read_rmc(fields)
            elif fields[4]:
                self._day = _gps_day(int(fields[4]), int(fields[3]), int(fields[2]))
        except (ValueError, IndexError):
            self.malformed += 1

    def _enter_epoch(self, text: bytes) -> bool:
        whole, _, fraction = text.partition(b".")
        if len(whole) != 6 or not (whole + fraction).isdigit() or whole > b"235960":
            self.malformed += bool(text)  # a receiver that is starting leaves the time empty
            return False
        seconds = int(whole[:2]) * 3600 + int(whole[2:4]) * 60 + int(whole[4:])
        time_cs = seconds * 100 + int((fraction + b"00")[:2])
        if time_cs != self._time_cs:
            self.end_epoch()
            if self._day is not None and time_cs < self._time_cs - _DAY_CS // 2:
                self._day += 1  # midnight, before the next sentence with a date
            self._time_cs, self.epoch_open = time_cs, True
            self._position_deg = self.gga = None
        return True

    def _read_gga(self, fields: list[bytes]) -> None:
        if max(b"".join(fields)) > 126:
            raise ValueError("not ASCII")
        if fields[6] not in (b"", b"0"):
            self._read_position(fields, 2)
            self.gga = fields

    def _read_rmc(self, fields: list[bytes]) -> None:
        if fields[2] == b"A":
            date = fields[9]
            year = 1980 + (int(date[4:]) + 20) % 100
            self._day = _gps_day(year, int(date[2:4]), int(date[:2]))
            if self.gga is None:
                self._read_position(fields, 3)

    def _read_position(self, fields: list[bytes], start: int) -> None:
        self._position_deg = (
            _degrees(fields[start], fields[start + 1], 90),
            _degrees(fields[start + 2], fields[start + 3], 180),
        )
