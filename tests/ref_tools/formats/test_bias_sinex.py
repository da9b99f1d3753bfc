import gzip
import math
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.errors import InputError
from ref_tools.formats.bias_sinex import CodeBias, difference_ns, read_bias_sinex
from ref_tools.gnss.gpstime import DAY_S, from_calendar
from tests.support.bias_files import sinex_record, sinex_text

START_S = from_calendar(datetime(2024, 3, 20))
TEXT = sinex_text(
    [
        sinex_record("G05", "C1C", "C1W", -0.75),
        sinex_record("G05", "C1C", "C2W", 2.25),
        sinex_record("G05", "L1C", "", 0.3, unit="cyc"),
        sinex_record("G", "C1C", "C2W", 9.5, station="TEST00IND"),
    ]
)


def read(folder, content):
    (folder / "x.bia").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_bias_sinex(folder / "x.bia")


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        gzip.compress(TEXT.encode()),
        "\ufeff" + TEXT.replace("\n", "\r\n\r\n"),
        TEXT.replace(" 2024:", " 24:"),
    ],
)
def test_code_biases_are_read_and_phase_biases_passed_over(tmp_path, content):
    assert read(tmp_path, content) == [
        CodeBias("G05", "", "C1C", "C1W", START_S, START_S + DAY_S, -0.75),
        CodeBias("G05", "", "C1C", "C2W", START_S, START_S + DAY_S, 2.25),
        CodeBias("G", "TEST00IND", "C1C", "C2W", START_S, START_S + DAY_S, 9.5),
    ]


def test_an_open_end_is_for_ever(tmp_path):
    assert read(tmp_path, TEXT.replace("2024:081", "0000:000"))[0].end_s == math.inf


def test_differences_are_chained(tmp_path):
    biases = read(tmp_path, TEXT)[:2]
    assert difference_ns(biases, "C1W", "C2W") == 3.0
    assert difference_ns(biases, "C2W", "C1C") == -2.25
    assert difference_ns(biases, "C1C", "C5Q") is None


def test_observable_specific_biases_give_differences(tmp_path):
    records = [sinex_record("E02", "C1C", "", 1.5), sinex_record("E02", "C5Q", "", 2.5)]
    assert difference_ns(read(tmp_path, sinex_text(records)), "C1C", "C5Q") == -1.0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("some text\n", "not a Bias-SINEX"),
        (TEXT.replace("1.00", "2.00"), "newer"),
        (TEXT.replace("2.2500", "   nan"), "line 5: not a valid bias record"),
        (sinex_text([]), "no code biases"),
    ],
)
def test_bad_files_give_their_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_a_file_cut_inside_a_number_loses_that_record(tmp_path, caplog):
    assert len(read(tmp_path, TEXT[: TEXT.index("2.2500") + 3])) == 1
    assert "cut short" in caplog.text


@given(st.lists(st.floats(-500, 500), min_size=1, max_size=5))
def test_values_survive(tmp_path_factory, values_ns):
    text = sinex_text([sinex_record("G01", "C1C", "C2W", value) for value in values_ns])
    found = read(tmp_path_factory.getbasetemp(), text)
    assert [bias.value_ns for bias in found] == pytest.approx(values_ns, abs=1e-4)


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=6))
def test_damage_gives_finite_biases_or_an_input_error(tmp_path_factory, place, lost, damage):
    content = TEXT[:place].encode() + damage + TEXT[place + lost :].encode()
    with suppress(InputError):
        found = read(tmp_path_factory.getbasetemp(), content)
        assert all(math.isfinite(bias.value_ns) for bias in found)
