import math
from dataclasses import replace

import numpy as np
import pytest

from ref_tools.gnss.constants import L1_HZ, L5_HZ, S_HZ
from ref_tools.gnss.navigation import KlobucharCoefficients, Navigation
from ref_tools.models.rover_twin import SOURCES, rover_delays
from rover_fw.core import Rover
from tests.support.packets import ALPHA, BETA, KEY, TIME_S, TOW_S, WEEK, surat_packet
from wire_format.codec import encode
from wire_format.packet import KlobucharSet


def rover_with(*packets, key=None, klobuchar="G", position_deg=(21.16, 72.78)):
    rover = Rover(key)
    for system in klobuchar:
        rover.set_klobuchar(system, ALPHA, BETA)
    rover.set_position(*position_deg)
    rover.set_time(WEEK, TOW_S)
    for packet in packets:
        assert rover.accept(encode(packet, key)) == "accepted"
    return rover


def test_overhead_delay_is_the_first_coefficient_at_any_frequency():
    rover = rover_with(surat_packet())
    assert rover.correct("G01", 0, 90)[0] == pytest.approx(50 * 0.16237, abs=1e-3)
    assert rover.correct("I01", 0, 90)[0] == pytest.approx(50 * 0.2912, abs=3e-3)
    assert rover.correct("I01", 0, 90, S_HZ)[0] == pytest.approx(50 * 0.0649, abs=3e-3)


def test_refinement_adds_its_residual_and_rate():
    rover = rover_with(surat_packet())
    rover.set_time(WEEK, TOW_S + 256)
    refined, core = rover.correct("G05", 100, 40), rover.correct("G06", 100, 40)
    assert (refined[2], core[2]) == ("refined", "core")
    assert refined[0] - core[0] == pytest.approx((-2.5 + 0.5) * 0.16237, abs=1e-4)


@pytest.mark.parametrize(
    ("elevation_deg", "thick", "thin"), [(10, 2.980, 2.790), (50, 1.267, 1.261)]
)
def test_mapping_functions(elevation_deg, thick, thin):
    flat = {"coefficients_tecu": (10, 0, 0, 0, 0, 0)}
    thick_packet = surat_packet(shell_height_m=300e3, shell_thickness_m=250e3, **flat)
    for packet, expected in ((thick_packet, thick), (surat_packet(**flat), thin)):
        delay_m = rover_with(packet).correct("G01", 180, elevation_deg)[0]
        assert delay_m / 1.6237 == pytest.approx(expected, abs=1e-3)


def test_navic_coefficients_give_the_delay_at_l5_and_gps_coefficients_at_l1():
    night_m = 5e-9 * 299_792_458 * (1 + 16 * 0.03**3)
    for system, sat in (("G", "G01"), ("I", "I01")):
        rover = rover_with(klobuchar=system)
        rover.set_time(WEEK, 72_000)
        assert rover.klobuchar_m(sat, 0, 90) == pytest.approx(night_m, abs=1e-5)
    assert rover.klobuchar_m("I01", 0, 90, S_HZ) == pytest.approx(night_m * (L5_HZ / S_HZ) ** 2)


def test_an_ageing_packet_widens_sigma_and_then_gives_way():
    rover = rover_with(surat_packet())
    answers = []
    for age_s in (-1, 0, 300, 660, 661):
        rover.set_time(WEEK, TOW_S + age_s)
        answers.append(rover.correct("G05", 10, 50))
    assert [a[2] for a in answers] == ["klobuchar", "refined", "refined", "refined", "klobuchar"]
    assert answers[1][1] < answers[2][1] < answers[3][1] < answers[4][1]


def test_distance_widens_sigma_and_then_gives_way():
    near, far, too_far = (
        rover_with(surat_packet(), position_deg=(21.16 + north_deg, 72.78)).correct("G05", 10, 50)
        for north_deg in (0, 1, 2)
    )
    assert near[1] < far[1]
    assert (far[2], too_far[2]) == ("refined", "klobuchar")


