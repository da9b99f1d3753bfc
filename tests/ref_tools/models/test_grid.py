import numpy as np
import pytest

from ref_tools.gnss.constants import L1_HZ, L5_HZ
from ref_tools.models.grid import (
    BestOfGrids,
    BroadcastGrid,
    MapGrid,
    PointStatus,
    PointUpdate,
    grid_delays,
)
from tests.support.grids import L1_M_PER_TECU, START_S, at, plane_tecu, regional_maps

CORNERS = {(20, 70): 10.0, (20, 75): 20.0, (25, 70): 30.0, (25, 75): 80.0}


def broadcast(values=CORNERS, statuses=None, time_s=100.0, sigma=None, **options):
    updates = [
        PointUpdate(time_s, *place, tecu, sigma or tecu / 10, (statuses or {}).get(place, 0))
        for place, tecu in values.items()
    ]
    return BroadcastGrid(updates, **options)


def test_four_corners_are_bilinear_in_delay_and_in_variance():
    weights = np.array([0.8 * 0.4, 0.2 * 0.4, 0.8 * 0.6, 0.2 * 0.6])
    values = np.array(list(CORNERS.values()))
    tecu, sigma = at(broadcast(), 100, 23, 71)
    assert tecu == pytest.approx(weights @ values)
    assert sigma**2 == pytest.approx(weights @ (values / 10) ** 2)


@pytest.mark.parametrize("missing", CORNERS)
def test_three_corners_answer_inside_their_triangle_only(missing):
    values = {place: plane_tecu(*place) for place in CORNERS}
    grid = broadcast(values | {missing: 999.0}, {missing: PointStatus.NOT_MONITORED})
    towards_missing = (np.array(missing) - (22.5, 72.5)) * (0.3, 0.5)
    inside, outside = (np.add((22.5, 72.5), sign * towards_missing) for sign in (-1, 1))
    assert at(grid, 100, *inside).tecu == pytest.approx(plane_tecu(*inside))
    assert np.isnan(at(grid, 100, *outside)).all()


def test_a_do_not_use_corner_rules_out_the_cell_as_do_two_unmonitored():
    assert np.isnan(at(broadcast(statuses={(25, 75): PointStatus.DO_NOT_USE}), 100, 21, 71).tecu)
    two = dict.fromkeys([(25, 75), (25, 70)], PointStatus.NOT_MONITORED)
    assert np.isnan(at(broadcast(statuses=two), 100, 20.5, 71).tecu)


def test_a_point_counts_from_its_message_until_the_next_or_its_timeout():
    later = broadcast(dict.fromkeys(CORNERS, 50.0), time_s=400.0).updates
    grid = BroadcastGrid(later + broadcast(dict.fromkeys(CORNERS, 10.0)).updates)
    tecu = at(grid, np.array([99.9, 100, 399.9, 400, 1000, 1000.1]), 22, 72).tecu
    np.testing.assert_allclose(tecu, [np.nan, 10, 10, 50, 50, np.nan])


def test_one_stale_point_becomes_unmonitored_while_the_others_go_on():
    fresh = broadcast(time_s=600.0).updates[:3]
    grid = BroadcastGrid(broadcast().updates + fresh)
    assert np.isfinite(at(grid, np.array([650, 750]), 24, 74).tecu).tolist() == [True, False]
    assert at(grid, 750, 21, 71).tecu == pytest.approx(10 + 2 + 4)


def test_sbas_widens_to_ten_degrees_for_a_thin_mask_but_not_for_unmonitored_points():
    wide = {place: plane_tecu(*place) for place in [(15, 70), (15, 80), (25, 70), (25, 80)]}
    assert at(broadcast(wide, wide_cells=True), 100, 22, 72).tecu == pytest.approx(
        plane_tecu(22, 72)
    )
    assert np.isnan(at(broadcast(wide), 100, 22, 72).tecu)
    unmonitored = dict.fromkeys([(20, 70), (20, 75), (25, 75)], PointStatus.NOT_MONITORED)
    grid = broadcast(CORNERS | wide, unmonitored, wide_cells=True)
    assert np.isnan(at(grid, 100, 22, 72).tecu)


