import numpy as np
import pytest

from ref_tools.gnss.observations import Site
from ref_tools.gnss.signals import SingleFrequency
from ref_tools.positioning.smoothing import CarrierSmoother

TIME_S = np.arange(600.0)
TRUE_M = 2e7 + np.outer(TIME_S, [500.0, -300.0])
CODE_M = TRUE_M + np.random.default_rng(3).normal(0, 1, TRUE_M.shape)


def smoothed_m(phase_m, lost_lock=None, time_s=TIME_S, block=600, time_constant_s=100):
    lost_lock = np.zeros(TRUE_M.shape, dtype=bool) if lost_lock is None else lost_lock
    smoother, parts = CarrierSmoother(time_constant_s), []
    for start in range(0, 600, block):
        tables = (table[start : start + block] for table in (CODE_M, phase_m, lost_lock))
        epochs_s = time_s[start : start + block]
        single = SingleFrequency(Site(), epochs_s, ("G01", "G02"), np.ones(2), *tables)
        parts.append(single.code_m + smoother.adjustment_m(single))
    return np.vstack(parts)


def test_noise_shrinks_whatever_the_block_size():
    whole_m = smoothed_m(TRUE_M + 1234.5)
    assert np.std((whole_m - TRUE_M)[200:]) < 0.15
    assert (smoothed_m(TRUE_M + 1234.5, block=7) == whole_m).all()


@pytest.mark.parametrize(("slip_m", "flagged"), [(3.0, True), (50.0, False), (299_792.458, False)])
def test_a_slip_starts_the_arc_afresh(slip_m, flagged):
    phase_m, lost_lock = TRUE_M.copy(), np.zeros(TRUE_M.shape, dtype=bool)
    phase_m[300:, 0] += slip_m
    lost_lock[300, 0] = flagged
    result_m = smoothed_m(phase_m, lost_lock)
    assert result_m[300, 0] == CODE_M[300, 0]
    assert np.abs(result_m - TRUE_M)[340:].max() < 0.6


def test_code_is_left_alone_without_carrier_after_a_gap_or_when_switched_off():
    assert (smoothed_m(TRUE_M * np.nan) == CODE_M).all()
    assert (smoothed_m(TRUE_M, time_constant_s=0) == CODE_M).all()
    after_gap_m = smoothed_m(TRUE_M, time_s=TIME_S + 500 * (TIME_S >= 300))[300]
    assert after_gap_m == pytest.approx(CODE_M[300], abs=1e-6)
