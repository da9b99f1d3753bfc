"""One Kalman filter for the ionosphere, the biases and the level of every carrier arc.

    carrier + level - receiver bias = obliquity * (polynomial + residual) + satellite bias
    code - carrier - broadcast bias = level

The right-hand side of the first line is what a rover needs. Code levels an arc; while the arc is
young or missing, the other satellites do so through the polynomial.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ref_tools.gnss.arrays import Floats, Ints
from ref_tools.gnss.constants import SYSTEMS
from ref_tools.station.sky import NOW, Sky
from ref_tools.station.tracks import UNKNOWN_TECU2

_POLYNOMIAL = slice(0, 6)
_SHARED = 6 + len(SYSTEMS)  # then residual, satellite bias and level of each satellite
_RESIDUALS, _BIASES, _LEVELS = (slice(_SHARED + k, None, 3) for k in range(3))

# How far the five shape coefficients stray, as a share of the ionosphere's scale.
SHAPE_SHARES = np.array([0.25, 0.12, 0.12, 0.05, 0.07])
SHAPE_MEMORY_S = 14_400.0
LEVEL_SHARE_PER_HOUR = 0.15
QUIET_TECU = 5.0  # added to vertical TEC to give that scale
RESIDUAL_MEMORY_S = 3600.0
CORRELATION_UNITS = 0.35  # residuals of rays this close are alike
CORRELATED_SHARE = 0.7
SATELLITE_BIAS_TECU = 2.0  # what the broadcast group delay leaves over
RECEIVER_BIAS_TECU = 300.0
RECEIVER_WALK_TECU_PER_HOUR = 0.3
LEARNING_S = 1800.0
_SUN_UNITS_PER_S = 36 / 86_400


@dataclass
class SkyFilter:
    sats: tuple[str, ...] = ()
    mean: Floats = field(default_factory=lambda: np.zeros(_SHARED))
    covariance: Floats = field(default_factory=lambda: np.zeros((_SHARED, _SHARED)))
    time_s: float = 0.0
    residual_tecu: float = 0.0  # how far vertical TEC has lately been from the polynomial
    # Mean and variance of the satellite biases, kept from one pass to the next.
    set_biases: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def cold(cls, time_s: float, guess_tecu: float) -> "SkyFilter":
        scale_tecu = guess_tecu + QUIET_TECU
        sigma = [
            0.7 * scale_tecu,
            *(scale_tecu * SHAPE_SHARES),
            *[RECEIVER_BIAS_TECU] * len(SYSTEMS),
        ]
        mean = np.zeros(_SHARED)
        mean[0] = guess_tecu
        return cls((), mean, np.diag(np.square(sigma)), time_s, 0.08 * scale_tecu)

    @property
    def polynomial(self) -> tuple[Floats, Floats]:
        return self.mean[_POLYNOMIAL], self.covariance[_POLYNOMIAL, _POLYNOMIAL]

    @property
    def levels(self) -> tuple[Floats, Floats]:
        return self.mean[_LEVELS], self.covariance.diagonal()[_LEVELS]

    def receiver_bias_tecu(self, system: str) -> float:
        return float(self.mean[6 + SYSTEMS.index(system)])

    def set_receiver_bias(self, system: str, tecu: float | None) -> None:
        """Start it from a known value; or, with None, from nothing."""
        at = 6 + SYSTEMS.index(system)
        self.mean[at] = tecu or 0.0
        self.covariance[at] = self.covariance[:, at] = 0
        self.covariance[at, at] = RECEIVER_BIAS_TECU**2 if tecu is None else 0
        if tecu is None:
            self.set_biases = {s: bias for s, bias in self.set_biases.items() if s[0] != system}

    def advance(self, time_s: float, sky: Sky, latitude_rad: float) -> None:
        """Move on to `time_s` and to the satellites of `sky`."""
        elapsed_s, self.time_s = time_s - self.time_s, time_s
        risen = self._follow(sky.sats)
        scale_tecu = max(self.mean[0], 0) + QUIET_TECU
        keep = np.ones(len(self.mean))
        keep[1:6] = np.exp(-elapsed_s / SHAPE_MEMORY_S)
        keep[_RESIDUALS] = np.exp(-elapsed_s / RESIDUAL_MEMORY_S)
        motion = np.diag(keep)
        # The ionosphere stays with the Sun, so what lay to the east comes overhead.
        shift = _SUN_UNITS_PER_S * np.cos(latitude_rad) * min(elapsed_s, 900)
        motion[0, 2], motion[1, 5], motion[2, 4] = shift, shift, 2 * shift
        self.mean = motion @ self.mean
        self.covariance = motion @ self.covariance @ motion.T

        noise = np.zeros(len(self.mean))
        noise[0] = (LEVEL_SHARE_PER_HOUR * scale_tecu) ** 2 * elapsed_s / 3600
        noise[1:6] = (SHAPE_SHARES * scale_tecu) ** 2 * (1 - keep[1:6] ** 2)
        noise[6:_SHARED] = RECEIVER_WALK_TECU_PER_HOUR**2 * elapsed_s / 3600
        self.covariance += np.diag(noise)
        # A level holds the receiver's bias, so the two wander together.
        walkers = self._receiver_of(sky.sats)
        levels = np.arange(len(self.mean))[_LEVELS]
        together = noise[6] * (walkers[:, None] == walkers)
        self.covariance[_LEVELS, _LEVELS] += together
        self.covariance[levels, walkers] += noise[6]
        self.covariance[walkers, levels] += noise[6]
        kernel = self._kernel(sky)
        self.covariance[_RESIDUALS, _RESIDUALS] += kernel * (1 - keep[_RESIDUALS][:1] ** 2)
        if len(risen):
            self._infer_residuals(risen, kernel)

    def slip(self, jump_tecu: Floats, jump_tecu2: Floats) -> None:
        self.mean[_LEVELS] -= jump_tecu
        self.covariance[_LEVELS, _LEVELS] += np.diag(jump_tecu2)

    def restart_levels(self, columns: Ints, level_tecu: Floats) -> None:
        at = _SHARED + 3 * columns + 2
        self.mean[at] = level_tecu
        self.covariance[at] = self.covariance[:, at] = 0
        self.covariance[at, at] = UNKNOWN_TECU2

    def slant_along(self, sky: Sky) -> Floats:
        """(row, satellite): slant TEC along each satellite's path, if the ionosphere stood still."""
        vertical_tecu = sky.terms @ self.mean[_POLYNOMIAL] + self.mean[_RESIDUALS]
        slant_tecu: Floats = sky.obliquity * vertical_tecu + self.mean[_BIASES]
        return slant_tecu

    def slant_design(self, sky: Sky) -> Floats:
        """(satellite, state): the slant TEC that a rover needs."""
        design = np.zeros((len(self.sats), len(self.mean)))
        design[:, _POLYNOMIAL] = sky.obliquity[NOW, :, None] * sky.terms[NOW]
        np.fill_diagonal(design[:, _RESIDUALS], sky.obliquity[NOW])
        np.fill_diagonal(design[:, _BIASES], 1)
        return design

    def update(
        self, sky: Sky, carrier: tuple[Floats, Floats], level: tuple[Floats, Floats]
    ) -> None:
        """Each measurement is values and variances per satellite, NaN where there is none."""
        count = len(self.sats)
        design = np.vstack([self.slant_design(sky), np.zeros((count, len(self.mean)))])
        design[np.arange(count), self._receiver_of(self.sats)] = 1
        np.fill_diagonal(design[:count, _LEVELS], -1)
        np.fill_diagonal(design[count:, _LEVELS], 1)
        measured, variance = np.hstack([carrier, level])
        used = np.isfinite(measured + variance)
        self._measure(design[used], measured[used], variance[used])
        if self.mean[0] < 0:  # only a wrong receiver bias can make it so
            self._measure(np.eye(1, len(self.mean)), np.ones(1), np.ones(1))

    def learn(self, elapsed_s: float, sky: Sky, measured: Ints) -> None:
        """Let the residuals' expected size follow their observed one."""
        if len(measured):
            squares = self.mean[_RESIDUALS] ** 2 + self.covariance.diagonal()[_RESIDUALS]
            seen_tecu2 = np.mean(squares[measured] / self._spread(sky)[measured] ** 2)
            gain = 1 - np.exp(-elapsed_s / LEARNING_S)
            blended_tecu2 = (1 - gain) * self.residual_tecu**2 + gain * seen_tecu2
            self.residual_tecu = max(float(np.sqrt(blended_tecu2)), 0.2)

    def _measure(self, design: Floats, measured: Floats, variance: Floats) -> None:
        cross = design @ self.covariance
        gain = np.linalg.solve(cross @ design.T + np.diag(variance), cross).T
        self.mean = self.mean + gain @ (measured - design @ self.mean)
        covariance = self.covariance - gain @ cross
        self.covariance = (covariance + covariance.T) / 2

    def _spread(self, sky: Sky) -> Floats:
        """The polynomial and the thin shell fit worse far from the station."""
        return 0.6 + 0.8 * np.hypot(sky.east[NOW], sky.north[NOW])

    def _kernel(self, sky: Sky) -> Floats:
        east, north = sky.east[NOW], sky.north[NOW]
        apart = np.hypot(east[:, None] - east, north[:, None] - north)
        alike = CORRELATED_SHARE * np.exp(-apart / CORRELATION_UNITS)
        np.fill_diagonal(alike, 1)
        sigma_tecu = self.residual_tecu * self._spread(sky)
        kernel: Floats = alike * sigma_tecu * sigma_tecu[:, None]
        return kernel

    def _infer_residuals(self, risen: Ints, kernel: Floats) -> None:
        """Kriging: a new ray's residual is like those of its neighbours."""
        old = np.setdiff1d(np.arange(len(self.sats)), risen)
        weights = np.linalg.solve(kernel[np.ix_(old, old)], kernel[np.ix_(old, risen)]).T
        old_at, new_at = _SHARED + 3 * old, _SHARED + 3 * risen
        self.mean[new_at] = weights @ self.mean[old_at]
        self.covariance[new_at] = weights @ self.covariance[old_at]
        self.covariance[:, new_at] = self.covariance[:, old_at] @ weights.T
        left = kernel[np.ix_(risen, risen)] - weights @ kernel[np.ix_(old, risen)]
        self.covariance[np.ix_(new_at, new_at)] += left

    def _receiver_of(self, sats: Sequence[str]) -> Ints:
        return np.array([6 + SYSTEMS.index(sat[0]) for sat in sats], dtype=np.int64)

    def _follow(self, sats: tuple[str, ...]) -> Ints:
        """Drop the satellites that have set and make room for new ones, whose columns it returns."""
        if sats == self.sats:
            return np.zeros(0, dtype=np.int64)
        start_of = {sat: _SHARED + 3 * column for column, sat in enumerate(self.sats)}
        for sat in set(self.sats) - set(sats):
            at = start_of[sat] + 1
            self.set_biases[sat] = np.array([self.mean[at], self.covariance[at, at]])
        source = np.array(
            [*range(_SHARED), *(start_of.get(sat, -3) + k for sat in sats for k in range(3))]
        )
        kept = source >= 0
        self.mean = self.mean[source] * kept
        self.covariance = self.covariance[np.ix_(source, source)] * kept * kept[:, None]
        self.sats = sats
        risen = np.flatnonzero(~kept[_RESIDUALS])
        for column in risen:
            at = _SHARED + 3 * column + 1
            bias_tecu, bias_tecu2 = self.set_biases.pop(sats[column], (0, SATELLITE_BIAS_TECU**2))
            self.mean[at] = bias_tecu
            self.covariance[at, at] = (bias_tecu2 + SATELLITE_BIAS_TECU**2) / 2
            self.covariance[at + 1, at + 1] = UNKNOWN_TECU2
        return risen