@pytest.mark.parametrize(
    ("latitudes", "longitudes", "point"),
    [((-10, -5), (175, -180), (-9, 179)), ((65, 70), (-20, -10), (66, -12))],
)
def test_cells_at_the_date_line_and_the_wider_ones_above_sixty_degrees(
    latitudes, longitudes, point
):
    values = {(lat, lon): 10.0 * (lon == longitudes[1]) for lat in latitudes for lon in longitudes}
    assert at(broadcast(values), 100, *point).tecu == pytest.approx(8)


def test_of_several_grids_each_point_takes_the_smallest_sigma_that_answers():
    sure = broadcast(dict.fromkeys(CORNERS, 10.0), time_s=200.0, sigma=1)
    both = BestOfGrids((broadcast(dict.fromkeys(CORNERS, 20.0), sigma=5), sure))
    np.testing.assert_allclose(at(both, np.array([150, 250]), 22, 72), [[20, 10], [5, 1]])
    assert np.isnan(at(both, 250, 0, 0).tecu)


def test_regional_maps_are_linear_in_time_and_end_at_their_edges():
    maps = regional_maps()
    assert at(maps, START_S + 900, 21.2, 72.8) == pytest.approx((plane_tecu(21.2, 72.8) + 0.25, 2))
    assert at(maps, START_S + 7200, 45, 105).tecu == pytest.approx(plane_tecu(45, 105) + 2)
    assert at(maps, START_S, -5, 45).tecu == pytest.approx(plane_tecu(-5, 45))
    for outside in [(-1, 20, 70), (7201, 20, 70), (0, 45.1, 70), (0, 20, 44.9), (0, np.nan, 70)]:
        assert np.isnan(at(maps, START_S + outside[0], *outside[1:]).tecu)


@pytest.mark.parametrize("last_deg", [175, 180])
def test_global_maps_turn_with_the_sun(last_deg):
    def sun_fixed(time_s, longitude_deg):
        return 20 + 10 * np.cos(np.radians(longitude_deg + time_s / 240))

    time_s, longitude_deg = np.array([0.0, 21600.0]), np.arange(-180.0, last_deg + 1, 5)
    vtec_tecu = sun_fixed(time_s[:, None, None], longitude_deg) + np.zeros((2, 1))
    maps = MapGrid(time_s, np.array([-10.0, 10.0]), longitude_deg, vtec_tecu)
    asked_deg = np.linspace(-180, 180, 101)
    tecu, sigma = at(maps, 9000.0, 0, asked_deg)
    np.testing.assert_allclose(tecu, sun_fixed(9000, asked_deg), atol=0.02)
    assert np.isnan(sigma).all()


def test_a_missing_map_value_spoils_only_the_cells_around_it():
    maps = regional_maps()
    maps.vtec_tecu[:, 10, 10] = np.nan  # 20 N, 70 E
    tecu = at(maps, START_S, 21, np.array([71, 72.5, 73])).tecu
    assert np.isnan(tecu).tolist() == [True, False, False]


def test_delays_follow_the_pierce_point_the_obliquity_and_the_frequency():
    elevation_rad = np.radians([[90, 20, 20, -1, np.nan]])
    frequency_hz = np.array([L1_HZ, L1_HZ, L5_HZ, L1_HZ, L1_HZ])
    where = np.radians([20]), np.radians(70), np.zeros((1, 5)), elevation_rad
    delay_m, sigma_m = grid_delays(regional_maps(), np.array([START_S]), *where, frequency_hz)
    north_m = 2.201 * plane_tecu(20 + 7.03, 70) * L1_M_PER_TECU
    expected_m = [30 * L1_M_PER_TECU, north_m, north_m * (L1_HZ / L5_HZ) ** 2, np.nan, np.nan]
    np.testing.assert_allclose(delay_m[0], expected_m, rtol=1e-3)
    assert sigma_m[0, 1] == pytest.approx(2.201 * 2 * L1_M_PER_TECU, rel=1e-3)
