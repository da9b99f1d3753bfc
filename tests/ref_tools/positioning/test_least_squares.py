"""The solver on skies drawn for the test, where every range is known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from ref_tools.gnss.geodesy import enu_axes, to_ecef
from ref_tools.positioning.least_squares import Problem, solve
from ref_tools.positioning.troposphere import hopfield_delay_m

EPOCHS = 40


def sky(sats, latitude_deg=21.0, longitude_deg=73.0, height_m=30.0):
    """The truth, and a problem with exact ranges to satellites spread around the sky."""
    random = np.random.default_rng(1)
    place_rad = np.radians([latitude_deg, longitude_deg])
    truth_m = to_ecef(*place_rad, height_m)
    shape = (EPOCHS, len(sats))
    azimuth = np.linspace(0, 2 * np.pi, len(sats), endpoint=False) + random.uniform(0, 0.5, shape)
    elevation = np.radians(np.resize([75, 15, 40, 20, 55], len(sats)) + random.uniform(0, 9, shape))
    flat = np.cos(elevation)
    enu = np.stack([flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)], axis=-1)
    range_m = random.uniform(36e6, 40e6, shape)
    satellite_m = truth_m + range_m[..., None] * (enu @ enu_axes(*place_rad))
    problem = Problem(sats, satellite_m, range_m, np.ones(shape), np.full((EPOCHS, 3), np.nan))
    return truth_m, problem, elevation


def named(system, count):
    return [f"{system}{number:02}" for number in range(1, count + 1)]


def spoiled(problem, **errors_m):
    offsets_m = [errors_m.get(sat, 0.0) for sat in problem.sats]
    return replace(problem, range_m=problem.range_m + offsets_m)


@pytest.mark.parametrize("place", [(21, 73), (-89.9, 0), (0, 180), (64, -150, 9000)])
def test_four_satellites_and_no_start_give_the_position(place):
    truth_m, problem, _ = sky(named("I", 4), *place)
    assert np.abs(solve(problem).position_m - truth_m).max() < 1e-3


def test_each_system_has_its_own_clock():
    truth_m, problem, _ = sky(named("G", 4) + named("I", 2) + named("J", 1))
    solution = solve(spoiled(problem, I01=900.0, I02=900.0, J01=-5e4))
    assert np.abs(solution.position_m - truth_m).max() < 1e-3
    assert solution.used.all()


@pytest.mark.parametrize("sats", [[], named("G", 3), named("G", 2) + named("I", 2)])
def test_too_few_ranges_give_no_fix(sats):
    solution = solve(sky(sats)[1])
    assert np.isnan(solution.position_m).all()
    assert not solution.used.any()
    assert not solution.contradictory.any()


def test_satellites_in_one_place_show_as_a_huge_pdop():
    _, problem, _ = sky(named("I", 5))
    same = np.zeros(5, dtype=int)
    stacked = replace(
        problem, satellite_m=problem.satellite_m[:, same], range_m=problem.range_m[:, same]
    )
    assert not (solve(stacked).pdop < 1e3).any()


def test_pdop_ignores_the_weights():
    truth_m, problem, _ = sky(named("G", 6))
    towards = (problem.satellite_m[0] - truth_m) / problem.range_m[0, :, None]
    design = np.column_stack([towards, np.ones(6)])
    expected = np.sqrt(np.trace(np.linalg.inv(design.T @ design)[:3, :3]))
    weighted = replace(problem, sigma_m=problem.sigma_m * np.arange(1, 7))
    assert solve(weighted).pdop[0] == pytest.approx(expected)


def test_a_doubted_range_moves_the_fix_little():
    truth_m, problem, _ = sky(named("G", 8))
    problem = spoiled(problem, G02=4.0)
    doubting = replace(problem, sigma_m=problem.sigma_m * [1, 30, 1, 1, 1, 1, 1, 1])
    trusted_m, doubted_m = (
        np.abs(solve(p).position_m - truth_m).max() for p in (problem, doubting)
    )
    assert doubted_m < trusted_m / 50


def test_the_troposphere_is_that_of_the_solved_height():
    truth_m, problem, elevation = sky(named("G", 6), height_m=2500.0)
    delayed_m = problem.range_m + hopfield_delay_m(np.radians(21), 2500.0, elevation)
    solution = solve(replace(problem, range_m=delayed_m, elevation_rad=elevation))
    assert np.abs(solution.position_m - truth_m).max() < 1e-3


@pytest.mark.parametrize(
    "errors_m",
    [
        {"G03": 40.0},
        {"G03": -37e6},
        {"G01": 9e9},
        {"G02": -37e6, "G07": -37e6},
        {"G02": 299_792.458, "G05": 80.0},
    ],
)
def test_outliers_are_thrown_out_and_no_others(errors_m):
    truth_m, problem, _ = sky(named("G", 10))
    solution = solve(spoiled(problem, **errors_m))
    assert np.abs(solution.position_m - truth_m).max() < 1e-3
    assert (solution.rejected == [sat in errors_m for sat in problem.sats]).all()


@pytest.mark.parametrize("sat", named("I", 5))
def test_nearness_to_the_ground_singles_out_garbage_among_five(sat):
    truth_m, problem, _ = sky(named("I", 5))
    solution = solve(replace(spoiled(problem, **{sat: -37e6}), height_hint=True))
    # The hint pulls a little where the remaining four are badly placed.
    assert np.abs(solution.position_m - truth_m).max() < 30
    assert (solution.rejected == [one == sat for one in problem.sats]).all()


def test_an_outlier_that_cannot_be_told_gives_no_fix_and_blames_nobody():
    solution = solve(spoiled(sky(named("I", 5))[1], I03=500.0))
    assert np.isnan(solution.position_m).all()
    assert solution.contradictory.all()
    assert not solution.rejected.any()


def test_a_receiver_that_is_noisy_all_round_keeps_its_ranges():
    _, problem, _ = sky(named("G", 12))
    noise_m = np.random.default_rng(2).normal(0, 3.5, problem.range_m.shape)
    noisy = replace(problem, range_m=problem.range_m + noise_m)
    assert solve(noisy).rejected.mean() > 0.1
    assert solve(replace(noisy, noise_allowance=4.0)).rejected.mean() < 0.01