def test_without_anything_the_source_is_none():
    assert Rover().correct("G05", 10, 50)[::2] == (0, "none")
    assert rover_with(klobuchar="").klobuchar_m("G05", 10, 50) is None


def test_an_impossible_level_is_not_used():
    rover = rover_with(surat_packet(coefficients_tecu=(900, 0, 0, 0, 0, 0)))
    assert rover.correct("G05", 10, 50) == rover_with().correct("G05", 10, 50)


def test_a_ray_leaving_the_fitted_area_widens_sigma_and_falls_back_without_a_step():
    level = {"coefficients_tecu": (150, 0, 0, 0, 0, 0), "area_deg": (-1, 1, -1, 1)}
    rover = rover_with(surat_packet(**level))
    inside, outside, last, fallen = (rover.correct("G01", 90, el) for el in (80, 40, 15, 14))
    assert inside[1] / inside[0] < outside[1] / outside[0] < last[1] / last[0]
    assert (last[2], fallen[2]) == ("core", "klobuchar")
    assert fallen[0] == pytest.approx(last[0], rel=0.05)
    assert rover.klobuchar_m("G01", 90, 14) < 0.5 * last[0]


def test_the_nearest_live_station_is_used():
    def station(number, north_deg, age_s=0):
        return surat_packet(
            station=number,
            time_s=TIME_S - age_s,
            latitude_deg=21.16 + north_deg,
            coefficients_tecu=(number, 0, 0, 0, 0, 0),
        )

    others = [station(number, number / 20) for number in (17, 11, 15, 13, 16, 12)]
    rover = rover_with(*others[:3], station(10, 0.01, age_s=200), *others[3:])
    assert rover.correct("G01", 0, 90)[0] == pytest.approx(10 * 0.16237, abs=1e-3)
    rover.set_time(WEEK, TOW_S + 101)
    assert rover.correct("G01", 0, 90)[0] == pytest.approx(11 * 0.16237, abs=1e-3)


def test_a_packet_from_the_future_neither_displaces_nor_blocks_good_ones():
    rover = rover_with(surat_packet(time_s=TIME_S + 10**6), surat_packet(time_s=TIME_S - 100))
    assert rover.accept(encode(surat_packet())) == "accepted"
    assert rover.correct("G05", 10, 50) == rover_with(surat_packet()).correct("G05", 10, 50)


def test_a_packet_that_arrives_before_time_and_position_is_kept():
    rover = Rover()
    for age_s in range(3000, -1, -300):
        assert rover.accept(encode(surat_packet(time_s=TIME_S - age_s))) == "accepted"
    rover.set_time(WEEK, TOW_S)
    rover.set_position(21.16, 72.78)
    assert rover.correct("G05", 10, 50) == rover_with(surat_packet()).correct("G05", 10, 50)


