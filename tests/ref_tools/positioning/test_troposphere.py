import numpy as np
import pytest

from ref_tools.positioning.troposphere import hopfield_delay_m, zenith_delays_m

MIDDLE_RAD = np.radians(45)


@pytest.mark.parametrize(("height_m", "pressure_hpa"), [(0, 1015.75), (2000, 793), (11_000, 220)])
def test_the_dry_delay_is_hydrostatic(height_m, pressure_hpa):
    saastamoinen_m = 0.0022768 * pressure_hpa
    assert zenith_delays_m(MIDDLE_RAD, height_m)[0] == pytest.approx(saastamoinen_m, rel=0.02)


def test_the_tropics_are_wetter_in_both_hemispheres():
    wet_m = zenith_delays_m(np.radians([-10, 10, 45, 80]), 0.0)[1]
    assert wet_m == pytest.approx([0.24, 0.24, 0.11, 0.05], abs=0.01)


def test_a_low_ray_is_delayed_more_but_finitely():
    zenith_m, low_m, horizon_m = hopfield_delay_m(MIDDLE_RAD, 0.0, np.radians([90, 10, 0]))
    assert low_m / zenith_m == pytest.approx(5.58, abs=0.05)
    assert 50 < horizon_m < 90
