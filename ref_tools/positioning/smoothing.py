"""Carrier smoothing of code on one frequency (Hatch's filter), causal and block-wise."""

import numpy as np

from ref_tools.gnss.arrays import Floats
from ref_tools.gnss.signals import SingleFrequency

# Code minus carrier that moves further than this from its mean is a slip or a clock jump.
_LARGEST_INNOVATION_M = 10.0
_NEW_ARC = (np.nan, 0.0)


class CarrierSmoother:
    """The ionosphere pulls code and carrier apart, so the result lags by twice the delay's
    change over the time constant. Keep that short: aviation uses 100 s."""

    def __init__(self, time_constant_s: float) -> None:
        self._time_constant_s = time_constant_s
        self.saw_carrier = False
        self._last_time_s = -np.inf
        self._arcs: dict[str, tuple[float, float]] = {}  # mean code minus carrier, and its samples

    def adjustment_m(self, single: SingleFrequency) -> Floats:
        """What to add to `single.code_m`: zero wherever there is no carrier."""
        raw_m = single.code_m - single.phase_m
        if self._time_constant_s <= 0 or not raw_m.size:
            return np.zeros(raw_m.shape)
        self.saw_carrier |= bool(np.isfinite(raw_m).any())
        mean_m, samples = np.array([self._arcs.get(sat, _NEW_ARC) for sat in single.sats]).T
        steps_s = np.diff(single.time_s, prepend=self._last_time_s)
        least_gains = np.minimum(steps_s / self._time_constant_s, 1.0)
        smooth_m = np.empty(raw_m.shape)
        for row, least_gain in enumerate(least_gains.tolist()):
            innovation_m = raw_m[row] - mean_m
            goes_on = (np.abs(innovation_m) < _LARGEST_INNOVATION_M) & ~single.lost_lock[row]
            samples = samples * goes_on + 1
            gain = np.maximum(1 / samples, least_gain)
            smooth_m[row] = mean_m = np.where(goes_on, mean_m + gain * innovation_m, raw_m[row])
        self._last_time_s = single.time_s[-1]
        self._arcs = dict(zip(single.sats, zip(mean_m, samples, strict=True), strict=True))
        return np.nan_to_num(smooth_m - raw_m)
