"""One packet seen from one place: pierce point, mapping function, polynomial and refinement.

On a Cortex-M0 every float result costs about 450 instructions and a call 1,000 or more. So
`correct` is one function, and whatever satellites share is worked out beforehand.
"""

from math import atan2, cos, sin, sqrt

from wire_format.device import layout
from wire_format.device.decoder import refinement_at

_RAD_PER_DEG = 0.017453292519943295
_UNITS_PER_RAD = 5.729577951308232  # the polynomial's unit is 10 degrees
_PI = 3.141592653589793
_EARTH_RADIUS_M = 6378137.0
_MAX_OUTSIDE = 0.8  # in the polynomial's unit
_ROBUST = 2


class Evaluator:
    def __init__(self) -> None:
        self._basis = -1  # while no packet is in use
        self._refinements: dict[str, tuple[float, float, float, float]] = {}
        self._carrier = (0.0, 0.0)  # the last frequency asked for, and its metres per TECU

    def _fall_back(
        self, sat: str, azimuth_deg: float, elevation_deg: float, metres: float, obliquity: float
    ) -> tuple[float, float, str]:
        raise NotImplementedError

    def _load(self, fields: list[int], records: bytes) -> None:
        self._origin_rad = fields[4] * layout.ORIGIN_STEP_DEG * _RAD_PER_DEG
        # Lengths are in shell radii times _UNITS_PER_RAD, which gives x and y in their unit.
        scale = _UNITS_PER_RAD / (_EARTH_RADIUS_M + fields[7] * layout.SHELL_STEP_M)
        earth, half = _EARTH_RADIUS_M * scale, fields[8] * layout.SHELL_STEP_M / 2 * scale
        self._shell = (earth, _UNITS_PER_RAD**2 - earth * earth, half or None)
        self._coefficients = [count * 2.0 ** fields[9] for count in fields[10:16]]
        self._quality_tecu = [layout.CLASS_TECU[quality] for quality in fields[16:19]]
        self._area = [edge_deg / 10 for edge_deg in fields[19:]]
        self._refinements.clear()
        for at in range(0, len(records), 5):
            sat, own = refinement_at(records, at)
            self._refinements[sat] = own

    def _place(self, latitude_deg: float, east_deg: float, distance_km: float) -> None:
        """`east_deg` is the rover's longitude minus the origin's."""
        latitude_rad, east_rad = latitude_deg * _RAD_PER_DEG, east_deg * _RAD_PER_DEG
        sin_lat, cos_lat = sin(latitude_rad), cos(latitude_rad)
        self._rover = (sin_lat, cos_lat, east_rad)
        turn_rad = x = y = 0.0
        if self._basis == _ROBUST:
            turn_rad = east_rad * sin_lat  # the meridians converge
            x = cos_lat * sin(east_rad)
            y = sin_lat * cos(self._origin_rad) - cos_lat * sin(self._origin_rad) * cos(east_rad)
        # Half a turn more keeps the angle small, where sine and cosine are quicker.
        self._frame = (turn_rad + _PI, x * _UNITS_PER_RAD, y * _UNITS_PER_RAD)
        self._distance_tecu = self._quality_tecu[2] * distance_km / 10

    def _set_age(self, age_s: int, validity_s: int) -> None:
        aged = age_s / 300
        self._age = (age_s, aged * age_s / validity_s if age_s > validity_s else aged)

    def _geographic(self, east: float, north: float) -> tuple[float, float]:
        sin_lat, cos_lat, east_rad = self._rover
        up = sqrt(_UNITS_PER_RAD**2 - east * east - north * north)
        outward = up * cos_lat - north * sin_lat
        pierce_rad = atan2(up * sin_lat + north * cos_lat, sqrt(east * east + outward * outward))
        east_rad += atan2(east, outward)
        return east_rad * _UNITS_PER_RAD, (pierce_rad - self._origin_rad) * _UNITS_PER_RAD

    def correct(
        self, sat: str, azimuth_deg: float, elevation_deg: float, frequency_hz: float = 0
    ) -> tuple[float, float, str]:
        """Delay (m), sigma (m) and source: "refined", "core", "klobuchar" or "none".

        `sat` is like "G05". The default frequency is L5 for NavIC and L1 otherwise.
        """
        if frequency_hz:
            known_hz, metres = self._carrier
            if frequency_hz != known_hz:
                metres = 40.3e16 / frequency_hz / frequency_hz
                self._carrier = (frequency_hz, metres)
        else:
            metres = 0.29117769 if "I" in sat else 0.16237245
        basis = self._basis
        if basis < 0:
            return self._fall_back(sat, azimuth_deg, elevation_deg, metres, 0.0)

        earth, gap2, half = self._shell
        angle = elevation_deg * _RAD_PER_DEG
        rise = earth * sin(angle)
        chord2 = gap2 + rise * rise  # from the ray's closest approach to the centre, to the shell
        chord = sqrt(chord2)
        if half is None:
            obliquity = _UNITS_PER_RAD / chord
        else:
            chord2, edge = chord2 + half * half, 2 * _UNITS_PER_RAD * half
            obliquity = 2 * _UNITS_PER_RAD / (sqrt(chord2 + edge) + sqrt(chord2 - edge))
        reach = cos(angle) * (chord - rise)
        turn, x, y = self._frame
        angle = azimuth_deg * _RAD_PER_DEG - turn
        x -= reach * sin(angle)
        y -= reach * cos(angle)
        if basis != _ROBUST:
            x, y = self._geographic(x, y)

        outside: float = 0
        refined = sat in self._refinements
        if not refined:
            west, east, south, north = self._area
            if not (west <= x <= east and south <= y <= north):
                outside = max(west - x, x - east, south - y, y - north)
                x, y = min(max(x, west), east), min(max(y, south), north)
        c0, c1, c2, c3, c4, c5 = self._coefficients
        if basis:
            vertical = c0 + y * (c1 + c3 * y) + x * (c2 + c4 * x + c5 * y)
        else:
            vertical = c0 + c1 * x + y * (c2 + c3 * x + y * (c4 + c5 * x))

        age_s, aged = self._age
        if refined:
            residual, rate, sigma, drift = self._refinements[sat]
            tecu = obliquity * vertical + residual + rate * age_s
            sigma += drift * aged + obliquity * self._distance_tecu
        else:
            sigma, drift, _ = self._quality_tecu
            if outside:
                sigma += outside * (2 + abs(vertical) / 4)
            tecu = obliquity * vertical
            sigma = obliquity * (sigma + drift * aged + self._distance_tecu)
        # A little below zero is only an unsettled receiver bias. NaN fails here too.
        if -60.0 <= tecu <= 1200.0 and not (outside and outside > _MAX_OUTSIDE):
            return tecu * metres, sigma * metres, "refined" if refined else "core"
        return self._fall_back(sat, azimuth_deg, elevation_deg, metres, obliquity)
