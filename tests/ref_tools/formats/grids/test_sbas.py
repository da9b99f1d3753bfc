import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.grid import differences_from_rtklib_m
from ref_tools.errors import InputError
from ref_tools.formats.grids.inputs import read_grid
from ref_tools.formats.grids.sbas import SbasMessage, band_places, sbas_grids
from tests.support.grids import (
    L1_M_PER_TECU,
    START_S,
    SURAT_CELL,
    at,
    sbas_broadcast,
    sbas_delays,
    sbas_mask,
    sbas_message,
)

# DO-229's table, in square metres by GIVEI.
VARIANCES_M2 = {0: 0.0084, 4: 0.2079, 9: 0.8315, 10: 1.1974, 12: 3.3260, 13: 20.787, 14: 187.0826}


def grid_of(*timed_messages):
    return sbas_grids(SbasMessage(time_s, 128, message) for time_s, message in timed_messages)[128]


def test_the_bands_have_do_229s_sizes_and_order():
    assert [len(band_places(band)) for band in range(11)] == [201] * 8 + [200, 192, 192]
    by_bit = {(0, 1): (-75, -180), (0, 28): (85, -180), (0, 29): (-55, -175), (1, 1): (-85, -140)}
    by_bit |= {(7, 151): (-85, 130), (9, 73): (65, -180), (10, 181): (-85, -170)}
    assert {(band, bit): band_places(band)[bit - 1] for band, bit in by_bit} == by_bit


@pytest.mark.parametrize("givei", VARIANCES_M2)
def test_delay_and_variance_are_metres_at_l1(givei):
    tecu, sigma_tecu = at(sbas_grids(sbas_broadcast(givei=givei))[128], START_S + 1, 22, 72)
    assert tecu * L1_M_PER_TECU == pytest.approx(5.0)
    assert (sigma_tecu * L1_M_PER_TECU) ** 2 == pytest.approx(
        VARIANCES_M2[givei], abs=1e-4, rel=1e-3
    )


def test_a_block_is_fifteen_points_of_the_mask():
    places = band_places(6)[:40:2]
    grid = grid_of((0, sbas_mask(places)), (1, sbas_delays([(8, 0), (511, 0)], block=1)))
    sent = [update for update in grid.updates if update.time_s == 1]
    assert [update[1:3] for update in sent] == places[15:]
    assert [update.status.name for update in sent[:3]] == ["USABLE", "DO_NOT_USE", "NOT_MONITORED"]


def test_delays_need_a_live_mask_of_their_own_issue():
    def level(givd, issue=1):
        return sbas_delays([(givd, 0)] * 4, issue=issue)

    messages = [(0, level(8)), (1, sbas_mask(SURAT_CELL)), (2, level(16)), (3, level(24, issue=2))]
    grid = grid_of(*messages, (1100, level(32)), (1202, level(40)))
    delay_m = at(grid, np.array([1, 3, 1202]), 22, 72).tecu * L1_M_PER_TECU
    np.testing.assert_allclose(delay_m, [np.nan, 2, 4])
    assert grid.counts["type 26 without its mask"] == 3


def test_a_new_mask_withdraws_its_missing_points_and_keeps_the_others():
    first = [(0, sbas_mask(SURAT_CELL)), (1, sbas_delays([(8, 0)] * 4))]
    grid = grid_of(*first, (10, sbas_mask(SURAT_CELL[:3], issue=2)))
    assert np.isfinite(at(grid, np.array([9, 10]), 24, 74).tecu).tolist() == [True, False]
    assert np.isfinite(at(grid, 10, 21, 71).tecu)


def test_no_grid_says_what_was_there():
    with pytest.raises(InputError, match="in 1 messages, 0 with a bad CRC"):
        grid_of((0, sbas_mask(SURAT_CELL)))


@given(st.lists(st.tuples(st.sampled_from([0, 18, 26]), st.binary(min_size=27, max_size=27))))
def test_any_content_under_a_good_crc_stays_in_range(contents):
    noise = [
        SbasMessage(START_S + 2, 128, sbas_message(kind, [(int.from_bytes(content), 212)]))
        for kind, content in contents
    ]
    grid = sbas_grids(sbas_broadcast() + noise)[128]
    assert grid.counts["messages"] == 2 + len(contents)
    assert not any(update.vtec_tecu * L1_M_PER_TECU > 63.8 for update in grid.updates)


def test_the_gagan_hour_is_a_plausible_grid_over_india(data):
    grid = read_grid(data / "sbas/308c_sbas.txt", prn=128)
    assert grid.counts["bad CRC"] == 18  # 2 on L1 and 16 on L5
    time_s = grid.span_s[0] + np.arange(900, 3300, 300)[:, None, None]
    tecu, sigma_tecu = at(grid, time_s, np.arange(9, 31, 3.0)[:, None], np.arange(72, 88, 3.0))
    assert np.isfinite(tecu).mean() > 0.95
    assert 5 < np.nanmin(tecu) < np.nanmax(tecu) < 90  # 07:30 to 08:30 there, at solar maximum
    assert np.nanmean(tecu[-1] - tecu[0]) > 2  # the morning rise
    assert np.nanmedian(sigma_tecu) < 15


def test_the_msas_log_gives_rtklibs_delays(data, program, tmp_path):
    program("rnx2rtkp", "rtklib")
    differences_m = differences_from_rtklib_m(data, tmp_path)
    assert len(differences_m) > 100
    assert np.abs(differences_m).max() < 0.006  # its trace prints centimetres
