"""What NavIC's and SBAS's grid messages share: a point's delay and error codes."""

import math
from bisect import bisect_left

from ref_tools.gnss.constants import DELAY_M_HZ2_PER_TECU
from ref_tools.models.grid import PointStatus, PointUpdate

BAD_CRC = "bad CRC"  # the label of their count
GIVD_BITS = 9
GIVEI_BITS = 4
POINTS_PER_MESSAGE = 15

_GIVD_STEP_M = 0.125
_GIVD_DO_NOT_USE = 511
_GIVE_M = (0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.6, 4.5, 6.0, 15.0, 45.0)
_GIVEI_NOT_MONITORED = len(_GIVE_M)
SIGMAS_PER_GIVE = 3.29  # GIVE is a 99.9% bound; this gives DO-229's table of variances


def decode_point(
    time_s: float, place_deg: tuple[int, int], givd: int, givei: int, frequency_hz: float
) -> PointUpdate:
    """`place_deg` is latitude and longitude; the codes are metres at `frequency_hz`."""
    if givd == _GIVD_DO_NOT_USE:
        return unusable_point(time_s, place_deg, PointStatus.DO_NOT_USE)
    if givei == _GIVEI_NOT_MONITORED:
        return unusable_point(time_s, place_deg, PointStatus.NOT_MONITORED)
    tecu_per_m = frequency_hz**2 / DELAY_M_HZ2_PER_TECU
    sigma_m = _GIVE_M[givei] / SIGMAS_PER_GIVE
    return PointUpdate(time_s, *place_deg, givd * _GIVD_STEP_M * tecu_per_m, sigma_m * tecu_per_m)


def unusable_point(time_s: float, place_deg: tuple[int, int], status: PointStatus) -> PointUpdate:
    return PointUpdate(time_s, *place_deg, math.nan, math.nan, status)


def encode_point(delay_m: float, give_m: float) -> tuple[int, int]:
    """GIVD and GIVEI. The bound rounds up. NaN is "not monitored", too large "do not use"."""
    if math.isnan(delay_m) or math.isnan(give_m):
        return 0, _GIVEI_NOT_MONITORED
    givd = round(min(max(delay_m / _GIVD_STEP_M, 0), _GIVD_DO_NOT_USE))
    return givd, bisect_left(_GIVE_M, give_m - 1e-9)
