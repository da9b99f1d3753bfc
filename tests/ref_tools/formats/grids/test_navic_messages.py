from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.errors import InputError
from ref_tools.formats.bits import Bits
from ref_tools.formats.grids import navic_messages as navic
from ref_tools.formats.grids.inputs import read_grid
from ref_tools.formats.grids.navic_log import write_navic_log
from ref_tools.gnss.navigation import KlobucharCoefficients
from ref_tools.models.grid import PointStatus
from tests.support.grids import L5_M_PER_TECU, START_S, at, navic_broadcast, plane_tecu

STORED = Path(__file__).parents[3] / "stored/navic_log/version-1.txt"


def icd_field(subframe, first, last):
    """Bits numbered from 1, as the ICD does."""
    return int(f"{int.from_bytes(subframe):0296b}"[first - 1 : last], 2)


def test_message_5_has_the_icds_layout():
    delay_m, give_m = np.zeros(90), np.zeros(90)
    delay_m[44], give_m[44] = 12.5, 3.1  # region 2, point 14
    subframe = navic.grid_subframes(delay_m, give_m)[2]
    places = [(31, 36), (37, 46), (47, 50), (51 + 182, 54 + 182), (55 + 182, 63 + 182)]
    assert [icd_field(subframe, *place) for place in places] == [5, 6, 2, 10, 100]
    point = navic.decode_grid(Bits.from_bytes(subframe), 7.0)[14]
    assert point == pytest.approx((7, 20, 80, 12.5 / 0.2912, 3.6 / 3.29 / 0.2912, 0), rel=1e-3)


def test_unknown_and_excessive_values_become_flags():
    delay_m, give_m = np.full(90, 5.0), np.ones(90)
    delay_m[:3], give_m[3:5] = (np.nan, 70, -1), (np.nan, 46)
    points = navic.decode_grid(Bits.from_bytes(navic.grid_subframes(delay_m, give_m)[0]), 0.0)
    statuses = [PointStatus(point.status).name for point in points[:5]]
    assert statuses == ["NOT_MONITORED", "DO_NOT_USE", "USABLE", "NOT_MONITORED", "NOT_MONITORED"]
    assert points[2].vtec_tecu == 0


@given(st.lists(st.integers(-128, 127), min_size=8, max_size=8))
def test_message_11_has_the_icds_layout_and_comes_back(counts):
    values = tuple(np.multiply(counts, 2.0 ** np.array([-30, -27, -24, -24, 11, 14, 16, 16])))
    sent = KlobucharCoefficients("I", values[:4], values[4:], START_S)
    subframe = navic.klobuchar_subframe(sent)
    assert [icd_field(subframe, bit, bit + 7) for bit in range(175, 232, 8)] == [
        count % 256 for count in counts
    ]
    assert navic.navic_grid([*navic_broadcast()[:1], (START_S, subframe)]).klobuchar == [sent]


@given(st.integers(0, 285))
def test_any_flipped_bit_is_counted_and_changes_no_point(bit):
    good, (time_s, subframe) = navic_broadcast()[:2]
    damaged = (int.from_bytes(subframe) ^ 1 << 295 - bit).to_bytes(37)
    grid = navic.navic_grid([good, (time_s, damaged)])
    assert grid.counts == {"messages": 2, "bad CRC": 1, "type 5": 1}
    assert len(grid.updates) == 15


@given(st.lists(st.binary(max_size=40), max_size=5))
def test_noise_is_no_grid(contents):
    with pytest.raises(InputError, match="no NavIC grid"):
        navic.navic_grid((0.0, content) for content in contents)


def test_the_stored_log_is_what_we_write_and_still_reads(tmp_path):
    write_navic_log(tmp_path / "log", navic_broadcast())
    assert (tmp_path / "log").read_text() == STORED.read_text()
    tecu = at(read_grid(STORED), START_S, 21.2, 72.8).tecu
    assert tecu == pytest.approx(plane_tecu(21.2, 72.8), abs=0.0625 / L5_M_PER_TECU)


def test_a_newer_log_is_refused(tmp_path):
    (tmp_path / "log").write_text(STORED.read_text().replace("version 1", "version 2"))
    with pytest.raises(InputError, match=r"line 1: .* version 2; this release reads 1"):
        read_grid(tmp_path / "log")
