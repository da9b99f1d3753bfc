"""Which signals and satellites of a step the station can use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ref_tools.gnss.arrays import Bools
from ref_tools.gnss.observations import Observations
from ref_tools.gnss.signals import DualFrequency, SignalPair, choose_pairs, dual_frequency
from ref_tools.station.sky import Sky
from ref_tools.tec.screening import WORST_RANGE_M, far_from_others, range_errors_m


def _samples(epochs: Observations, pair: SignalPair) -> int:
    return int(np.isfinite(dual_frequency(epochs, {pair.system: pair}).first_code_m).sum())


def better_pairs(
    epochs: Observations,
    current: Mapping[str, SignalPair],
    overrides: Mapping[str, tuple[str, str]],
    settled: bool,
) -> list[SignalPair]:
    """Pairs to change to. A change costs the receiver bias, so a settled pair must have failed."""
    better = []
    for system, pair in choose_pairs(epochs, overrides).items():
        held = current.get(system)
        if pair != held and not (
            held and settled and 2 * _samples(epochs, held) >= _samples(epochs, pair)
        ):
            better.append(pair)
    return better


def measured_sats(dual: DualFrequency) -> list[str]:
    return [dual.sats[k] for k in np.flatnonzero(np.isfinite(dual.first_code_m).any(axis=0))]


def aligned(
    dual: DualFrequency, sats: Sequence[str], pairs: Mapping[str, SignalPair]
) -> DualFrequency:
    """The same measurements with a column for each of `sats`, all of whose systems have a pair."""
    column_of = {sat: column for column, sat in enumerate(dual.sats)}
    source = np.array([column_of.get(sat, -1) for sat in sats], dtype=np.int64)
    absent = np.where(source < 0, np.nan, 0)
    return DualFrequency(
        dual.time_s,
        tuple(sats),
        np.array([pairs[sat[0]].first_hz for sat in sats]),
        np.array([pairs[sat[0]].second_hz for sat in sats]),
        dual.first_code_m[:, source] + absent,
        dual.second_code_m[:, source] + absent,
        dual.first_phase_m[:, source] + absent,
        dual.second_phase_m[:, source] + absent,
        dual.lost_lock[:, source] & (source >= 0),
    )


def screened(dual: DualFrequency, sky: Sky) -> tuple[DualFrequency, dict[str, Bools]]:
    """Without the satellites that are unhealthy or whose ranges are wrong; and which those are."""
    faults = {
        "marked unhealthy": ~sky.healthy & np.isfinite(dual.first_code_m).any(axis=0),
        "ranges disagree with its orbit": far_from_others(
            range_errors_m(dual, sky.range_m, sky.clock_s)[-1:], sky.sats, WORST_RANGE_M
        )[0],
    }
    faulty = np.any(list(faults.values()), axis=0)
    if faulty.any():
        blanked = np.where(faulty, np.nan, 0)
        dual = replace(
            dual,
            first_code_m=dual.first_code_m + blanked,
            first_phase_m=dual.first_phase_m + blanked,
        )
    return dual, faults
