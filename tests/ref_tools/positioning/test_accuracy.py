import numpy as np
import pytest

from ref_tools.positioning.accuracy import accuracy


def test_round_normal_errors_give_the_textbook_ratios():
    found = accuracy(np.random.default_rng(4).normal(0, 1, (100_000, 3)))
    assert found.rms_3d_m == pytest.approx(3**0.5, rel=0.01)
    assert found.cep_m == pytest.approx(1.1774, rel=0.01)
    assert found.sep_m == pytest.approx(1.5382, rel=0.01)
    assert found.two_sigma_east_m == pytest.approx(2, rel=0.01)


def test_the_ellipse_lies_along_the_scatter():
    along, across = np.random.default_rng(5).normal(0, [[3], [1]], (2, 100_000))
    sin, cos = np.sin(np.radians(30)), np.cos(np.radians(30))
    east, north = 5 + along * sin + across * cos, along * cos - across * sin
    ellipse = accuracy(np.column_stack([east, north, 0 * east])).ellipse
    assert ellipse.azimuth_deg == pytest.approx(30, abs=0.5)
    assert ellipse.east_m == pytest.approx(5, abs=0.05)
    inside = (along / ellipse.semi_major_m) ** 2 + (across / ellipse.semi_minor_m) ** 2 < 1
    assert inside.mean() == pytest.approx(0.95, abs=0.003)


def test_a_bias_counts_in_the_radii_but_not_in_two_sigma():
    found = accuracy(np.array([[3.0, 4.0, 12.0], [np.nan] * 3]))
    assert (found.fixes, found.rms_3d_m, found.cep_m, found.sep_m) == (1, 13, 5, 13)
    assert found.two_sigma_north_m == 0
    assert accuracy(np.full((2, 3), np.nan)) is None
