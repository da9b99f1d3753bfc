import contextlib
import gzip
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.errors import InputError
from ref_tools.formats.grids.ionex import read_ionex, read_ionex_biases, write_ionex
from tests.support.grids import at, regional_maps

_LINES = [
    ("     1.1            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
    ("     2", "# OF MAPS IN FILE"),
    ("  6371.0", "BASE RADIUS"),
    ("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT"),
    ("    25.0  20.0  -5.0", "LAT1 / LAT2 / DLAT"),
    ("    70.0  80.0   5.0", "LON1 / LON2 / DLON"),
    ("    07    -1.250     0.020", "PRN / BIAS / RMS"),
    ("   E11     2.500     0.030", "PRN / BIAS / RMS"),
    ("   G  sura 12345M001           4.125     0.100", "STATION / BIAS / RMS"),
    ("", "END OF HEADER"),
    ("     1", "START OF TEC MAP"),
    ("  2024     3    20    22     0     0", "EPOCH OF CURRENT MAP"),
    ("    25.0  70.0  80.0   5.0 450.0", "LAT/LON1/LON2/DLON/H"),
    ("  100  110 9999", ""),
    ("    20.0  70.0  80.0   5.0 450.0", "LAT/LON1/LON2/DLON/H"),
    ("  200  210  220", ""),
    ("     1", "END OF TEC MAP"),
    ("     2", "START OF TEC MAP"),
    ("  2024     3    20    24     0     0", "EPOCH OF CURRENT MAP"),
    ("    -3", "EXPONENT"),
    ("    25.0  70.0  80.0   5.0 450.0", "LAT/LON1/LON2/DLON/H"),
    ("300003100032000", ""),
    ("    20.0  70.0  80.0   5.0 450.0", "LAT/LON1/LON2/DLON/H"),
    ("400004100042000", ""),
    ("     2", "END OF TEC MAP"),
    ("", "END OF FILE"),
]
SAMPLE = "".join(f"{content:60}{label:20}\n" for content, label in _LINES)
EXPECTED_TECU = [[[20, 21, 22], [10, 11, np.nan]], [[40, 41, 42], [30, 31, 32]]]


def read(text):
    return read_ionex("sample.inx", [text.encode()])


def test_axes_missing_values_exponents_and_hour_24():
    maps = read(SAMPLE)
    np.testing.assert_allclose(maps.vtec_tecu, EXPECTED_TECU)
    assert maps.latitude_deg.tolist() == [20, 25]
    assert maps.describe_span() == "2024-03-20 22:00:00 to 2024-03-21 00:00:00 GPS time"
    assert maps.shell.obliquity(0.0) == pytest.approx((1 - (6371 / 6821) ** 2) ** -0.5)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(SAMPLE.encode()),
        SAMPLE.replace("\n", "\r\n").encode("utf-8-sig"),
        SAMPLE.encode("utf-16"),
        "\n\n".join(line.rstrip() for line in SAMPLE.splitlines()).encode(),
        SAMPLE.replace("\n", f"\n{'Zürich':60}COMMENT\n").encode("latin-1"),
    ],
    ids=["gzip", "windows", "utf-16", "stripped", "comments"],
)
def test_files_as_users_bring_them(tmp_path, content):
    (tmp_path / "maps").write_bytes(content)
    np.testing.assert_allclose(read_ionex(tmp_path / "maps").vtec_tecu, EXPECTED_TECU)
    biases = read_ionex_biases(tmp_path / "maps")
    assert biases.satellites == {"G07": (-1.25, 0.02), "E11": (2.5, 0.03)}
    assert biases.stations == {("SURA", "G"): (4.125, 0.1)}


@pytest.mark.parametrize("last", ["END OF TEC MAP", "30000310", "4000041000420"])
def test_a_cut_file_gives_its_complete_maps_with_a_warning(caplog, last):
    maps = read(SAMPLE[: SAMPLE.index(last) + len(last)])
    np.testing.assert_allclose(maps.vtec_tecu, EXPECTED_TECU[:1])
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("IONEX V", "RINEX V", "line 1: not an IONEX file"),
        ("     1.1", "     2.0", "newer"),
        ("  -5.0", "   0.0", "not a grid"),
        ("  210", "  2x0", "line 16: expected a number, found '2x0'"),
        ("    20.0  70.0", "    15.0  70.0", "line 15: expected the row of latitude 20"),
        ("     3    20    22", "    13    20    22", "line 12: .* is not a date"),
        (f"2{'':54}# OF MAPS IN FILE", f"3{'':54}MAP DIMENSION", "two-dimensional"),
        ("END OF HEADER", "", "ends inside its header"),
    ],
)
def test_damage_is_named(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(SAMPLE.replace(old, new))


@given(st.integers(0, len(SAMPLE)), st.integers(0, 90), st.text("0123456789 -.\neE", max_size=6))
def test_any_edit_gives_usable_maps_or_an_input_error(start, length, text):
    with contextlib.suppress(InputError):
        maps = read(SAMPLE[:start] + text + SAMPLE[start + length :])
        assert not np.isinf(at(maps, maps.time_s, 22, 72).tecu).any()
        assert maps.describe_span()


@pytest.mark.parametrize(("scale", "step_tecu"), [(1, 0.01), (4, 0.1)])
def test_written_maps_come_back_to_the_finest_step_that_fits(tmp_path, scale, step_tecu):
    maps = replace(regional_maps(), vtec_tecu=regional_maps().vtec_tecu * scale * 1.0123)
    maps.vtec_tecu[1, 2, 3] = np.nan
    write_ionex(tmp_path / "out.inx", maps, ["Sūrat\n" + "long " * 30])
    back = read_ionex(tmp_path / "out.inx")
    np.testing.assert_allclose(back.vtec_tecu, maps.vtec_tecu, atol=step_tecu * 0.51)
    for name in ("time_s", "latitude_deg", "longitude_deg", "sigma_tecu", "height_m"):
        np.testing.assert_allclose(getattr(back, name), getattr(maps, name), rtol=1e-12)
    assert max(map(len, (tmp_path / "out.inx").read_text().splitlines())) == 80


def test_axes_that_the_format_would_round_are_refused(tmp_path):
    maps = replace(regional_maps(), latitude_deg=regional_maps().latitude_deg + 0.25)
    with pytest.raises(ValueError, match="tenths"):
        write_ionex(tmp_path / "out.inx", maps)


@pytest.mark.parametrize("name", ["igsg0010.18i", "IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz"])
def test_the_igs_maps(data, name):
    maps = read_ionex(data / "ionex" / name)
    assert maps.vtec_tecu.shape == maps.sigma_tecu.shape == (13, 71, 73)
    noon_tecu, midnight_tecu = at(maps, maps.time_s[0] + np.array([8.5, 20.5]) * 3600, 15, 75).tecu
    assert noon_tecu > 2 * midnight_tecu > 0
    biases = read_ionex_biases(data / "ionex" / name)
    assert abs(sum(bias.value_ns for bias in biases.satellites.values())) < 0.5
