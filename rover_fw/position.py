"""Corrects the position of a module that gives no ranges, by repeating its least squares."""

from array import array
from math import cos, radians, sin, sqrt

from rover_fw.nmea import read_angle

_MAX_SHIFT_M = 100.0  # a larger one comes from a geometry too weak for whole degrees
_SEMI_MAJOR_AXIS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY2 = 0.00669438
_STEPS_PER_DEGREE = 600_000_000  # as read_angle counts
_MAX_LATITUDE_DEG = 89.0


class Projection:
    """Like a module, it solves for one clock per system and trusts low satellites less."""

    def __init__(self) -> None:
        self._normal = array("f", bytes(48))  # three rows of four: the matrix and its right side
        self._system = ""
        self._redundancy = -3

    def add(self, system: str, azimuth_deg: float, elevation_deg: float, excess_m: float) -> None:
        """A range that the module took as `excess_m` too long. Add one system after another."""
        azimuth, elevation = radians(azimuth_deg), radians(elevation_deg)
        level, up = cos(elevation), sin(elevation)
        weight = 1 / (1 + 0.25 / (up * up + 0.01))
        row = [level * sin(azimuth), level * cos(azimuth), up, excess_m]
        if system != self._system:
            self._system, self._mean, self._weight = system, row, weight
            return
        # Accumulating about the running mean removes the system's clock.
        normal, mean, before = self._normal, self._mean, self._weight
        self._weight += weight
        self._redundancy += 1
        share = weight / self._weight
        for column in range(4):
            row[column] -= mean[column]
            mean[column] += share * row[column]
        for axis in range(3):
            weighted = before * share * row[axis]
            for column in range(axis, 4):
                normal[4 * axis + column] += weighted * row[column]

    def shift_m(self) -> tuple[float, float, float] | None:
        """East, north and up to add to the module's fix; None if the geometry cannot tell."""
        ee, en, eu, east, _, nn, nu, north, _, _, uu, up = self._normal
        least = 1e-4 * (ee + nn + uu)
        if self._redundancy < 0 or ee <= least:
            return None
        # Gaussian elimination; the matrix is positive definite, so it needs no pivoting.
        nn, nu, north = nn - en * en / ee, nu - en * eu / ee, north - en * east / ee
        if nn <= least:
            return None
        uu, up = uu - eu * eu / ee - nu * nu / nn, up - eu * east / ee - nu * north / nn
        if uu <= least:
            return None
        up /= uu
        north = (north - nu * up) / nn
        east = (east - en * north - eu * up) / ee
        return (east, north, up) if sqrt(east**2 + north**2 + up**2) <= _MAX_SHIFT_M else None


def shifted_gga(
    gga: list[bytes], latitude_deg: float, shift_m: tuple[float, float, float]
) -> list[bytes]:
    """The fields of a GGA sentence, moved. Coordinates stay integers throughout."""
    if abs(latitude_deg) > _MAX_LATITUDE_DEG:
        raise ValueError("pole")
    latitude = radians(latitude_deg)
    flattened = 1 - _ECCENTRICITY2 * sin(latitude) ** 2
    step_m = _SEMI_MAJOR_AXIS_M / sqrt(flattened) * radians(1) / _STEPS_PER_DEGREE
    north_steps = round(shift_m[1] / (step_m * (1 - _ECCENTRICITY2) / flattened))
    east_steps = round(shift_m[0] / (step_m * cos(latitude)))
    moved = list(gga)
    moved[2], moved[3] = _shifted_angle(gga[2], gga[3], b"NS", north_steps, 2)
    moved[4], moved[5] = _shifted_angle(gga[4], gga[5], b"EW", east_steps, 3)
    height_m = float(gga[9]) + shift_m[2]
    moved[9] = (b"%.3f" if _decimals(gga[9]) > 2 else b"%.2f") % height_m
    return moved


def _decimals(number: bytes) -> int:
    return len(number.partition(b".")[2])


def _shifted_angle(
    text: bytes, hemisphere: bytes, sides: bytes, shift_steps: int, width: int
) -> tuple[bytes, bytes]:
    degrees, steps = read_angle(text, 180)
    negative = hemisphere == sides[1:]
    decimals = min(7, max(5, _decimals(text)))
    unit = int(10 ** (7 - decimals))
    steps += -shift_steps if negative else shift_steps
    carry, steps = divmod((steps + unit // 2) // unit * unit, _STEPS_PER_DEGREE)
    degrees += carry
    if degrees < 0 or degrees >= 180:  # across the equator, Greenwich or the date line
        carry, steps = divmod(-steps, _STEPS_PER_DEGREE)
        degrees = (0 if degrees < 0 else 360) - degrees + carry
        negative = not negative
    digits = b"%03d%09d" % (degrees, steps)
    return digits[3 - width : 5] + b"." + digits[5 : 5 + decimals], (
        sides[1:] if negative else sides[:1]
    )
