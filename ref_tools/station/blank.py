"""The part of a packet that is known before any fit."""

import math

from ref_tools.station.settings import StationSettings
from wire_format.device.layout import SHELL_STEP_M
from wire_format.packet import Packet


def blank_packet(
    settings: StationSettings, time_s: float, latitude_rad: float, longitude_rad: float
) -> Packet:
    """Origin and shell are already rounded, so that a fit uses what the rover will."""
    shell = settings.shell_at(time_s)
    return Packet(
        station=settings.station,
        time_s=round(time_s),
        validity_s=int(settings.interval_s),
        latitude_deg=round(math.degrees(latitude_rad), 2),
        longitude_deg=round(math.remainder(math.degrees(longitude_rad), 360), 2),
        basis=settings.method,
        shell_height_m=round(shell.height_m / SHELL_STEP_M) * SHELL_STEP_M,
        shell_thickness_m=round(shell.thickness_m / SHELL_STEP_M) * SHELL_STEP_M,
        coefficients_tecu=(0.0,) * 6,
    )
