"""What the station knows of the sky after each step: slant TEC, its trend and its doubt."""

from dataclasses import dataclass, field

import numpy as np

from ref_tools.gnss.arrays import Bools, Floats
from ref_tools.gnss.signals import DualFrequency
from ref_tools.station.sky import PAST, PAST_S, VALIDITY, Sky
from ref_tools.station.sky_filter import SkyFilter
from ref_tools.station.tracks import (
    BIN_S,
    BINS,
    UNKNOWN_TECU2,
    Tracked,
    Tracks,
    bridge_tecu2,
    recent_rate_tecu_s,
    roughness_tecu,
)
from ref_tools.tec.screening import NOISIEST_CODE_M, WORST_TECU, far_from_others

MULTIPATH_S = 60.0  # code errors this far apart count as independent
SLOW_ERROR_FACTOR = 2.0  # of the variance: part of the code's error outlasts a step
LEARNING_S = 3600.0
FIRST_CODE_NOISE_M = 0.3  # of the difference of two codes, overhead
LOW_SINE = 0.1
_CARRIER_TECU = 0.1
_LONGEST_IDLE_S = 300.0
_QUADRATIC = np.linalg.inv(np.vander(PAST_S, 3))


@dataclass(frozen=True)
class Estimate:
    """Arrays are per satellite of the sky, at the newest epoch."""

    slant_tecu: Floats
    covariance_tecu2: Floats  # (satellite, satellite)
    measured: Bools  # else inferred from the other satellites
    modelled_tecu: Floats  # (row of the validity, satellite): what geometry alone will make of it
    change_tecu: Floats  # (bin, satellite): the recent changes that geometry does not explain
    change_s: Floats


def _along_past(values: Floats, offset_s: Floats) -> Floats:
    """Interpolate a quantity of the sky's past rows to times (any, 1 or satellite) before now."""
    bend, slope, now = _QUADRATIC @ values[PAST]
    interpolated: Floats = now + offset_s * (slope + offset_s * bend)
    return interpolated


