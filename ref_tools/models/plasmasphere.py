"""The electrons far above the ionosphere, which no shell maps rightly: a rough, steady model."""

import numpy as np

from ref_tools.gnss.arrays import Floats
from ref_tools.gnss.constants import EARTH_RADIUS_M
from ref_tools.gnss.geodesy import enu_axes, to_geodetic

# Carpenter and Anderson (1992): a saturated flux tube holds 10^(3.9043 - 0.3145 L) per cm^3,
# where L is the distance in Earth radii at which its field line crosses the magnetic equator.
_LOG_DENSITY_PER_M3 = 3.9043 + 6
_LOG_FALL_PER_L = 0.3145
# An empirical share: storms drain the tubes, and the shell accounts for some of what is left.
_FILLED = 1 / 3
_PLASMAPAUSE_L = 4.5
_DIPOLE_POLE_RAD = np.radians([80.5, -72.7])
_LAYER_EDGES = np.geomspace(1 + 1000e3 / EARTH_RADIUS_M, _PLASMAPAUSE_L, 33)  # in Earth radii


def plasmasphere_tecu(position_m: Floats, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
    """Slant TEC above 1000 km along rays from a place on the ground."""
    pole = enu_axes(*_DIPOLE_POLE_RAD)[2]
    east, north, up = enu_axes(*to_geodetic(position_m)[:2]) @ pole
    sine, cosine = np.sin(elevation_rad)[..., None], np.cos(elevation_rad)[..., None]
    along_edges = np.sqrt(_LAYER_EDGES**2 - cosine**2) - sine
    along = (along_edges[..., 1:] + along_edges[..., :-1]) / 2
    level = (east * np.sin(azimuth_rad) + north * np.cos(azimuth_rad))[..., None]
    poleward = up + along * (level * cosine + up * sine)
    radius2 = 1 + 2 * along * sine + along**2
    l_shell = radius2**1.5 / np.maximum(radius2 - poleward**2, 1e-9)
    density_m3 = _FILLED * 10 ** (_LOG_DENSITY_PER_M3 - _LOG_FALL_PER_L * l_shell)
    path_m = np.diff(along_edges) * EARTH_RADIUS_M * (l_shell < _PLASMAPAUSE_L)
    tecu: Floats = (density_m3 * path_m).sum(axis=-1) / 1e16
    return tecu
