from dataclasses import replace

import numpy as np
import pytest

from ref_tools.errors import InputError
from ref_tools.formats.grids.navic_messages import navic_grid
from ref_tools.gnss import geodesy
from ref_tools.gnss.constants import L1_HZ
from ref_tools.gnss.observations import Site
from ref_tools.models.grid import grid_delays
from ref_tools.models.rover_twin import rover_delays
from ref_tools.station.grid_source import grid_packets
from ref_tools.station.settings import StationSettings
from tests.support.grids import navic_broadcast, regional_maps
from tests.support.simulated import short_run

MPR = StationSettings(method="mpr")


@pytest.fixture(scope="module")
def station():
    """One code per satellite is all that it has."""
    both = short_run().reference
    return replace(both, values={code: both.values[code] for code in ("C1C", "C5A")}, lost_lock={})


def packets_of(blocks, grid=None, settings=MPR):
    grid = grid or regional_maps(short_run().reference.time_s[0])
    return grid_packets(grid, blocks, short_run().navigation, settings)


@pytest.mark.parametrize("method", ["tse", "mpr", "robust"])
def test_a_rover_gets_the_grids_delays(station, method):
    run = short_run()
    packets = packets_of([station], settings=StationSettings(method=method))
    assert [packet.time_s for packet in packets] == station.time_s[::10].round().tolist()
    assert {packet.basis for packet in packets} == {method.replace("robust", "mpr")}
    truth = run.rover_truth
    place = geodesy.to_geodetic(truth.position_m[0])[:2]
    elevation_rad = np.where(truth.elevation_rad > np.radians(10), truth.elevation_rad, np.nan)
    rays = *place, truth.azimuth_rad, elevation_rad, L1_HZ
    sent_m = rover_delays(packets, run.navigation, truth.time_s, truth.sats, *rays).delay_m
    grid_m, _ = grid_delays(regional_maps(station.time_s[0]), truth.time_s, *rays)
    assert np.percentile(np.abs(sent_m - grid_m)[np.isfinite(grid_m)], 95) < 0.05


def test_neither_the_block_size_nor_the_future_changes_a_packet(station):
    whole = packets_of([station])
    assert packets_of(station.epochs(slice(at, at + 7)) for at in range(0, 98, 7)) == whole[:10]


def test_a_broadcast_grid_serves_from_its_arrival_to_its_timeout(station, caplog):
    start_s = round(station.time_s[0])
    packets = packets_of([station], navic_grid(navic_broadcast(start_s + 340)))
    assert [packet.time_s - start_s for packet in packets] == [360, 600, 900]
    assert "no packet in 21 intervals: the grid covers only" in caplog.text


@pytest.mark.parametrize("stated_m", [None, (6378137.0, 0.0, 0.0)])
def test_a_fix_replaces_a_missing_or_wrong_position(station, stated_m):
    packet = packets_of([replace(station, site=Site("", stated_m)).epochs(slice(3))])[0]
    assert (packet.latitude_deg, packet.longitude_deg) == (21.16, 72.78)


def test_klobuchar_is_relayed_unless_only_the_core_is_wanted(station):
    start = [station.epochs(slice(1))]
    assert {relayed.system for relayed in packets_of(start)[0].klobuchar} == {"G", "I"}
    assert not packets_of(start, settings=replace(MPR, core_only=True))[0].klobuchar


def test_no_packet_is_an_error_with_its_cause(station):
    elsewhere = regional_maps(station.time_s[0])
    elsewhere = replace(elsewhere, longitude_deg=elsewhere.longitude_deg - 120)
    for grid, settings, cause in [
        (regional_maps(), MPR, "the grid covers only 2024-02-04"),
        (elsewhere, MPR, "the grid answers for fewer than six"),
        (None, replace(MPR, systems="E"), "fewer than six healthy satellites"),
    ]:
        with pytest.raises(InputError, match=cause):
            packets_of([station], grid, settings)
