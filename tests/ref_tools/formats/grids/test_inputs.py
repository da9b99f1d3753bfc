import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.errors import InputError
from ref_tools.formats.grids.inputs import read_grid
from ref_tools.formats.grids.ionex import write_ionex
from ref_tools.formats.grids.logs import sbas_text_messages, ubx_messages
from ref_tools.formats.notes import Notes
from tests.support.grids import (
    L1_M_PER_TECU,
    START_S,
    at,
    empty_rawx,
    navic_broadcast,
    regional_maps,
    sbas_broadcast,
    sbas_message,
    sbas_text,
    sfrbx,
    ubx_frame,
)

TEXT = sbas_text(sbas_broadcast())
RTKLIB_TEXT = "".join(
    f"2300 {time_s % 10:.0f} {prn} {bits.unsigned(8, 6)} : {bits.unsigned(0, 226) << 6:058X}\n"
    for time_s, prn, bits, _ in sbas_broadcast()
)
UBX = b"".join(
    sfrbx(1, prn, bits.to_bytes()) + b"noise" + empty_rawx(time_s)
    for time_s, prn, bits, _ in sbas_broadcast()
)


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(tmp_path / "log", **options)

    return from_content


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        RTKLIB_TEXT,
        UBX,
        gzip.compress(UBX),
        TEXT.upper().replace("\n", "\r\n\r\n").encode("utf-16"),
        "# a comment\n" + TEXT.replace("\t", ","),
        "".join(reversed(TEXT.splitlines(keepends=True))),
    ],
    ids=["text", "rtklib", "ubx", "gzip", "utf-16", "commas", "out of order"],
)
def test_every_form_of_an_sbas_log_gives_the_same_causal_grid(read, caplog, content):
    delay_m = at(read(content), START_S + np.array([0.9, 1]), 22, 72).tecu * L1_M_PER_TECU
    np.testing.assert_allclose(delay_m, [np.nan, 5])
    assert not caplog.text


def test_navic_subframes_in_ubx_count_from_the_next_measurement(read):
    subframes = b"".join(sfrbx(7, 3, subframe) for _, subframe in navic_broadcast())
    grid = read(empty_rawx(START_S) + subframes + empty_rawx(START_S + 30))
    assert (grid.name, grid.span_s[0], len(grid.updates)) == ("NavIC", START_S + 30, 90)


def test_what_is_skipped_is_counted(read, caplog):
    mask, delays = TEXT.splitlines(keepends=True)
    on_l5, damaged = delays.replace("\t0\t", "\t1\t"), delays.replace("\t53", "\t52")
    counts = read(mask + delays + on_l5 + damaged + delays[:50]).counts
    assert counts == {"messages": 4, "bad CRC": 1, "not on L1": 1, "type 18": 1, "type 26": 1}
    assert [record.getMessage().partition(": ")[2] for record in caplog.records] == [
        "unreadable lines skipped: 1 (line 5)",
        "messages of SBAS PRN 128 skipped for a bad CRC: 1",
    ]


def test_of_several_satellites_the_surest_answers_unless_one_is_named(read):
    both = sbas_text(sbas_broadcast(127, givd=8, givei=9) + sbas_broadcast(128, givd=16))
    for prn, delay_m in ((None, 2), (127, 1)):
        tecu = at(read(both, prn=prn), START_S + 1, 22, 72).tecu
        assert tecu * L1_M_PER_TECU == pytest.approx(delay_m)
    with pytest.raises(InputError, match=r"PRN 132 \(it has: 127, 128\)"):
        read(both, prn=132)


def test_a_service_in_test_mode_gives_way_from_then_on(read):
    testing = [*sbas_broadcast(130, givd=16, givei=0), (START_S + 5, 130, sbas_message(0))]
    grid = read(sbas_text(testing + sbas_broadcast(128, givd=8)))
    tecu = at(grid, START_S + np.array([4, 5]), 22, 72).tecu
    np.testing.assert_allclose(tecu * L1_M_PER_TECU, [2, 1])


def test_ionex_is_recognised_under_any_name(tmp_path):
    write_ionex(tmp_path / "maps.txt", regional_maps())
    assert read_grid(tmp_path / "maps.txt").span_s == regional_maps().span_s
    with pytest.raises(InputError, match="is IONEX"):
        read_grid(tmp_path / "maps.txt", prn=128)


@pytest.mark.parametrize("content", ["", "words\n" * 500, empty_rawx(START_S), bytes(range(256))])
def test_other_files_are_refused(read, content):
    with pytest.raises(InputError, match="log: holds no grid"):
        read(content)


@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text("0123456789af \t\n-.:", max_size=6))
def test_any_edit_of_a_text_log_gives_whole_messages(start, length, text):
    edited = TEXT[:start] + text + TEXT[start + length :]
    with contextlib.suppress(InputError):
        messages = sbas_text_messages([edited.encode()], Notes("log")).sbas
        assert all(time_s >= 0 and bits.length in (226, 250) for time_s, _, bits, _ in messages)


@given(
    st.sampled_from([b"\x02\x10", b"\x02\x11", b"\x02\x13", b"\x02\x15"]), st.binary(max_size=60)
)
def test_any_ubx_payload_leaves_the_good_messages(kind, payload):
    assert len(ubx_messages([ubx_frame(kind, payload), UBX], Notes("log")).sbas) >= 2
