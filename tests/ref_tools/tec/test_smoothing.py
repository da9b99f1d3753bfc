import numpy as np

from ref_tools.tec.smoothing import moving_average

TIME_S = 1.4e9 + 30.0 * np.arange(20)
ONE_ARC = np.zeros((20, 1), dtype=int)


def test_a_spike_is_spread_evenly_over_the_span():
    values = np.zeros((20, 1))
    values[10] = 5
    smoothed = moving_average(TIME_S, values, ONE_ARC, 120)
    assert smoothed[:, 0].tolist() == [0] * 8 + [1] * 5 + [0] * 7


def test_lines_survive_to_the_ends_of_their_own_arcs():
    arc = ONE_ARC + (np.arange(20) >= 12)[:, None]
    values = np.arange(20.0)[:, None] + 100 * arc
    values[:2] = np.nan
    assert np.allclose(moving_average(TIME_S, values, arc, 300), values, equal_nan=True)
