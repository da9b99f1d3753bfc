"""Slant TEC over a packet's validity, and how wrong that is likely to be."""

from dataclasses import dataclass

import numpy as np

from ref_tools.gnss.arrays import Floats
from ref_tools.station.monitor import Estimate
from ref_tools.station.sky import VALIDITY_SHARES, Sky
from ref_tools.station.tracks import recent_rate_tecu_s, roughness_tecu


@dataclass(frozen=True)
class Forecast:
    slant_tecu: Floats  # (row of the validity, satellite)
    sigma_tecu: Floats  # per satellite, less what a rover's clock absorbs
    drift_tecu: Floats  # sigma gained in 300 s
    gradient_tecu: float  # vertical sigma gained in 10 km


def forecast(estimate: Estimate, sky: Sky, validity_s: float) -> Forecast:
    history = estimate.change_tecu, estimate.change_s
    rate_tecu_s = 0.8 * recent_rate_tecu_s(*history, 60)
    slant_tecu = estimate.modelled_tecu + rate_tecu_s * (validity_s * VALIDITY_SHARES)[:, None]
    variance = estimate.covariance_tecu2
    sigma = np.sqrt(
        np.maximum(variance.diagonal() - 2 * variance.mean(axis=0) + variance.mean(), 0) + 0.5
    )
    return Forecast(slant_tecu, sigma, 10 * roughness_tecu(*history, 300), 0.2)
