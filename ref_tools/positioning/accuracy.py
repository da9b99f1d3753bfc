"""How far a series of fixes lies from the truth."""

import math
from dataclasses import dataclass

import numpy as np

from ref_tools.gnss.arrays import Floats

_CHI2_95_PERCENT = -2 * math.log(0.05)  # two degrees of freedom


@dataclass(frozen=True)
class Ellipse:
    """Holds 95% of a normal distribution with the fixes' horizontal mean and covariance."""

    east_m: float
    north_m: float
    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float  # of the major axis, clockwise from north


@dataclass(frozen=True)
class Accuracy:
    """The first four are about the truth, bias included; two sigma is about the fixes' mean."""

    fixes: int
    rms_3d_m: float
    cep_m: float  # the median horizontal error
    sep_m: float  # the median 3-D error
    mean_up_m: float
    two_sigma_east_m: float
    two_sigma_north_m: float
    ellipse: Ellipse


def accuracy(error_enu_m: Floats) -> Accuracy | None:
    """Of (epoch, 3) errors east, north and up, NaN where there is no fix. None if none has one."""
    errors_m = error_enu_m[np.isfinite(error_enu_m).all(axis=1)]
    if not len(errors_m):
        return None
    spatial_m = np.linalg.norm(errors_m, axis=1)
    east_m, north_m, up_m = errors_m.mean(axis=0).tolist()
    covariance = np.cov(errors_m[:, :2], rowvar=False, bias=True)
    variances, axes = np.linalg.eigh(covariance)
    minor_m, major_m = np.sqrt(_CHI2_95_PERCENT * np.maximum(variances, 0)).tolist()
    azimuth_deg = math.degrees(math.atan2(axes[0, 1], axes[1, 1])) % 180
    return Accuracy(
        fixes=len(errors_m),
        rms_3d_m=float(np.sqrt(np.mean(spatial_m**2))),
        cep_m=float(np.median(np.hypot(errors_m[:, 0], errors_m[:, 1]))),
        sep_m=float(np.median(spatial_m)),
        mean_up_m=up_m,
        two_sigma_east_m=2 * math.sqrt(covariance[0, 0]),
        two_sigma_north_m=2 * math.sqrt(covariance[1, 1]),
        ellipse=Ellipse(east_m, north_m, major_m, minor_m, azimuth_deg),
    )
