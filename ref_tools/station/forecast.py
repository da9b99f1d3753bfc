"""Slant TEC over a packet's validity, and how wrong that is likely to be."""

from dataclasses import dataclass

import numpy as np

from ref_tools.gnss.arrays import Floats
from ref_tools.station.monitor import Estimate
from ref_tools.station.sky import VALIDITY_SHARES, Sky
from ref_tools.station.tracks import BIN_S, LAG_S

_TREND_S = 300.0  # over longer validities, a trend is followed less far


@dataclass(frozen=True)
class Forecast:
    slant_tecu: Floats  # (row of the validity, satellite)
    sigma_tecu: Floats  # per satellite, less what a rover's clock absorbs
    drift_tecu: Floats  # sigma gained in 300 s
    gradient_tecu: float  # vertical sigma gained in 10 km


def _trend(estimate: Estimate) -> tuple[Floats, Floats]:
    """The rate to expect (TECU/s), and the recent size of a bin's change (TECU).

    A smooth track is followed from its last moments. One that is mostly noise is averaged for
    longer, and one that is violently rough, as in a plasma bubble, is hardly followed at all.
    """
    change_tecu, change_s, rough_tecu = (
        estimate.change_tecu,
        estimate.change_s,
        estimate.roughness_tecu,
    )
    squares = (change_tecu**2 / np.maximum(change_s, 1)).sum(axis=0)
    size_tecu = BIN_S * np.sqrt(squares / (change_s.sum(axis=0) + 1e-3))
    noisiness = np.minimum(rough_tecu / (size_tecu + 1e-4), 1.5)
    weight = np.exp(-LAG_S / (20 + 90 * noisiness**2))
    rate_tecu_s = (weight * change_tecu).sum(axis=0) / ((weight * change_s).sum(axis=0) + 1e-3)
    return rate_tecu_s / (1 + 3.5 * noisiness * rough_tecu / (rough_tecu + 1.4)), size_tecu


def forecast(estimate: Estimate, sky: Sky, validity_s: float) -> Forecast:
    rate_tecu_s, _ = _trend(estimate)
    rate_tecu_s *= min(_TREND_S / validity_s, 1) ** 0.25
    slant_tecu = estimate.modelled_tecu + rate_tecu_s * (validity_s * VALIDITY_SHARES)[:, None]
    variance = estimate.covariance_tecu2
    sigma = np.sqrt(
        np.maximum(variance.diagonal() - 2 * variance.mean(axis=0) + variance.mean(), 0) + 0.5
    )
    return Forecast(slant_tecu, sigma, 10 * estimate.roughness_tecu, 0.2)
