"""The rover application: NMEA and framed packets in, correction sentences out. No hardware."""

from rover_fw.config import Config
from rover_fw.core import Rover
from rover_fw.nmea import NmeaReader
from rover_fw.position import Projection, shifted_gga
from rover_fw.sentences import sentence
from rover_fw.sky import satellite_name
from wire_format.device.framing import Deframer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# By RINEX band.
_BAND_HZ = (0, 1575.42e6, 1227.6e6, 0, 0, 1176.45e6, 1278.75e6, 1207.14e6, 1191.795e6, 2492.028e6)
_WEEK_S = 604_800
_MAX_WAITING = 4


class Application:
    def __init__(
        self, config: Config, write: "Callable[[bytes], object]", key: bytes | None = None
    ) -> None:
        self.config = config
        self.write = write
        self.rover = Rover(key)
        self.reader = NmeaReader(self._report_epoch, config.leap_seconds)
        self.deframer = Deframer()
        self.counts = {"epochs": 0, "corrected_fixes": 0, "packets_accepted": 0}
        self._waiting: list[bytes] = []
        sets = (config.klobuchar_gps, config.klobuchar_navic, config.klobuchar_qzss)
        for system, numbers in zip("GIJ", sets):
            if numbers:
                self.rover.set_klobuchar(system, list(numbers[:4]), list(numbers[4:]))

    def feed_link(self, data: bytes) -> None:
        for payload in self.deframer.feed(data):
            # A packet waits for the next fix, to be judged by a current time and place.
            self._waiting.append(payload)
            self._accept_waiting(_MAX_WAITING)

    def count(self, name: str) -> None:
        self.counts[name] = self.counts.get(name, 0) + 1

    def counters(self) -> dict[str, int]:
        reader = self.reader
        counters = {
            "sentences": reader.sentences,
            "bad_checksums": reader.splitter.bad_checksums,
            "malformed_sentences": reader.malformed,
            "epochs_without_fix": reader.without_fix,
            "epochs_without_date": reader.without_date,
            "satellites_dropped": reader.sky.overflows,
            "frames": self.deframer.frames,
            "bad_frames": self.deframer.bad_frames,
        }
        counters.update(self.counts)
        return counters

    def report_counters(self) -> None:
        for name, count in sorted(self.counters().items()):
            self.write(sentence("PIONS,%s,%d" % (name, count)))

    def place(self, week: int, tow_s: int, latitude_deg: float, longitude_deg: float) -> None:
        """This and `correct` are the core's work for an epoch. The harness times them."""
        self.rover.set_time(week, tow_s)
        self.rover.set_position(latitude_deg, longitude_deg)

    def correct(
        self, sat: str, azimuth_deg: float, elevation_deg: float, frequency_hz: float
    ) -> tuple[float, float, str]:
        return self.rover.correct(sat, azimuth_deg, elevation_deg, frequency_hz)

    def _accept_waiting(self, leave: int) -> None:
        while len(self._waiting) > leave:
            self.count("packets_" + self.rover.accept(self._waiting.pop(0)))

    def _report_epoch(self, position_deg: tuple[float, float]) -> None:
        reader = self.reader
        tow_s = (reader.tow_cs + 50) // 100
        self.place(reader.week + tow_s // _WEEK_S, tow_s % _WEEK_S, *position_deg)
        self._accept_waiting(0)
        self.count("epochs")
        stamp = "%d,%d.%02d" % (reader.week, reader.tow_cs // 100, reader.tow_cs % 100)
        gga = reader.gga
        # Only quality 1 is autonomous: differential, SBAS and RTK fixes have the ionosphere out.
        autonomous = gga is not None and gga[6] == b"1" and self.config.module_model != "measured"
        shift_m = self._report_satellites(stamp, reader.sky.used if autonomous else [])
        if gga and shift_m:
            try:
                gga = shifted_gga(gga, position_deg[0], shift_m)
                self.write(sentence("PIONP,%s,%.3f,%.3f,%.3f" % ((stamp,) + shift_m)))
                self.count("corrected_fixes")
            except (ValueError, IndexError):  # no height, or at a pole
                self.count("uncorrectable_fixes")
        if gga:
            self.write(sentence(b",".join(gga).decode()))

    def _report_satellites(self, stamp: str, used: list[int]) -> tuple[float, float, float] | None:
        """Writes each correction. Returns what those of `used` add to the module's fix."""
        sky, projection, moves = self.reader.sky, Projection(), False
        for number in sorted(sky.in_view):
            azimuth_deg, elevation_deg, band = sky.direction(number)
            sat, excess_m = satellite_name(number), 0.0
            if sat[0] in "GEIJ" and elevation_deg > 0:
                ray = (sat, azimuth_deg, elevation_deg, _BAND_HZ[band])
                correction = self.correct(*ray)
                fields = (stamp, sat, band) + correction
                self.write(sentence("PIOND,%s,%s,%d,%.4f,%.4f,%s" % fields))
                if number in used and self.config.module_model == "none":
                    excess_m = correction[0]
                elif number in used and correction[2] in ("core", "refined"):
                    # Without its coefficients we cannot know what the module took out.
                    excess_m = correction[0] - (self.rover.klobuchar_m(*ray) or correction[0])
            # Satellites that we cannot correct still hold the fix in place.
            if number in used and sat[0] != "S":
                projection.add(sat[0], azimuth_deg, elevation_deg, excess_m)
                moves = moves or excess_m != 0
        return projection.shift_m() if moves else None
