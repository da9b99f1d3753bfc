"""One packet seen from one place: pierce point, mapping function, polynomial and refinement."""

from array import array
from math import atan2, cos, sin, sqrt

from wire_format.device import layout
from wire_format.device.decoder import refinement_at

RAD_PER_DEG = 0.017453292519943295
MIN_VTEC_TECU = -20.0  # a little below zero is only an unsettled receiver bias
MAX_VTEC_TECU = 400.0

_UNITS_PER_RAD = 5.729577951308232  # the polynomial's unit is 10 degrees
_EARTH_RADIUS_M = 6378137.0
_MAX_OUTSIDE = 0.8  # in the polynomial's unit


class Evaluator:
    """Work that is the same for every satellite is done in `load`, `place` and `set_age`."""

    def __init__(self) -> None:
        self._refinements = array("f", bytes(16 * layout.MAX_REFINEMENTS))
        self._offset_of: dict[str, int] = {}

    def load(self, fields: list[int], records: bytes) -> None:
        self._validity_s = fields[3]
        self._origin_rad = fields[4] * layout.ORIGIN_STEP_DEG * RAD_PER_DEG
        self._basis = fields[6]
        radius_m = _EARTH_RADIUS_M + fields[7] * layout.SHELL_STEP_M
        self._ratio = _EARTH_RADIUS_M / radius_m
        self._half = fields[8] * layout.SHELL_STEP_M / 2 / radius_m
        self.coefficients = [count * 2.0 ** fields[9] for count in fields[10:16]]
        self._quality_tecu = [layout.class_tecu(quality) for quality in fields[16:19]]
        self._area = [edge_deg / 10 for edge_deg in fields[19:]]
        self._offset_of.clear()
        offset = 0
        for at in range(0, len(records), 5):
            sat, residual, rate, sigma, drift = refinement_at(records, at)
            if sat >> 6 < len(layout.SYSTEM_LETTERS):
                self._offset_of["%s%02d" % (layout.SYSTEM_LETTERS[sat >> 6], sat & 63)] = offset
                for value in (residual, rate, sigma * sigma, drift * drift):
                    self._refinements[offset] = value
                    offset += 1

    def place(self, latitude_deg: float, east_deg: float, distance_km: float) -> None:
        """`east_deg` is the rover's longitude minus the origin's."""
        latitude_rad, east_rad = latitude_deg * RAD_PER_DEG, east_deg * RAD_PER_DEG
        sin_lat, cos_lat = sin(latitude_rad), cos(latitude_rad)
        sin_0, cos_0 = sin(self._origin_rad), cos(self._origin_rad)
        sin_east, cos_east = sin(east_rad), cos(east_rad)
        self._rover = (sin_lat, cos_lat, east_rad)
        # From the rover's east, north and up to the origin's east and north.
        self._rotation = [
            _UNITS_PER_RAD * term
            for term in (
                cos_east,
                -sin_lat * sin_east,
                cos_lat * sin_east,
                sin_0 * sin_east,
                cos_0 * cos_lat + sin_0 * sin_lat * cos_east,
                cos_0 * sin_lat - sin_0 * cos_lat * cos_east,
            )
        ]
        self._distance_tecu2 = (self._quality_tecu[2] * distance_km / 10) ** 2

    def set_age(self, age_s: int) -> None:
        self._age_s = age_s
        self._age2 = (age_s / 300 * max(1, age_s / self._validity_s)) ** 2
        sigma, drift, _ = self._quality_tecu
        self._core_tecu2 = sigma * sigma + drift * drift * self._age2 + self._distance_tecu2

    def slant(self, sat: str, azimuth_rad: float, elevation_rad: float) -> tuple[float, float, str]:
        """Slant TEC, its variance and the source; or (obliquity, 0, "") if there is no answer."""
        ratio, half = self._ratio, self._half
        sin_el, cos_el = sin(elevation_rad), cos(elevation_rad)
        sin_zenith = ratio * cos_el  # of the ray at the shell
        cos2_zenith = 1.0 - sin_zenith * sin_zenith
        cos_zenith = sqrt(cos2_zenith)
        if half:
            middle, edge = cos2_zenith + half * half, half + half
            obliquity = 2.0 / (sqrt(middle + edge) + sqrt(middle - edge))
        else:
            obliquity = 1.0 / cos_zenith
        reach = cos_el * cos_zenith - sin_zenith * sin_el
        up = sin_zenith * cos_el + sin_el * cos_zenith
        east, north = reach * sin(azimuth_rad), reach * cos(azimuth_rad)

        if self._basis == 2:
            xe, xn, xu, ye, yn, yu = self._rotation
            x, y = xe * east + xn * north + xu * up, ye * east + yn * north + yu * up
        else:
            sin_lat, cos_lat, east_rad = self._rover
            outward = up * cos_lat - north * sin_lat
            pierce_rad = atan2(up * sin_lat + north * cos_lat, sqrt(east**2 + outward**2))
            x = (east_rad + atan2(east, outward)) * _UNITS_PER_RAD
            y = (pierce_rad - self._origin_rad) * _UNITS_PER_RAD

        west_edge, east_edge, south_edge, north_edge = self._area
        outside = 0.0
        if not (west_edge <= x <= east_edge and south_edge <= y <= north_edge):
            outside = max(west_edge - x, x - east_edge, south_edge - y, y - north_edge)
            x, y = min(max(x, west_edge), east_edge), min(max(y, south_edge), north_edge)

        c0, c1, c2, c3, c4, c5 = self.coefficients
        if self._basis:
            vertical = c0 + y * (c1 + c3 * y) + x * (c2 + c4 * x + c5 * y)
        else:
            vertical = c0 + c1 * x + y * (c2 + c3 * x + y * (c4 + c5 * x))
        if not MIN_VTEC_TECU <= vertical <= MAX_VTEC_TECU:
            return obliquity, 0.0, ""

        offset = self._offset_of.get(sat)
        if offset is not None:
            own = self._refinements
            return (
                obliquity * vertical + own[offset] + own[offset + 1] * self._age_s,
                own[offset + 2]
                + own[offset + 3] * self._age2
                + obliquity * obliquity * self._distance_tecu2,
                "refined",
            )
        variance = self._core_tecu2
        if outside:
            if outside > _MAX_OUTSIDE:
                return obliquity, 0.0, ""
            variance += (outside * (2 + 0.25 * abs(vertical))) ** 2
        return obliquity * vertical, obliquity * obliquity * variance, "core"
