import csv
import shutil

import pytest

from ref_tools.formats.packet_file import read_packets
from tests.support.packets import KEY
from tests.support.raw_streams import midweek_run, rtcm_epochs
from tests.support.simulated import short_run

DAYS = ["REFERENCE_2024-03-20", "ROVER_2024-03-20"]


@pytest.fixture
def folder(tmp_path):
    run = short_run(systems="I", duration_s=1800)
    (tmp_path / "in").mkdir()
    for path in (run.reference_path, run.rover_path, run.nav_path):
        shutil.copy(path, tmp_path / "in")
    return tmp_path / "in"


def summary(output):
    with (output / "summary.csv").open(encoding="utf-8-sig") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def test_each_day_equals_reference_and_a_bad_file_stops_nothing(folder, tmp_path, cli):
    (folder / "broken.rnx").write_text("this is no recording\n")
    options = ["--interval", 120, "--core-only"]
    outcome = cli("batch", folder, "-o", tmp_path / "out", "--workers", 2, *options)
    assert outcome.code == 2
    assert "broken.rnx: is not RINEX" in outcome.err
    assert outcome.err.splitlines()[-1].endswith("summary.csv: 1 of 3 failed")
    rows = summary(tmp_path / "out")
    assert [row["status"] for row in rows.values()] == ["done", "done", "failed"]

    alone = tmp_path / "alone.cbor"
    cli(
        "reference", folder / "rover.rnx", "--nav", folder / "navigation.rnx", "-o", alone, *options
    )
    assert (tmp_path / "out" / f"{DAYS[1]}.cbor").read_bytes() == alone.read_bytes()
    assert int(rows[DAYS[1]]["bytes"]) == alone.stat().st_size


def test_a_second_run_does_only_what_is_missing_or_changed(folder, cli):
    def earlier(*options):
        outcome = cli("batch", folder, "-o", folder / "out", "--workers", 1, *options)
        assert outcome.code == 0
        assert "ignored" not in outcome.err
        return int(outcome.err.split("done: 2 (")[1].split()[0])

    assert [earlier(), earlier()] == [0, 2]
    (folder / "out" / f"{DAYS[0]}.cbor").unlink()
    assert [earlier(), earlier("--core-only")] == [1, 0]


def test_a_key_signs_the_packets_and_is_not_stored(folder, tmp_path, cli):
    (tmp_path / "key").write_text(KEY.hex())
    arguments = ("batch", folder, "-o", tmp_path / "out", "--workers", 1)
    assert cli(*arguments).code == cli(*arguments, "--key-file", tmp_path / "key").code == 0
    assert read_packets(tmp_path / "out" / f"{DAYS[0]}.cbor", KEY)
    stored = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*.json"))
    assert KEY not in stored
    assert KEY.hex().encode() not in stored


@pytest.mark.parametrize("output", [".", ".."])
def test_the_output_folder_hides_no_input(output, folder, cli):
    (folder / "rover.rnx").rename(folder / "rover.log")
    for _ in range(2):
        outcome = cli("batch", folder, "-o", folder / output, "--workers", 1)
        assert (outcome.code, "ignored" in outcome.err) == (0, False)
        assert list(summary(folder / output)) == DAYS


def test_rtcm_without_ephemerides_is_dated_by_nav(tmp_path, cli):
    run = midweek_run()
    (tmp_path / "base.rtcm3").write_bytes(b"".join(rtcm_epochs(run, ephemerides=False)))
    outcome = cli("batch", tmp_path, "--nav", run.nav_path, "-o", tmp_path / "out", "--workers", 1)
    assert outcome.code == 0
    assert list(summary(tmp_path / "out")) == ["0000_2024-03-19"]


def test_a_day_that_fails_leaves_no_packets_of_an_earlier_run(folder, tmp_path, cli):
    arguments = ("batch", folder, "-o", tmp_path / "out", "--workers", 1)
    assert cli(*arguments).code == 0
    (folder / "navigation.rnx").unlink()
    assert cli(*arguments).code == 2
    assert "navigation file" in summary(tmp_path / "out")[DAYS[0]]["error"]
    assert not list((tmp_path / "out").glob("*.cbor"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "holds no observation files"),
        (["--interval", 0], "the interval 0"),
        (["--shell", "thick"], "the shell 'thick'"),
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "exclude each other"),
    ],
)
def test_bad_input_is_one_line(options, cause, tmp_path, cli):
    outcome = cli("batch", tmp_path, "-o", tmp_path / "out", *options)
    (line,) = outcome.err.splitlines()
    assert outcome.code == 2
    assert cause in line
    assert not (tmp_path / "out").exists()
