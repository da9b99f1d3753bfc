"""Hopfield's two-quartic troposphere (Radio Science 6(3), 1971), with no weather data."""

import numpy as np

from ref_tools.gnss.arrays import Floats

# Yearly means at sea level, from RTCA DO-229, appendix A.4.2.4. One standard atmosphere would
# leave the tropics 0.13 m short at the zenith, which is 0.4 m of height.
_LATITUDES_RAD = np.radians([15.0, 30.0, 45.0, 60.0, 75.0])
_PRESSURES_HPA = (1013.25, 1017.25, 1015.75, 1011.75, 1013.00)
_TEMPERATURES_K = (299.65, 294.15, 283.15, 272.15, 263.65)
_VAPOURS_HPA = (26.31, 21.79, 11.66, 6.78, 4.11)

_LAPSE_K_M = 6.5e-3
_PRESSURE_EXPONENT = 5.2568  # of the temperature ratio, in a hydrostatic atmosphere
_WET_TOP_M = 11_000.0


def zenith_delays_m(
    latitude_rad: Floats | float, height_m: Floats | float
) -> tuple[Floats, Floats]:
    """The dry and the wet part above a receiver."""
    sea_pressure_hpa, sea_kelvin, sea_vapour_hpa = (
        np.interp(np.abs(latitude_rad), _LATITUDES_RAD, table)
        for table in (_PRESSURES_HPA, _TEMPERATURES_K, _VAPOURS_HPA)
    )
    kelvin = sea_kelvin - _LAPSE_K_M * np.clip(height_m, -500.0, 35_000.0)
    thinning = (kelvin / sea_kelvin) ** _PRESSURE_EXPONENT
    pressure_hpa = sea_pressure_hpa * thinning
    vapour_hpa = sea_vapour_hpa * thinning**3.8  # vapour thins out this much faster
    dry_refractivity = 77.64 * pressure_hpa / kelvin
    wet_refractivity = (3.718e5 / kelvin - 12.96) * vapour_hpa / kelvin
    dry_top_m = 40_136 + 148.72 * (kelvin - 273.16)
    return 2e-7 * dry_refractivity * dry_top_m, 2e-7 * wet_refractivity * _WET_TOP_M


def mappings(elevation_rad: Floats | float) -> tuple[Floats, Floats]:
    """Slant over zenith delay, dry and wet."""
    squared = np.square(elevation_rad)
    return (
        1 / np.sin(np.sqrt(squared + np.radians(2.5) ** 2)),
        1 / np.sin(np.sqrt(squared + np.radians(1.5) ** 2)),
    )


def hopfield_delay_m(
    latitude_rad: Floats | float, height_m: Floats | float, elevation_rad: Floats | float
) -> Floats:
    dry_m, wet_m = zenith_delays_m(latitude_rad, height_m)
    dry_mapping, wet_mapping = mappings(elevation_rad)
    return dry_m * dry_mapping + wet_m * wet_mapping
