import numpy as np

from ref_tools.tec.levelling import level
from tests.support.arcs import measure, slip


def ramp(epochs, count=1):
    return np.tile(np.linspace(20, 30, epochs)[:, None], count)


def levelled(dual):
    return level(dual, np.full(dual.lost_lock.shape, 0.8))


def test_each_arc_is_levelled_by_itself_and_short_ones_are_dropped():
    tecu = ramp(400, 2)
    dual = measure(tecu)
    slip(dual, 200, 0, 50, 0)
    slip(dual, 370, 1, 50, 0)
    result = levelled(dual)
    assert np.isnan(result.tecu[370:, 1]).all()
    assert np.isfinite(result.tecu).sum() == 770
    assert len(np.unique(result.arc[result.arc >= 0])) == 3
    assert np.nanmax(np.abs(result.tecu - tecu) / result.sigma_tecu) < 1


def test_a_short_recording_keeps_its_arcs():
    assert np.isfinite(levelled(measure(ramp(600), interval_s=1)).tecu).all()


def test_low_samples_weigh_less():
    tecu = ramp(200)
    dual = measure(tecu, code_noise_m=0.001)
    dual.second_code_m[:, 0] += np.clip(1 - np.arange(200) / 50, 0, 1)  # multipath, up to 9.5 TECU
    elevation_rad = np.radians(np.linspace(3, 80, 200))[:, None]
    assert np.abs(level(dual, elevation_rad).tecu - tecu).max() < 0.15
