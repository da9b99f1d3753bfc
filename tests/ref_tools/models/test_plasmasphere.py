import numpy as np
import pytest

from ref_tools.gnss.geodesy import to_ecef
from ref_tools.models.plasmasphere import plasmasphere_tecu


def tecu(latitude_deg, azimuth_deg, elevation_deg):
    """On the meridian of the dipole's pole, where magnetic latitude is 9.5 degrees more."""
    position_m = to_ecef(np.radians(latitude_deg), np.radians(-72.7), 0)
    return plasmasphere_tecu(position_m, np.radians([azimuth_deg]), np.radians([elevation_deg]))[0]


def test_overhead_at_the_magnetic_equator_it_is_the_integral_of_the_profile():
    bottom_m3, top_m3 = (10 ** (9.9043 - 0.3145 * l_shell) for l_shell in (1.1568, 4.5))
    saturated_tecu = (bottom_m3 - top_m3) * 6378137 / (0.3145 * np.log(10)) / 1e16
    assert tecu(-9.5, 0, 90) == pytest.approx(saturated_tecu / 3, rel=0.01)


def test_it_hardly_grows_towards_the_horizon_so_it_looks_like_a_bias():
    assert 1 < tecu(-9.5, 90, 10) / tecu(-9.5, 0, 90) < 1.5


def test_from_middle_latitudes_it_lies_towards_the_equator():
    assert tecu(45, 180, 20) > 0.5
    assert tecu(45, 0, 20) == 0
    assert tecu(-64, 0, 20) == pytest.approx(tecu(45, 180, 20), rel=0.02)
