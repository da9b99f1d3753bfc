"""NeQuick-G's electron density: three Epstein layers under the F2 peak, and a topside above it.

The equations and constants are those of section 2.5 of "Ionospheric Correction Algorithm for
Galileo Single Frequency Users", issue 1.2. As there, heights are in km and densities in 1e11/m^3.
"""

from typing import NamedTuple

import numpy as np

from ref_tools.gnss.arrays import Bools, Floats
from ref_tools.models.nequick.maps import f2_maps, modip_deg

DENSITY_UNIT_PER_M3 = 1e11
_DENSITY_PER_MHZ2 = 0.124
_E_PEAK_KM = 120.0
_E_BOTTOM_THICKNESS_KM = 5.0
_LAYERS_END_KM = 100.0  # below this the profile decays as a Chapman layer
_TWILIGHT_ZENITH_DEG = 86.23292796211615
_SEASON_BY_MONTH = (-1, -1, 0, 0, 1, 1, 1, 1, 0, 0, -1, -1)


class _Peaks(NamedTuple):
    foe_mhz: Floats
    fof2_mhz: Floats
    f2_density: Floats
    f2_height_km: Floats
    f2_thickness_km: Floats  # of its bottom side

    def where(self, points: Bools) -> "_Peaks":
        return _Peaks(*(values[points] for values in self))


def electron_density(
    month: int, ut_h: Floats, az_sfu: Floats, up: Floats, height_km: Floats
) -> Floats:
    """Density at (ray, point). Time and Az are per ray; `up` is unit vectors, (3, ray, point)."""
    sunspots = np.sqrt(167273 + (az_sfu - 63.7) * 1123.6) - 408.99
    latitude_deg = np.degrees(np.arcsin(np.clip(up[2], -1, 1)))
    modip_rad = np.radians(modip_deg(latitude_deg, np.degrees(np.arctan2(up[1], up[0]))))
    fof2_mhz, m3000 = f2_maps(month, ut_h, sunspots, up, np.sin(modip_rad))
    foe_mhz = _foe_mhz(month, az_sfu, latitude_deg, _solar_zenith_deg(month, ut_h, up))
    peaks = _peaks(foe_mhz, fof2_mhz, m3000)
    density = _topside(month, sunspots, peaks, height_km)
    below = height_km <= peaks.f2_height_km
    density[below] = _bottomside(peaks.where(below), height_km[below])
    return density


def _blend(above: Floats | float, below: Floats | float, switch: Floats) -> Floats:
    """`above` where `switch` is well over zero, `below` where it is well under."""
    blended: Floats = below + (above - below) / (1 + np.exp(np.clip(-switch, -80, 80)))
    return blended


def _epstein(distance: Floats) -> Floats:
    """The layer's shape, 1/4 at its peak; `distance` is in thicknesses."""
    decay = np.exp(-np.minimum(np.abs(distance), 80))
    shape: Floats = decay / (1 + decay) ** 2
    return shape


def _solar_zenith_deg(month: int, ut_h: Floats, up: Floats) -> Floats:
    day = 30.5 * month - 15 + (18 - ut_h[:, None]) / 24
    anomaly_rad = np.radians(0.9856 * day - 3.289)
    centre_deg = 1.916 * np.sin(anomaly_rad) + 0.020 * np.sin(2 * anomaly_rad)
    sin_declination = 0.39782 * np.sin(anomaly_rad + np.radians(centre_deg + 282.634))
    noon_longitude_rad = np.radians(180 - 15 * ut_h[:, None])
    towards_noon = up[0] * np.cos(noon_longitude_rad) + up[1] * np.sin(noon_longitude_rad)
    cosine = up[2] * sin_declination + towards_noon * np.sqrt(1 - sin_declination**2)
    zenith_deg: Floats = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    return zenith_deg


def _foe_mhz(month: int, az_sfu: Floats, latitude_deg: Floats, zenith_deg: Floats) -> Floats:
    night_deg = 90 - 0.24 * np.exp(20 - 0.2 * zenith_deg)
    effective_deg = _blend(night_deg, zenith_deg, 12 * (zenith_deg - _TWILIGHT_ZENITH_DEG))
    season = _SEASON_BY_MONTH[month - 1] * np.tanh(0.15 * latitude_deg)
    sunlight = np.sqrt(az_sfu[:, None]) * np.cos(np.radians(effective_deg)) ** 0.6
    foe_mhz: Floats = np.sqrt((1.112 - 0.019 * season) ** 2 * sunlight + 0.49)
    return foe_mhz


