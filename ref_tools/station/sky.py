"""Where the satellites above the station have just been, and will be while a packet is valid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ref_tools.gnss.arrays import Bools, Floats
from ref_tools.gnss.signals import SignalPair, satellite_bias_tecu
from ref_tools.models.polynomial import UNIT_RAD, terms
from ref_tools.models.shell import Shell
from ref_tools.orbits.orbits import Orbits
from ref_tools.station.tracks import HISTORY_S

# The rows of a Sky: three in the past, of which the last is the newest epoch, and three across
# the validity of the packet.
PAST, NOW, VALIDITY = slice(0, 3), 2, slice(3, 6)
PAST_S = np.array([-HISTORY_S, -HISTORY_S / 2, 0])
VALIDITY_SHARES = np.array([0.0, 0.5, 1.0])


@dataclass(frozen=True)
class Sky:
    """Arrays are (row, satellite) or, for the newest epoch alone, (satellite,)."""

    sats: tuple[str, ...]
    azimuth_rad: Floats
    elevation_rad: Floats
    obliquity: Floats
    east: Floats  # of the pierce point, in the polynomial's unit
    north: Floats
    terms: Floats  # of the polynomial: (row, satellite, 6)
    healthy: Bools
    range_m: Floats
    clock_s: Floats
    broadcast_bias_tecu: Floats


def sky_of(
    orbits: Orbits,
    position_m: Floats,
    shell: Shell,
    pairs: Mapping[str, SignalPair],
    candidates: Sequence[str],
    epoch_s: float,
    validity_s: tuple[float, float],
) -> tuple[Sky, list[str]]:
    """The candidates that are above the horizon, and those without an ephemeris.

    Only ephemerides known at `epoch_s` are used, for the future too.
    """
    start_s, end_s = validity_s
    ahead_s = np.concatenate([PAST_S, start_s - epoch_s + (end_s - start_s) * VALIDITY_SHARES])
    look = orbits.look(position_m, np.full(len(ahead_s), epoch_s), candidates, ahead_s)
    up = (look.elevation_rad[NOW:] > 0).any(axis=0)
    azimuth_rad, elevation_rad = look.azimuth_rad[:, up], look.elevation_rad[:, up]
    east, north = shell.pierce_offset(azimuth_rad, elevation_rad)
    sky = Sky(
        tuple(candidates[column] for column in np.flatnonzero(up)),
        azimuth_rad,
        elevation_rad,
        shell.obliquity(elevation_rad),
        east / UNIT_RAD,
        north / UNIT_RAD,
        terms("robust", east / UNIT_RAD, north / UNIT_RAD),
        look.healthy[NOW, up],
        look.range_m[NOW, up],
        look.clock_s[NOW, up],
        satellite_bias_tecu(look, pairs, candidates)[NOW, up],
    )
    return sky, [candidates[column] for column in np.flatnonzero(np.isnan(look.range_m[NOW]))]
