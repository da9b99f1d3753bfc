import gzip
from dataclasses import replace

from ref_tools.batch.station_days import find_station_days
from ref_tools.gnss.gpstime import DAY_S
from ref_tools.gnss.observations import Site
from tests.support.rinex import (
    SITE,
    START_S,
    ephemeris,
    made_up,
    navigation_text,
    observation_text,
    saved,
)

MIDNIGHT_S = START_S + 120  # 2024-03-24


def recording(folder, name, marker, start_s, shift_m=0):
    block = made_up(2, 2)
    x_m, y_m, z_m = SITE.position_m
    site = Site(marker, (x_m + shift_m, y_m, z_m))
    block = replace(block, site=site, time_s=block.time_s - START_S + MIDNIGHT_S + start_s)
    saved(folder, gzip.compress(observation_text(block, 3.05).encode()), name)


def navigation(folder, name, day):
    toes_s = [MIDNIGHT_S + day * DAY_S + hour * 3600 for hour in range(0, 25, 2)]
    return saved(folder, navigation_text([ephemeris(toe_s=toe_s) for toe_s in toes_s], 3.04), name)


def found(*arguments):
    days, failures = find_station_days(*arguments, workers=1)
    names = {day.name: [path.name for path in day.obs_paths + day.nav_paths] for day in days}
    return names, [failure.error for failure in failures]


def test_files_are_grouped_by_station_and_day_with_that_day_s_navigation(tmp_path):
    (tmp_path / "deeper").mkdir()
    recording(tmp_path, "alfa-late", "ALFA", 3600)
    recording(tmp_path / "deeper", "alfa-early", "alfa", -0.001)
    recording(tmp_path, "alfa-next", "ALFA", DAY_S)
    recording(tmp_path, "bravo", "", 0, shift_m=5000)
    navigation(tmp_path, "world0", 0)
    navigation(tmp_path, "world1", 1)
    navigation(tmp_path, "ALFA-own", 0)
    assert found([tmp_path]) == (
        {
            "ALFA_2024-03-24": ["alfa-early", "alfa-late", "world0", "ALFA-own"],
            "ALFA_2024-03-25": ["alfa-next", "world1"],
            "BRAV_2024-03-24": ["bravo", "world0"],
        },
        [],
    )


def test_a_station_without_navigation_borrows_its_neighbour_s(tmp_path):
    recording(tmp_path, "alfa", "ALFA", 0)
    recording(tmp_path, "bravo", "BRAVO", 0)
    navigation(tmp_path, "alfa.nav", 0)
    assert found([tmp_path])[0]["BRAVO_2024-03-24"] == ["bravo", "alfa.nav"]


def test_navigation_named_apart_serves_every_station(tmp_path):
    (tmp_path / "obs").mkdir()
    recording(tmp_path / "obs", "alfa", "ALFA", 0)
    recording(tmp_path / "obs", "bravo", "BRAVO", 0)
    named = [navigation(tmp_path, "alfa.nav", 0), navigation(tmp_path, "world", 0)]
    assert found([tmp_path / "obs"], named)[0]["BRAVO_2024-03-24"] == ["bravo", "alfa.nav", "world"]


def test_names_are_safe_and_namesakes_are_told_apart(tmp_path):
    recording(tmp_path, "a", "../=x y", 0)
    recording(tmp_path, "b", "../=x y", 0, shift_m=5000)
    assert found([tmp_path])[0] == {"X-Y_2024-03-24": ["a"], "X-Y_2_2024-03-24": ["b"]}


def test_a_broken_recording_is_a_failure_and_a_bystander_a_warning(tmp_path, caplog):
    saved(tmp_path, "", "alfa0840.24O.gz")
    saved(tmp_path, observation_text(made_up(), 3.05)[:200], "half a header")
    saved(tmp_path, "Notes on this campaign.\n", "README.txt")
    saved(tmp_path, "", ".hidden.rnx")
    days, (empty, cut) = found([tmp_path])
    assert not days
    assert "alfa0840.24O.gz: the file is empty" in empty
    assert "ends before END OF HEADER" in cut
    assert "1 (README.txt)" in caplog.text
