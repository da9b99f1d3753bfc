"""A packet's six-coefficient model of vertical TEC, along rays from any place."""

from dataclasses import dataclass

import numpy as np

from ref_tools.gnss.arrays import Floats
from ref_tools.models.shell import Shell, wrap_angle
from wire_format.packet import Packet

UNIT_RAD = np.radians(10)


def terms(basis: str, x: Floats, y: Floats) -> Floats:
    """The six basis functions, along a new last axis. x points east and y north."""
    if basis == "tse":
        return np.stack([np.ones_like(x), x, y, y * x, y * y, y * y * x], axis=-1)
    return np.stack([np.ones_like(x), y, x, y * y, x * x, y * x], axis=-1)


def shell_of(packet: Packet) -> Shell:
    return Shell(packet.shell_height_m, packet.shell_thickness_m)


@dataclass(frozen=True)
class Rays:
    """Lines of sight. The four arrays broadcast."""

    latitude_rad: Floats | float
    longitude_rad: Floats | float
    azimuth_rad: Floats
    elevation_rad: Floats


def pierce_coordinates(packet: Packet, rays: Rays) -> tuple[Floats, Floats]:
    """x and y of the pierce points in the packet's frame, in units of 10 degrees."""
    origin_rad = np.radians(packet.latitude_deg)
    latitude_rad, turned_rad = shell_of(packet).pierce_point(
        rays.latitude_rad, 0.0, rays.azimuth_rad, rays.elevation_rad
    )
    east_rad = turned_rad + wrap_angle(rays.longitude_rad - np.radians(packet.longitude_deg))
    if packet.basis != "robust":
        return east_rad / UNIT_RAD, (latitude_rad - origin_rad) / UNIT_RAD
    # Orthographic, so that the poles are no special case.
    cos_lat = np.cos(latitude_rad)
    north = np.cos(origin_rad) * np.sin(latitude_rad)
    north -= np.sin(origin_rad) * cos_lat * np.cos(east_rad)
    return cos_lat * np.sin(east_rad) / UNIT_RAD, north / UNIT_RAD


def vertical_tecu(packet: Packet, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The polynomial, held constant beyond the fitted area; and how far beyond it each ray is."""
    west, east, south, north = np.divide(packet.area_deg, 10)
    inside_x, inside_y = np.clip(x, west, east), np.clip(y, south, north)
    tecu = terms(packet.basis, inside_x, inside_y) @ np.array(packet.coefficients_tecu)
    return tecu, np.maximum(np.abs(x - inside_x), np.abs(y - inside_y))