def _peaks(foe_mhz: Floats, fof2_mhz: Floats, m3000: Floats) -> _Peaks:
    ratio = fof2_mhz / foe_mhz
    ratio = _blend(ratio, 1.75, 20 * (ratio - 1.75))
    retardation = 0.253 / (ratio - 1.215) - 0.012
    stretch = np.sqrt((0.0196 * m3000**2 + 1) / (1.2967 * m3000**2 - 1))
    height_km = 1490 * m3000 * stretch / (m3000 + retardation) - 176
    # Far outside their range of Az the maps cross zero, where the logarithm must stay finite.
    squared_mhz2 = np.maximum(fof2_mhz**2, 1e-30)
    density = _DENSITY_PER_MHZ2 * squared_mhz2
    gradient = 0.01 * np.exp(-3.467 + 0.857 * np.log(squared_mhz2) + 2.02 * np.log(m3000))
    return _Peaks(foe_mhz, fof2_mhz, density, height_km, 0.385 * density / gradient)


def _topside(month: int, sunspots: Floats, peaks: _Peaks, height_km: Floats) -> Floats:
    if 4 <= month <= 9:
        shape = 6.705 - 0.014 * sunspots[:, None] - 0.008 * peaks.f2_height_km
    else:
        slenderness = peaks.f2_height_km / peaks.f2_thickness_km
        shape = -7.77 + 0.097 * slenderness**2 + 0.153 * peaks.f2_density
    shape = _blend(shape, 2, shape - 2)
    thickness_km = _blend(8, shape, shape - 8) * peaks.f2_thickness_km
    excess = (thickness_km - 150) / 100
    thickness_km /= (0.041163 * excess - 0.183981) * excess + 1.424472
    growth_km = 0.125 * np.abs(height_km - peaks.f2_height_km)
    thickness_km *= 1 + 100 * growth_km / (100 * thickness_km + growth_km)
    return 4 * peaks.f2_density * _epstein((height_km - peaks.f2_height_km) / thickness_km)


def _bottomside(peaks: _Peaks, height_km: Floats) -> Floats:
    gap_km = (peaks.f2_height_km - _E_PEAK_KM) / 2  # the F1 peak is midway between the others
    f1_height_km = _E_PEAK_KM + gap_km
    e_top_km = np.maximum(0.5 * gap_km, 7)
    amplitude = np.stack([4 * peaks.f2_density, *_lower_amplitudes(peaks, gap_km, e_top_km)])
    thickness_km = np.stack(
        [
            peaks.f2_thickness_km,
            np.where(height_km > f1_height_km, 0.3, 0.5) * gap_km,
            np.where(height_km > _E_PEAK_KM, e_top_km, _E_BOTTOM_THICKNESS_KM),
        ]
    )
    at_km = np.maximum(height_km, _LAYERS_END_KM)
    distance = np.stack([at_km - peaks.f2_height_km, at_km - f1_height_km, at_km - _E_PEAK_KM])
    distance /= thickness_km
    distance[1:] *= np.exp(10 / (1 + np.abs(at_km - peaks.f2_height_km)))  # F1 and E fade at F2
    layers = amplitude * _epstein(distance)
    density: Floats = layers.sum(axis=0)
    slope_per_km = -(layers * np.tanh(distance / 2) / thickness_km).sum(axis=0) / density
    depth = (at_km - height_km) / 10  # zero above the layers' end, which makes the factor one
    density *= np.exp(1 + (1 - 10 * slope_per_km) * depth - np.exp(depth))
    return density


def _lower_amplitudes(peaks: _Peaks, gap_km: Floats, e_top_km: Floats) -> tuple[Floats, Floats]:
    """F1 and E amplitudes such that the three layers sum to each one's density at its peak."""
    foe_mhz = peaks.foe_mhz
    fof1_mhz = _blend(1.4 * foe_mhz, 0, 1000 * (foe_mhz - 2))
    fof1_mhz = _blend(0, fof1_mhz, 1000 * (foe_mhz - fof1_mhz))
    fof1_mhz = _blend(fof1_mhz, 0.85 * fof1_mhz, 60 * (0.85 * peaks.fof2_mhz - fof1_mhz))
    f1_density, e_density = _DENSITY_PER_MHZ2 * fof1_mhz**2, _DENSITY_PER_MHZ2 * foe_mhz**2
    f1_lacks = f1_density - 4 * peaks.f2_density * _epstein(gap_km / peaks.f2_thickness_km)
    e_lacks = e_density - 4 * peaks.f2_density * _epstein(2 * gap_km / peaks.f2_thickness_km)
    e_at_f1, f1_at_e = _epstein(gap_km / e_top_km), _epstein(np.array(2.0))
    has_f1 = fof1_mhz >= 0.5
    e_amplitude = 4 * e_density
    for _ in range(5):
        f1_amplitude = 4 * (f1_lacks - e_amplitude * e_at_f1)
        least = 0.8 * f1_density
        f1_amplitude = has_f1 * _blend(f1_amplitude, least, f1_amplitude - least)
        e_amplitude = 4 * (e_lacks - f1_amplitude * f1_at_e)
    return f1_amplitude, _blend(e_amplitude, 0.05, 60 * (e_amplitude - 0.005))
