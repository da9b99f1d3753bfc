import csv
import json

import numpy as np
import pytest

from benchmarks._recordings import RECORDINGS
from benchmarks.biases import PUBLISHED, TOLERANCE_NS
from ref_tools.gnss.gpstime import DAY_S
from tests.support.simulated import START_S, short_run


def read_csv(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def numbers(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


@pytest.fixture
def tec(cli, tmp_path):
    def run(*options, obs=None, nav=None):
        inputs = obs or short_run().reference_path, "--nav", nav or short_run().nav_path
        outputs = "-o", tmp_path / "tec.csv", "--summary", tmp_path / "summary.json"
        return cli("tec", *inputs, *outputs, *options)

    return run


def test_table_summary_and_report(tec, tmp_path):
    options = "--frequency", "S", "--frequency", "435", "--shell", "300,250"
    outcome = tec(*options, "--report", tmp_path / "tec.html")
    assert outcome.code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert set(summary["receiver_bias_ns"]) == {"G", "I"}
    assert list(summary["methods"]) == ["joint", "frb", "kalman"]
    assert f"{summary['receiver_bias_ns']['I']:.2f} +-" in outcome.out
    assert "250 km thick, at 300 km" in (tmp_path / "tec.html").read_text()

    rows = [row for row in read_csv(tmp_path / "tec.csv") if row["sat"] == "I03"]
    assert int(rows[0]["gps_week"]) * 604800 + float(rows[0]["tow_s"]) == START_S
    slant, vertical = numbers(rows, "stec_tecu"), numbers(rows, "vtec_tecu")
    truth = short_run().reference_truth
    assert slant == pytest.approx(truth.slant_tecu[:, truth.sats.index("I03")], abs=15)
    assert numbers(rows, "slant_delay_m") == pytest.approx(0.2912 * slant, rel=1e-3)
    assert numbers(rows, "vertical_delay_s_m") == pytest.approx(0.0649 * vertical, rel=1e-3)
    assert numbers(rows, "slant_delay_435mhz_m") == pytest.approx(2.13 * slant, rel=1e-3)
    assert numbers(rows, "smoothed_stec_tecu") == pytest.approx(slant, abs=1)
    assert abs(np.mean(numbers(rows, "code_stec_tecu") - numbers(rows, "levelled_stec_tecu"))) < 0.1
    assert 15 < numbers(rows, "pierce_latitude_deg")[0] < 21  # south of Surat


def test_the_chosen_method_is_the_one_taken_out(tec, tmp_path):
    found = {}
    for method in ("joint", "frb"):
        assert tec("--systems", "I", "--bias-method", method).code == 0
        bias_ns = json.loads((tmp_path / "summary.json").read_text())["receiver_bias_ns"]["I"]
        found[method] = bias_ns, numbers(read_csv(tmp_path / "tec.csv"), "stec_tecu")[0]
    change_ns, change_tecu = np.subtract(found["frb"], found["joint"])
    assert abs(change_ns) > 0.1
    assert change_tecu == pytest.approx(-1.325 * change_ns, abs=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--frequency", "X"], "frequency 'X'"),
        (["--shell", "5"], "height of 5 km"),
        (["--mask", "89.9"], "above the mask"),
        (["--span", "nan"], "span"),
        (["--signals", "G:C1C,C5Q", "--systems", "G"], "two frequencies"),
        (["--satellite-biases", __file__], "neither a Bias-SINEX nor an IONEX"),
    ],
)
def test_bad_input_gives_one_line_and_no_files(tec, tmp_path, options, cause):
    outcome = tec(*options)
    assert outcome.code == 2
    assert cause in outcome.err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_navigation_of_another_day_names_the_file(tec):
    outcome = tec(nav=short_run(start_s=START_S + 30 * DAY_S, duration_s=600).nav_path)
    assert outcome.code == 2
    assert "reference.rnx: no ephemerides" in outcome.err


def test_an_input_is_never_overwritten(tec, tmp_path):
    content = short_run().reference_path.read_bytes()
    (tmp_path / "tec.csv").write_bytes(content)
    assert tec(obs=tmp_path / "tec.csv").code == 2
    assert (tmp_path / "tec.csv").read_bytes() == content


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize("station", PUBLISHED)
def test_real_biases_are_near_the_published_ones(tec, tmp_path, data, station, from_file):
    recording, (file, published_ns) = RECORDINGS[station], PUBLISHED[station]
    options = ["--satellite-biases", data / file] if from_file else []
    (nav,) = recording.navigation_paths(data)
    # The mask thins only the table: the biases use every ray above 10 degrees.
    assert tec(*options, "--mask", "75", obs=recording.reference_path(data), nav=nav).code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["receiver_bias_ns"] == pytest.approx(published_ns, abs=TOLERANCE_NS)


@pytest.mark.parametrize("station", ["BELE", "DGAR"])
def test_gps_alone_finds_its_bias_too(tec, tmp_path, data, station):
    recording = RECORDINGS[station]
    obs, (nav,) = recording.reference_path(data), recording.navigation_paths(data)
    assert tec("--systems", "G", "--mask", "75", obs=obs, nav=nav).code == 0
    found_ns = json.loads((tmp_path / "summary.json").read_text())["receiver_bias_ns"]
    assert found_ns == pytest.approx({"G": PUBLISHED[station][1]["G"]}, abs=TOLERANCE_NS)
