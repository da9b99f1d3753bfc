import pytest

from ref_tools.formats.grids.ionex import write_ionex
from ref_tools.formats.grids.navic_log import write_navic_log
from ref_tools.formats.grids.navic_messages import klobuchar_subframe
from ref_tools.gnss.navigation import KlobucharCoefficients
from tests.support.grids import (
    START_S,
    navic_broadcast,
    regional_maps,
    sbas_broadcast,
    sbas_delays,
    sbas_mask,
    sbas_text,
)


def test_a_navic_log_is_summarised_and_drawn(cli, tmp_path):
    message_11 = klobuchar_subframe(KlobucharCoefficients("I", (0, 0, 0, 0), (2048, 0, 0, 0)))
    write_navic_log(tmp_path / "log", [*navic_broadcast(), (START_S, message_11)])
    done = cli("grid", tmp_path / "log", "--plot", tmp_path / "map.png")
    assert "7; bad CRC: 0; type 5: 6; type 11: 1" in done.out
    assert "0 0 0 0 2048 0 0 0" in done.out
    assert "90 of 90 usable at 2024-02-04 00:00:00" in done.out
    assert "latitude 0 to 40, longitude 60 to 105" in done.out
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_each_sbas_satellite_gets_its_own_summary(cli, tmp_path):
    date_line = [
        (START_S, 122, message)
        for band, longitude_deg in ((8, 175), (0, -175))
        for message in (sbas_mask([(0, longitude_deg)], band), sbas_delays([(8, 0)], band))
    ]
    (tmp_path / "log").write_text(sbas_text(sbas_broadcast(128) + date_line))
    pacific, india = cli("grid", tmp_path / "log").out.split("\n\n")
    assert "longitude 175 to -175" in pacific
    assert "delay at L1   5.0 to 5.0 m" in india
    assert cli("grid", tmp_path / "log", "--prn", 128).out == india


@pytest.mark.parametrize(
    ("moment", "code", "text"),
    [("2024-02-04T02:00", 0, "12.5 to 49.5 TECU"), ("2024-02-05 00:00", 2, "outside the grid")],
)
def test_a_time_must_be_inside_the_maps(cli, tmp_path, moment, code, text):
    write_ionex(tmp_path / "maps", regional_maps())
    done = cli("grid", tmp_path / "maps", "--time", moment)
    assert done.code == code
    assert text in done.out + done.err


def test_the_plot_never_replaces_the_grid(cli, tmp_path):
    write_navic_log(tmp_path / "log", navic_broadcast())
    assert cli("grid", tmp_path / "log", "--plot", tmp_path / "log").code == 2
    assert (tmp_path / "log").read_text().startswith("# ionocast")
