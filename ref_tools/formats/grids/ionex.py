"""IONEX 1.0 and 1.1: two-dimensional TEC maps and code biases in, maps out."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from ref_tools.errors import InputError
from ref_tools.files import StrPath, write_atomically
from ref_tools.formats.compression import unpacked_chunks
from ref_tools.formats.tables import text_lines
from ref_tools.gnss import gpstime
from ref_tools.gnss.arrays import Floats
from ref_tools.models.grid import MapGrid

_log = logging.getLogger(__name__)

_VERSION_LABEL = "IONEX VERSION / TYPE"
_ROW_LABEL = "LAT/LON1/LON2/DLON/H"
_MISSING = 9999
_VALUES_PER_LINE = 16
_VALUE_WIDTH = 5
_MAX_AXIS_POINTS = 3601  # the whole circle at the format's finest step


class Bias(NamedTuple):
    """P1 minus P2, the IGS sign."""

    value_ns: float
    sigma_ns: float


@dataclass
class IonexBiases:
    satellites: dict[str, Bias] = field(default_factory=dict)  # by "G05"
    stations: dict[tuple[str, str], Bias] = field(default_factory=dict)  # by ("HERS", "G")


def is_ionex(head: bytes) -> bool:
    """Whether these first unpacked bytes begin an IONEX file, in UTF-8 or UTF-16."""
    return _VERSION_LABEL.encode() in head[:1000].replace(b"\0", b"").upper()


def read_ionex(path: StrPath, chunks: Iterable[bytes] | None = None) -> MapGrid:
    """The maps of a plain or compressed file. Their UT is taken for GPS time.

    `chunks` is the unpacked content, if the caller has opened the file already.
    """
    reader = _Reader(path, chunks or unpacked_chunks(path))
    reader.read_header()
    return reader.read_maps()


def read_ionex_biases(path: StrPath) -> IonexBiases:
    """The biases in the header, which may have none."""
    reader = _Reader(path, unpacked_chunks(path))
    reader.read_header()
    return reader.biases


def _label(line: str) -> str:
    return line[60:].strip().upper()


class _Reader:
    def __init__(self, path: StrPath, chunks: Iterable[bytes]) -> None:
        self.biases = IonexBiases()
        self._path = path
        self._line_number = 0
        self._lines = self._filled_lines(chunks)
        self._header: dict[str, list[float]] = {"EXPONENT": [-1], "BASE RADIUS": [6371.0]}

    def _filled_lines(self, chunks: Iterable[bytes]) -> Iterator[str]:
        for line in text_lines(chunks, self._path):
            self._line_number += 1
            if line.strip() and _label(line) != "COMMENT":
                yield line.rstrip()

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self._path, self._line_number or None)

    def _numbers(self, text: str, width: int, count: int) -> list[float]:
        numbers = []
        for start in range(0, width * count, width):
            cell = text[start : start + width]
            try:
                numbers.append(float(cell))
            except ValueError:
                numbers.append(math.nan)
            if not abs(numbers[-1]) < 1e7:
                raise self._error(f"expected a number, found {cell.strip()!r}")
        return numbers

    def read_header(self) -> None:
        first = next(self._lines, "")
        if _label(first) != _VERSION_LABEL:
            raise self._error("not an IONEX file")
        if self._numbers(first, 8, 1)[0] >= 2:
            raise self._error(f"IONEX {first[:8].strip()} is newer than the supported 1.1")
        for line in self._lines:
            match label := _label(line):
                case "END OF HEADER":
                    return
                case "HGT1 / HGT2 / DHGT" | "LAT1 / LAT2 / DLAT" | "LON1 / LON2 / DLON":
                    self._header[label] = self._numbers(line[2:], 6, 3)
                case "EXPONENT" | "MAP DIMENSION" | "# OF MAPS IN FILE" | "BASE RADIUS":
                    self._header[label] = self._numbers(line, 20, 1)
                case "PRN / BIAS / RMS":
                    sat = f"{line[3].strip() or 'G'}{self._numbers(line[4:], 2, 1)[0]:02.0f}"
                    self.biases.satellites[sat] = Bias(*self._numbers(line[6:], 10, 2))
                case "STATION / BIAS / RMS":
                    station = line[6:10].strip().upper(), line[3].strip() or "G"
                    self.biases.stations[station] = Bias(*self._numbers(line[26:], 10, 2))
        raise self._error("the file ends inside its header")

    def _required(self, label: str) -> list[float]:
        if label not in self._header:
            raise self._error(f"the header has no {label} line")
        return self._header[label]

    def _axis(self, label: str) -> Floats:
        first, last, step = self._required(label)
        steps = (last - first) / step if step else 0
        if not 0.999 < steps < _MAX_AXIS_POINTS or abs(steps - round(steps)) > 1e-3:
            raise self._error(f"{label} is {first:g} {last:g} {step:g}, which is not a grid")
        return np.linspace(first, last, round(steps) + 1)

    def read_maps(self) -> MapGrid:
        if self._header.get("MAP DIMENSION", [2]) != [2]:
            raise self._error("only two-dimensional maps are supported")
        height_km, radius_km = (
            self._required("HGT1 / HGT2 / DHGT")[0],
            self._header["BASE RADIUS"][0],
        )
        if not (0 < height_km < 30_000 and 6000 < radius_km < 7000):
            raise self._error(
                f"a shell {height_km:g} km above radius {radius_km:g} km is impossible"
            )
        latitude_deg = self._axis("LAT1 / LAT2 / DLAT")
        longitude_deg = self._axis("LON1 / LON2 / DLON")
        tec, rms = self._read_body(latitude_deg, len(longitude_deg))
        rising = np.ix_(np.argsort(latitude_deg), np.argsort(longitude_deg))
        times_s = sorted(tec)
        unknown = np.nan * tec[times_s[0]]
        return MapGrid(
            np.array(times_s),
            np.sort(latitude_deg),
            np.sort(longitude_deg),
            np.stack([tec[time_s][rising] for time_s in times_s]),
            np.stack([rms.get(time_s, unknown)[rising] for time_s in times_s]) if rms else None,
            height_m=height_km * 1e3,
            base_radius_m=radius_km * 1e3,
        )

    def _read_body(
        self, latitude_deg: Floats, columns: int
    ) -> tuple[dict[float, Floats], dict[float, Floats]]:
        """The TEC maps and the RMS maps, by time."""
        maps: dict[str, dict[float, Floats]] = {"START OF TEC MAP": {}, "START OF RMS MAP": {}}
        cut_short = False
        try:
            for line in self._lines:
                if _label(line) == "EXPONENT":
                    self._header["EXPONENT"] = self._numbers(line, 20, 1)
                elif _label(line) in maps:
                    time_s, values = self._read_map(latitude_deg, columns)
                    maps[_label(line)][time_s] = values
        except (StopIteration, InputError) as error:
            cut_short = next(self._lines, None) is None
            if isinstance(error, InputError) and not cut_short:
                raise
        tec, rms = maps.values()
        if not tec:
            raise self._error("the file holds no complete TEC map")
        if cut_short or len(tec) < self._header.get("# OF MAPS IN FILE", [0])[0]:
            _log.warning("%s: cut short; using its %d complete TEC maps", self._path, len(tec))
        return tec, rms

    def _read_map(self, latitude_deg: Floats, columns: int) -> tuple[float, Floats]:
        time_s = None
        rows: list[Floats] = []
        while len(rows) < len(latitude_deg):
            line = next(self._lines)
            label, wanted_deg = _label(line), latitude_deg[len(rows)]
            if label == "EPOCH OF CURRENT MAP":
                time_s = self._time_s(line)
            elif label == "EXPONENT":
                self._header[label] = self._numbers(line, 20, 1)
            elif label == _ROW_LABEL and abs(self._numbers(line[2:], 6, 1)[0] - wanted_deg) < 0.06:
                rows.append(self._read_row(columns))
            else:
                raise self._error(f"expected the row of latitude {wanted_deg:g}")
        if time_s is None:
            raise self._error("the map has no EPOCH OF CURRENT MAP")
        return time_s, np.stack(rows)

    def _time_s(self, line: str) -> float:
        year, month, day, hour, minute, second = self._numbers(line, 6, 6)
        try:
            midnight_s = gpstime.from_calendar(datetime(int(year), int(month), int(day)))
        except ValueError:
            raise self._error(f"{line[:18].strip()!r} is not a date") from None
        return midnight_s + 3600 * hour + 60 * minute + second  # some centres write hour 24

    def _read_row(self, columns: int) -> Floats:
        values: list[float] = []
        while len(values) < columns:
            line, count = next(self._lines), min(_VALUES_PER_LINE, columns - len(values))
            if len(line) != count * _VALUE_WIDTH:
                raise self._error(f"expected {count} values of {_VALUE_WIDTH} characters")
            values += self._numbers(line, _VALUE_WIDTH, count)
        exponent = self._header["EXPONENT"][0]
        if abs(exponent) > 9:
            raise self._error(f"the exponent {exponent:g} is out of range")
        row = np.array(values)
        return np.where(row == _MISSING, np.nan, row * 10.0**exponent)


def write_ionex(path: StrPath, grid: MapGrid, comments: Iterable[str] = ()) -> None:
    """Write IONEX 1.0. Times must be whole seconds, and the axes multiples of 0.1 degree."""
    tenths = 10 * np.concatenate([grid.latitude_deg, grid.longitude_deg])
    if np.abs(tenths - tenths.round()).max() > 1e-6 or (grid.time_s % 1).any():
        raise ValueError("IONEX holds only whole seconds and tenths of a degree")
    layers = {"TEC": grid.vtec_tecu}
    if grid.sigma_tecu is not None:
        layers["RMS"] = grid.sigma_tecu
    # Staying under 9999 leaves a blank between values, which some readers rely on.
    largest_tecu = max(np.nanmax(np.abs(layer), initial=0) for layer in layers.values())
    exponent = max(-2, math.ceil(math.log10(max(largest_tecu, 1) / (_MISSING - 1))))
    lines = list(_header_lines(grid, exponent, comments))
    for kind, layer in layers.items():
        counts = np.where(np.isnan(layer), _MISSING, np.round(layer / 10.0**exponent)).astype(int)
        for number, (time_s, rows) in enumerate(zip(grid.time_s, counts, strict=True), start=1):
            lines.append(_record(f"{number:6d}", f"START OF {kind} MAP"))
            lines.append(_record(_epoch(time_s), "EPOCH OF CURRENT MAP"))
            for latitude_deg, row in zip(grid.latitude_deg[::-1], rows[::-1].tolist(), strict=True):
                place = _tenths(latitude_deg, *_extent(grid.longitude_deg), grid.height_m / 1e3)
                lines.append(_record(place, _ROW_LABEL))
                for start in range(0, len(row), _VALUES_PER_LINE):
                    lines.append("".join(f"{n:5d}" for n in row[start : start + _VALUES_PER_LINE]))
            lines.append(_record(f"{number:6d}", f"END OF {kind} MAP"))
    lines.append(_record("", "END OF FILE"))
    write_atomically(path, "\n".join([*lines, ""]).encode("ascii", errors="replace"))


def _header_lines(grid: MapGrid, exponent: int, comments: Iterable[str]) -> Iterator[str]:
    steps_s = np.unique(np.diff(grid.time_s))
    height_km = grid.height_m / 1e3
    yield _record(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GNS", _VERSION_LABEL)
    yield _record(f"{'ionocast':40}{datetime.now(UTC):%Y-%m-%d %H:%M}", "PGM / RUN BY / DATE")
    for comment in comments:
        text = " ".join(comment.split())
        yield from (_record(text[at : at + 60], "COMMENT") for at in range(0, len(text), 60))
    yield _record(_epoch(grid.time_s[0]), "EPOCH OF FIRST MAP")
    yield _record(_epoch(grid.time_s[-1]), "EPOCH OF LAST MAP")
    yield _record(f"{steps_s[0] if len(steps_s) == 1 else 0:6.0f}", "INTERVAL")
    yield _record(f"{len(grid.time_s):6d}", "# OF MAPS IN FILE")
    yield _record("  COSZ", "MAPPING FUNCTION")
    yield _record(f"{0:8.1f}", "ELEVATION CUTOFF")
    yield _record("", "OBSERVABLES USED")
    yield _record(f"{grid.base_radius_m / 1e3:8.1f}", "BASE RADIUS")
    yield _record(f"{2:6d}", "MAP DIMENSION")
    yield _record(_tenths(height_km, height_km, 0), "HGT1 / HGT2 / DHGT")
    yield _record(_tenths(*_extent(grid.latitude_deg[::-1])), "LAT1 / LAT2 / DLAT")
    yield _record(_tenths(*_extent(grid.longitude_deg)), "LON1 / LON2 / DLON")
    yield _record(f"{exponent:6d}", "EXPONENT")
    yield _record("", "END OF HEADER")


def _record(content: str, label: str) -> str:
    return f"{content:60}{label:20}"


def _tenths(*values: float) -> str:
    return "  " + "".join(f"{value:6.1f}" for value in values)


def _extent(axis: Floats) -> tuple[float, float, float]:
    return axis[0], axis[-1], axis[1] - axis[0]


def _epoch(time_s: float) -> str:
    return "".join(f"{part:6d}" for part in gpstime.to_calendar(time_s).timetuple()[:6])
