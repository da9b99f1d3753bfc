"""WGS 84 coordinates and lines of sight. The last axis of a position is x, y, z (ECEF)."""

import numpy as np

from ref_tools.gnss.arrays import Floats
from ref_tools.gnss.constants import EARTH_FLATTENING, EARTH_RADIUS_M

_ECCENTRICITY2 = EARTH_FLATTENING * (2 - EARTH_FLATTENING)


def to_ecef(
    latitude_rad: Floats | float, longitude_rad: Floats | float, height_m: Floats | float
) -> Floats:
    sin_lat = np.sin(latitude_rad)
    normal_m = EARTH_RADIUS_M / np.sqrt(1 - _ECCENTRICITY2 * sin_lat**2)
    across_m = (normal_m + height_m) * np.cos(latitude_rad)
    z_m = (normal_m * (1 - _ECCENTRICITY2) + height_m) * sin_lat
    x_m, y_m = across_m * np.cos(longitude_rad), across_m * np.sin(longitude_rad)
    return np.stack(np.broadcast_arrays(x_m, y_m, z_m), axis=-1)


def to_geodetic(position_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude (rad), longitude (rad) and ellipsoidal height (m)."""
    x_m, y_m, z_m = np.moveaxis(position_m, -1, 0)
    across_m = np.hypot(x_m, y_m)
    latitude_rad = np.arctan2(z_m, across_m * (1 - _ECCENTRICITY2))
    for _ in range(4):  # gains over two digits a round
        sin_lat = np.sin(latitude_rad)
        normal_m = EARTH_RADIUS_M / np.sqrt(1 - _ECCENTRICITY2 * sin_lat**2)
        latitude_rad = np.arctan2(z_m + _ECCENTRICITY2 * normal_m * sin_lat, across_m)
    height_m = (
        across_m * np.cos(latitude_rad) + z_m * np.sin(latitude_rad) - EARTH_RADIUS_M**2 / normal_m
    )
    return latitude_rad, np.arctan2(y_m, x_m), height_m


def enu_axes(latitude_rad: Floats | float, longitude_rad: Floats | float) -> Floats:
    """Rows are the east, north and up unit vectors: shape (..., 3, 3)."""
    sin_lat, cos_lat = np.sin(latitude_rad), np.cos(latitude_rad)
    sin_lon, cos_lon = np.sin(longitude_rad), np.cos(longitude_rad)
    east = np.stack([-sin_lon, cos_lon, 0 * sin_lon], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    up = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    return np.stack([east, north, up], axis=-2)


def to_enu(origin_m: Floats, target_m: Floats) -> Floats:
    """East, north and up (m) of `target_m` seen from `origin_m`; the two broadcast."""
    axes = enu_axes(*to_geodetic(origin_m)[:2])
    offset_m = target_m - origin_m
    # Spelled out, since BLAS rounds differently for different array lengths.
    enu_m: Floats = axes[..., 0] * offset_m[..., 0, None]
    enu_m += axes[..., 1] * offset_m[..., 1, None]
    enu_m += axes[..., 2] * offset_m[..., 2, None]
    return enu_m


def azimuth_elevation(receiver_m: Floats, satellite_m: Floats) -> tuple[Floats, Floats]:
    """Azimuth (0 to 2 pi, clockwise from north) and elevation, in radians."""
    east, north, up = np.moveaxis(to_enu(receiver_m, satellite_m), -1, 0)
    azimuth_rad = np.arctan2(east, north)
    azimuth_rad = np.where(azimuth_rad < 0, azimuth_rad + 2 * np.pi, azimuth_rad)
    return azimuth_rad, np.arctan2(up, np.hypot(east, north))