def test_a_rover_with_a_key_refuses_unsigned_forged_and_replayed_packets():
    rover, packet = rover_with(key=KEY), surat_packet()
    signed = encode(packet, KEY)
    assert rover.accept(encode(packet)) == "unsigned"
    assert rover.accept(encode(packet, bytes(16))) == "forged"
    assert rover.accept(encode(surat_packet(time_s=TIME_S - 661), KEY)) == "stale"
    for bit in range(8 * len(signed)):
        changed = bytearray(signed)
        changed[bit // 8] ^= 1 << bit % 8
        assert rover.accept(changed) != "accepted"
    assert rover.correct("G05", 10, 50)[2] == "klobuchar"
    assert rover.accept(signed) == "accepted"
    assert rover.accept(signed) == "replayed"
    assert rover.accept(encode(surat_packet(time_s=TIME_S - 1), KEY)) == "replayed"
    assert rover_with().accept(signed) == "accepted"


@pytest.mark.parametrize("angles_deg", [(10, math.nan), (math.nan, 50)])
def test_a_nan_direction_is_an_error(angles_deg):
    for rover in (rover_with(), rover_with(surat_packet())):
        with pytest.raises(ValueError, match="no angle"):
            rover.correct("G05", *angles_deg)


@pytest.mark.parametrize("basis", ["tse", "mpr", "robust"])
@pytest.mark.parametrize("origin_deg", [(21.16, 72.78), (-17.0, 179.99), (88.0, -179.99)])
def test_the_twin_agrees_across_the_date_line_and_a_week_boundary(basis, origin_deg):
    random = np.random.default_rng(1)
    start_s = (WEEK + 1) * 604_800 - 1500
    time_s = start_s + np.arange(-60.0, 3600, 20)
    sats = ("E11", "G05", "I03", "I04")
    frequency_hz = np.array([L1_HZ, L1_HZ, L5_HZ, S_HZ])
    packets = [
        surat_packet(
            station=number,
            time_s=start_s + offset_s,
            basis=basis,
            latitude_deg=origin_deg[0] + 0.2 * number,
            longitude_deg=origin_deg[1],
            shell_thickness_m=random.choice([0, 250e3]),
            coefficients_tecu=tuple(random.normal([40, 0, 0, 0, 0, 0], 25).tolist()),
            area_deg=(-4, 9, -10, 3),
            klobuchar=(KlobucharSet("I", ALPHA, BETA),) * (offset_s > 1000),
        )
        for offset_s in (0, 300, 600, 1200, 1500, 2700)
        for number in (0, 1)
    ]
    arrival_s = [p.time_s + random.choice([0, 0, 40, 400, np.inf]) for p in packets]
    latitude_deg = origin_deg[0] + np.linspace(-0.1, 0.3, len(time_s))
    longitude_deg = (origin_deg[1] + np.linspace(-0.2, 0.2, len(time_s)) + 180) % 360 - 180
    azimuth_deg, elevation_deg = random.uniform((0, -1), (360, 90), (len(time_s), 4, 2)).T
    given = KlobucharCoefficients("G", ALPHA, BETA, received_s=start_s + 400)
    angles_rad = map(np.radians, (latitude_deg, longitude_deg, azimuth_deg.T, elevation_deg.T))
    twin = rover_delays(
        packets, Navigation(klobuchar=[given]), time_s, sats, *angles_rad, frequency_hz, arrival_s
    )

    rover, answers = Rover(), []
    for row, now_s in enumerate(time_s):
        rover.set_time(*divmod(int(now_s), 604_800))
        rover.set_position(latitude_deg[row], longitude_deg[row])
        if now_s == given.received_s:
            rover.set_klobuchar("G", ALPHA, BETA)
        for packet, arrived_s in zip(packets, arrival_s, strict=True):
            if arrived_s == now_s:
                rover.accept(encode(packet))
        rays = zip(sats, azimuth_deg[:, row], elevation_deg[:, row], frequency_hz, strict=True)
        answers += [rover.correct(*ray) for ray in rays]
    delay_m, sigma_m, source = zip(*answers, strict=True)
    assert list(source) == [SOURCES[index] for index in twin.source.ravel()]
    assert set(source) == set(SOURCES)
    np.testing.assert_allclose(delay_m, twin.delay_m.ravel(), rtol=0, atol=1e-4)
    np.testing.assert_allclose(sigma_m, twin.sigma_m.ravel(), rtol=0, atol=1e-4)


def test_relayed_klobuchar_serves_after_the_packet_expires():
    packet = replace(surat_packet(), klobuchar=(KlobucharSet("G", ALPHA, BETA),))
    relayed, given = rover_with(packet, klobuchar=""), rover_with()
    for rover in (relayed, given):
        rover.set_time(WEEK, TOW_S + 3600)
    assert relayed.correct("G05", 10, 50) == given.correct("G05", 10, 50)
