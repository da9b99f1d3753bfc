"""Each satellite's carrier TEC, carried across slips, and how fast it has been changing."""

from dataclasses import dataclass, field

import numpy as np

from ref_tools.gnss.arrays import Bools, Floats
from ref_tools.gnss.signals import DualFrequency
from ref_tools.station.schedule import TAG_TOLERANCE_S
from ref_tools.tec.slips import SlipDetector

BIN_S = 30  # changes are summed in bins, so that all sampling rates behave alike
BINS = 20
HISTORY_S = BIN_S * BINS
UNKNOWN_TECU2 = 1e6

_CALMEST_TECU = 0.05  # unexplained change in one bin
_YOUNG_TECU = 0.5  # the same, before a track has shown its own
_TREND_HOLDS_S = 120.0


@dataclass(frozen=True)
class Tracked:
    """One step's measurements; arrays are per satellite, NaN where it has none."""

    idle_s: Floats  # since the last sample
    phase_tecu: Floats  # of the last sample
    jump_tecu: Floats  # what this step's slips added to the carrier, as far as one can tell
    jump_tecu2: Floats
    offset_tecu: Floats  # (epoch, satellite): code minus carrier, as if there had been no slip
    offset_tecu2: Floats  # (epoch, satellite): the doubt that later slips add to it
    change_tecu: Floats  # (bin, satellite), newest first
    change_s: Floats  # the time that each change took; 0 where there is none
    slips: int


def roughness_tecu(change_tecu: Floats, change_s: Floats, memory_s: float) -> Floats:
    """How much the change in one bin differs from that in the bin before it."""
    rate = change_tecu / np.where(change_s > 0, change_s, np.nan)
    bends = np.diff(rate, axis=0) * BIN_S
    known = np.isfinite(bends)
    weight = np.exp(-BIN_S * np.arange(BINS - 1)[:, None] / memory_s) * known
    total = (weight * np.where(known, bends, 0) ** 2).sum(axis=0)
    stand_in = 0.05
    return np.sqrt((total + stand_in * _YOUNG_TECU**2) / (weight.sum(axis=0) + stand_in))


def recent_rate_tecu_s(change_tecu: Floats, change_s: Floats, memory_s: float) -> Floats:
    """A mean that fades with `memory_s`; 0 without any change."""
    weight = np.exp(-BIN_S * np.arange(BINS) / memory_s)[:, None]
    rate: Floats = (weight * change_tecu).sum(axis=0) / ((weight * change_s).sum(axis=0) + 1e-3)
    return rate


def bridge_tecu2(roughness: Floats, gap_s: Floats) -> Floats:
    """The variance of carrying a track blindly over a gap."""
    bins = np.maximum(gap_s / BIN_S, 0.3)
    return (4 * np.maximum(roughness, _CALMEST_TECU)) ** 2 * bins**2.5


@dataclass
class Tracks:
    slip_detector: SlipDetector = field(default_factory=SlipDetector)
    # Per satellite: the last sample's time and carrier TEC, then the bins' changes and durations.
    history: dict[str, Floats] = field(default_factory=dict)
    newest_bin: int = 0

    def forget(self, system: str) -> None:
        for history in (self.history, self.slip_detector.history):
            for sat in [sat for sat in history if sat[0] == system]:
                del history[sat]

    def advance(self, dual: DualFrequency) -> Tracked:
        now_s, phase_tecu = float(dual.time_s[-1]), dual.phase_tecu
        blank = np.concatenate([(np.nan, np.nan), np.zeros(2 * BINS)])
        past = np.array([self.history.get(sat, blank) for sat in dual.sats]).T
        present = np.isfinite(phase_tecu)
        time_s = np.vstack([past[0], np.where(present, dual.time_s[:, None], np.nan)])
        carrier = np.vstack([past[1], phase_tecu])
        rows = np.where(np.isfinite(carrier), np.arange(len(carrier))[:, None], 0)
        latest = np.maximum.accumulate(rows), np.arange(len(dual.sats))
        time_s, carrier = time_s[latest], carrier[latest]
        elapsed_s, change = np.diff(time_s, axis=0), np.diff(carrier, axis=0)

        broken = present & (self.slip_detector.breaks(dual) | np.isnan(change))
        binned = self._binned(past[2:], dual.time_s, change, elapsed_s, present & ~broken)
        jump, jump2 = np.zeros((2, *broken.shape))
        if broken.any():
            row, column = np.nonzero(broken)
            gap_s = elapsed_s[row, column]
            trend = recent_rate_tecu_s(*binned, 60)[column] * np.minimum(gap_s, _TREND_HOLDS_S)
            doubt = bridge_tecu2(roughness_tecu(*binned, 150)[column], gap_s)
            jump[row, column] = np.nan_to_num(change[row, column] - trend)
            jump2[row, column] = np.where(gap_s < HISTORY_S, doubt, UNKNOWN_TECU2)
        jump, jump2 = jump.cumsum(axis=0), jump2.cumsum(axis=0)

        kept = np.vstack([time_s[-1], carrier[-1], *binned]).T
        idle_s = now_s - time_s[-1]
        self.history = {sat: kept[k] for k, sat in enumerate(dual.sats) if idle_s[k] < HISTORY_S}
        return Tracked(
            idle_s,
            carrier[-1],
            jump[-1],
            jump2[-1],
            dual.code_tecu - phase_tecu - (jump[-1] - jump),
            jump2[-1] - jump2,
            binned[0],
            binned[1],
            int(np.count_nonzero(broken & (elapsed_s < HISTORY_S))),
        )

    def _binned(
        self, past: Floats, time_s: Floats, change: Floats, elapsed_s: Floats, whole: Bools
    ) -> Floats:
        """Shape (2, bin, satellite): the change of TEC and the time that it took."""
        bins = np.ceil((time_s - TAG_TOLERANCE_S) / BIN_S).astype(int)
        newest = int(bins[-1])
        shift = min(max(newest - self.newest_bin, 0), BINS)
        self.newest_bin = newest
        binned = np.zeros((2, BINS, change.shape[1]))
        binned[:, shift:] = past.reshape(binned.shape)[:, : BINS - shift]
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))[-BINS:]
        sums = np.add.reduceat(np.where(whole, (change, elapsed_s), 0), firsts, axis=1)
        lags = newest - bins[firsts]
        binned[:, lags[lags < BINS]] += sums[:, lags < BINS]
        return binned