@dataclass
class Monitor:
    filter: SkyFilter
    tracks: Tracks = field(default_factory=Tracks)
    code_noise_m: dict[str, float] = field(default_factory=dict)  # by system
    slips: int = 0

    def restart_system(self, system: str, receiver_bias_tecu: float | None) -> None:
        """Its signals have changed, and with them its biases and arcs."""
        self.filter.set_receiver_bias(system, receiver_bias_tecu)
        self.tracks.forget(system)

    def step(
        self, dual: DualFrequency, sky: Sky, latitude_rad: float
    ) -> tuple[Estimate, dict[str, Bools]]:
        """`dual` has the satellites of `sky`. Also returns those thrown out, by cause."""
        now_s = float(dual.time_s[-1])
        elapsed_s = now_s - self.filter.time_s
        tracked = self.tracks.advance(dual)
        self.slips += tracked.slips
        self.filter.advance(now_s, sky, latitude_rad)
        self.filter.slip(tracked.jump_tecu, tracked.jump_tecu2)

        level_tecu, level_tecu2, faults = self._code_levels(dual, sky, tracked, elapsed_s)
        fresh = np.isfinite(level_tecu) & (self.filter.levels[1] >= UNKNOWN_TECU2 / 2)
        self.filter.restart_levels(np.flatnonzero(fresh), level_tecu[fresh])
        faulty = np.any(list(faults.values()), axis=0)
        self.filter.restart_levels(np.flatnonzero(faulty), np.zeros(faulty.sum()))

        levelled = fresh | (self.filter.levels[1] < UNKNOWN_TECU2 / 2)
        measured = (tracked.idle_s <= _LONGEST_IDLE_S) & levelled & ~faulty
        history = tracked.change_tecu, tracked.change_s
        carrier_tecu = tracked.phase_tecu + recent_rate_tecu_s(*history, 60) * tracked.idle_s
        idle_tecu2 = bridge_tecu2(roughness_tecu(*history, 150), tracked.idle_s)
        carrier_tecu2 = _CARRIER_TECU**2 + np.where(tracked.idle_s > 0, idle_tecu2, 0)
        self.filter.update(
            sky,
            (np.where(measured, carrier_tecu, np.nan), carrier_tecu2),
            (level_tecu, level_tecu2),
        )
        self.filter.learn(elapsed_s, sky, np.flatnonzero(measured))
        return self._estimate(sky, tracked, measured, now_s), faults

    def _code_levels(
        self, dual: DualFrequency, sky: Sky, tracked: Tracked, elapsed_s: float
    ) -> tuple[Floats, Floats, dict[str, Bools]]:
        """Each arc's level by this step's code, and its variance; NaN where there is none."""
        offset_s = np.maximum(dual.time_s - dual.time_s[-1], PAST_S[0])[:, None]
        sine = np.maximum(np.sin(_along_past(sky.elevation_rad, offset_s)), 0)
        tecu_per_m = 1 / np.abs(dual.metres_per_tecu)
        noise_m = np.array([self.code_noise_m.get(sat[0], FIRST_CODE_NOISE_M) for sat in sky.sats])
        spacing_s = (dual.time_s[-1] - dual.time_s[0]) / max(len(dual.time_s) - 1, 1) or elapsed_s
        sample_tecu2 = (noise_m * tecu_per_m / (sine + LOW_SINE)) ** 2
        sample_tecu2 *= max(MULTIPATH_S / max(spacing_s, 0.01), 1)

        offset_tecu = tracked.offset_tecu - sky.broadcast_bias_tecu
        present = np.isfinite(offset_tecu)
        weight = np.where(
            present, 1 / (sample_tecu2 + present.sum(axis=0) * tracked.offset_tecu2), 0
        )
        offset_tecu = np.where(present, offset_tecu, 0)
        total = np.where(present.any(axis=0), weight.sum(axis=0), np.nan)
        level_tecu = (weight * offset_tecu).sum(axis=0) / total
        # One wild sample must not move the level.
        apart_tecu = np.abs(offset_tecu - level_tecu)
        scatter_tecu = np.sqrt((weight * apart_tecu**2).sum(axis=0) / total)

        faults = {
            "code does not follow carrier": scatter_tecu / tecu_per_m > NOISIEST_CODE_M,
            "TEC is impossible": far_from_others(
                (tracked.phase_tecu + level_tecu)[None], sky.sats, WORST_TECU
            )[0],
        }
        level_tecu[np.any(list(faults.values()), axis=0)] = np.nan

        known_tecu, known_tecu2 = self.filter.levels
        surprise2 = (level_tecu - known_tecu) ** 2 / (1 / total + known_tecu2)
        self._learn_noise(sky, np.where(known_tecu2 * total < 1, surprise2, np.nan), elapsed_s)
        # A level far from the known one is a missed slip or bad code: trust both less.
        excess = np.nan_to_num(np.maximum(surprise2 / 16 - 1, 0))
        self.filter.slip(0 * excess, np.nan_to_num(excess * (1 / total + known_tecu2)))
        return level_tecu, SLOW_ERROR_FACTOR / total, faults

    def _learn_noise(self, sky: Sky, surprise2: Floats, elapsed_s: float) -> None:
        letters = np.array([sat[0] for sat in sky.sats])
        known = np.isfinite(surprise2)
        for system in sorted(set(letters[known].tolist())):
            ratio = np.minimum(surprise2[known & (letters == system)], 9).mean()
            gain = min(elapsed_s, 300) / LEARNING_S
            noise_m = self.code_noise_m.get(system, FIRST_CODE_NOISE_M)
            self.code_noise_m[system] = max(noise_m * float(np.sqrt(1 + gain * (ratio - 1))), 0.02)

    def _estimate(self, sky: Sky, tracked: Tracked, measured: Bools, now_s: float) -> Estimate:
        design = self.filter.slant_design(sky)
        slant_tecu = design @ self.filter.mean
        modelled_tecu = self.filter.slant_along(sky)
        end_s = (self.tracks.newest_bin - np.arange(BINS)[:, None]) * BIN_S - now_s
        end_s = np.minimum(end_s, 0)
        explained_tecu = _along_past(modelled_tecu, end_s)
        explained_tecu -= _along_past(modelled_tecu, end_s - tracked.change_s)
        return Estimate(
            slant_tecu,
            design @ self.filter.covariance @ design.T,
            measured,
            modelled_tecu[VALIDITY],
            (tracked.change_tecu - explained_tecu) * measured,
            tracked.change_s * measured,
        )
