import csv

import numpy as np
import pytest

from ref_tools.formats.inputs import read_observations
from ref_tools.formats.packet_file import write_packets
from ref_tools.gnss.constants import L5_HZ, S_HZ, SPEED_OF_LIGHT_M_S
from ref_tools.gnss.gpstime import WEEK_S
from ref_tools.gnss.observations import concatenate
from tests.support.packets import surat_packet
from tests.support.raw_streams import midweek_run, rtcm_epochs


@pytest.fixture
def packets_path(tmp_path):
    def write(after_s=60, **changes):
        time_s = int(midweek_run().reference.time_s[0]) + after_s
        write_packets(tmp_path / "packets", [surat_packet(time_s=time_s, **changes)])
        return tmp_path / "packets"

    return write


def test_the_firmwares_delay_is_removed_from_code_and_carrier_of_every_band(
    cli, tmp_path, packets_path
):
    run = midweek_run()
    inputs = [run.reference_path, "--nav", run.nav_path, "--packets", packets_path()]
    assert cli("export", "rinex", *inputs, "-o", tmp_path / "out.rnx").code == 0
    assert cli("rover", *inputs, "-o", tmp_path / "delays.csv").code == 0
    before, after = (
        concatenate(read_observations(path, kinds="CLS"))
        for path in (run.reference_path, tmp_path / "out.rnx")
    )
    assert after.sats == before.sats
    removed = {code: table - after.values[code] for code, table in before.values.items()}
    rows = list(csv.DictReader((tmp_path / "delays.csv").read_text().splitlines()))
    assert {row["source"] for row in rows} == {"klobuchar", "core", "refined"}
    for row in rows:
        epoch = np.searchsorted(before.time_s % WEEK_S, float(row["tow_s"]))
        code = "C5A" if row["sat"][0] == "I" else "C1C"
        found_m = removed[code][epoch, before.sats.index(row["sat"])]
        assert found_m == pytest.approx(float(row["delay_m"]), abs=0.003)
    np.testing.assert_allclose(removed["C9A"], removed["C5A"] * (L5_HZ / S_HZ) ** 2, atol=1e-3)
    np.testing.assert_allclose(
        removed["L5A"] * SPEED_OF_LIGHT_M_S / L5_HZ, -removed["C5A"], atol=1e-3
    )
    assert np.nanmax(np.abs(removed["S5A"])) == 0


def test_a_stream_needs_no_navigation_file_and_loses_what_nothing_corrects(
    cli, tmp_path, packets_path
):
    (tmp_path / "log").write_bytes(b"".join(rtcm_epochs(midweek_run())))
    output = tmp_path / "out.rnx"
    outcome = cli("export", "rinex", tmp_path / "log", "--packets", packets_path(), "-o", output)
    assert "warning: ranges left out" in outcome.err  # RTCM has no Klobuchar coefficients
    after = concatenate(read_observations(output))
    assert after.time_s[0] == midweek_run().reference.time_s[0] + 60


@pytest.mark.parametrize(
    ("changes", "with_nav", "cause"),
    [
        ({"after_s": 86_400}, True, "no common time"),
        ({"latitude_deg": 30.0}, True, "over 200 km"),
        ({}, False, "no ephemerides"),
    ],
)
def test_a_mismatch_gives_its_cause_and_no_output(
    cli, tmp_path, packets_path, changes, with_nav, cause
):
    run = midweek_run()
    inputs = [
        run.rover_path,
        "--packets",
        packets_path(**changes),
        *["--nav", run.nav_path] * with_nav,
    ]
    outcome = cli("export", "rinex", *inputs, "-o", tmp_path / "out.rnx")
    assert (outcome.code, cause in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["packets"]


def test_an_input_is_not_overwritten(cli, packets_path):
    path = packets_path()
    outcome = cli("export", "rinex", midweek_run().rover_path, "--packets", path, "-o", path)
    assert (outcome.code, "would be overwritten" in outcome.err) == (2, True)
