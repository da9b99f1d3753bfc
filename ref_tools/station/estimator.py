"""The reference station: blocks of epochs in, packets out. Files and live streams share it."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ref_tools.errors import InputError
from ref_tools.gnss.arrays import Bools
from ref_tools.gnss.constants import SYSTEM_NAMES
from ref_tools.gnss.geodesy import to_geodetic
from ref_tools.gnss.gpstime import format_time
from ref_tools.gnss.navigation import Navigation
from ref_tools.gnss.observations import Observations
from ref_tools.gnss.signals import DualFrequency, dual_frequency, parse_signals
from ref_tools.orbits.orbits import Orbits
from ref_tools.station import selection, state
from ref_tools.station.blank import blank_packet
from ref_tools.station.broadcast import Broadcast
from ref_tools.station.forecast import forecast
from ref_tools.station.location import located
from ref_tools.station.monitor import Estimate, Monitor
from ref_tools.station.published import published_packet
from ref_tools.station.robust import robust_packet
from ref_tools.station.schedule import Schedule, Step
from ref_tools.station.settings import StationSettings
from ref_tools.station.sky import NOW, Sky, sky_of
from ref_tools.station.sky_filter import SkyFilter
from ref_tools.station.watch import Watch
from wire_format.packet import Packet

_log = logging.getLogger(__name__)

_LEAST_SATELLITES = 2
_PUBLISHED_MASK_RAD = math.radians(5)
_MOVED_M = 10_000.0  # beyond it, what the station has learnt is about another sky


class _NoPacketError(Exception):
    """Carries the reason why a step gives no packet."""


@dataclass(frozen=True)
class Status:
    last_epoch_s: float  # -inf before the first
    signals: tuple[str, ...]
    satellites: int  # measured at the last step
    left_out: Mapping[str, str]  # satellite: cause, at the last step
    vertical_tecu: float  # overhead; NaN before the first step
    receiver_bias_ns: Mapping[str, float]  # by system, IGS sign
    slips: int
    early_packets: int
    problem: str  # why the last step gave no packet; "" if all is well


class ReferenceStation:
    """`navigation` may grow, or be given a shorter list, between calls."""

    def __init__(self, navigation: Navigation, settings: StationSettings) -> None:
        self._settings = settings
        self._overrides = parse_signals(settings.signals)
        self._orbits = Orbits(navigation)
        self._broadcast = Broadcast(navigation)
        self._state = state.StationState(Schedule(int(settings.interval_s), settings.send_early))
        self._first_epoch_s = math.nan
        self._packets = self._early_packets = self._satellites = 0
        self._problem = ""
        self._missed: Counter[str] = Counter()
        self._left_out: dict[str, str] = {}
        self._named: set[tuple[str, str]] = set()
        self._systems_seen: set[str] = set()

    def process(self, block: Observations) -> list[Packet]:
        """Epochs no later than those already seen are ignored."""
        if len(block) and math.isnan(self._first_epoch_s):
            self._first_epoch_s = float(block.time_s[0])
        packets = []
        for step in self._state.schedule.steps(block):
            self._left_out, self._satellites, self._problem = {}, 0, ""
            try:
                if packet := self._step(step):
                    packets.append(packet)
            except _NoPacketError as problem:
                self._problem = str(problem)
                self._missed[self._problem] += step.packet_due
        self._packets += len(packets)
        return packets

    def finish(self) -> None:
        """Report what was missed; with no packet at all, that is an InputError."""
        if not self._packets:
            if math.isnan(self._first_epoch_s):
                raise InputError("no packet: there are no epochs")
            times_s = self._first_epoch_s, self._state.schedule.last_epoch_s
            causes = [cause for cause, _ in self._missed.most_common(1)]
            cause = causes[0] if causes else "the first one needs 10 s of observations"
            raise InputError(f"no packet from {' to '.join(map(format_time, times_s))}: {cause}")
        for cause, count in (+self._missed).items():
            _log.warning("no packet at %d attempts: %s", count, cause)
        for system in sorted(self._systems_seen - set(self._state.pairs)):
            _log.warning("%s has no second frequency, and is not used", SYSTEM_NAMES[system])

    def state(self) -> bytes:
        return state.to_bytes(self._state)

    def restore(self, saved: bytes) -> None:
        settings = self._settings
        self._state = state.from_bytes(saved, int(settings.interval_s), settings.send_early)
        for system, pair in list(self._state.pairs.items()):
            codes = pair.first_code, pair.second_code
            if system not in settings.systems or self._overrides.get(system, codes) != codes:
                del self._state.pairs[system]

    def status(self) -> Status:
        monitor, pairs = self._state.monitor, self._state.pairs
        return Status(
            self._state.schedule.last_epoch_s,
            tuple(map(str, pairs.values())),
            self._satellites,
            dict(self._left_out),
            float(monitor.filter.mean[0]) if monitor else math.nan,
            {
                system: monitor.filter.receiver_bias_tecu(system) / pair.tecu_per_ns
                for system, pair in pairs.items()
                if monitor
            },
            monitor.slips if monitor else 0,
            self._early_packets,
            self._problem,
        )

    def _step(self, step: Step) -> Packet | None:
        dual = self._measurements(step.epochs)
        station_rad = self._locate(step.epochs)
        dual, sky = self._sky(dual, step)
        if self._state.monitor is None:
            guess_tecu = self._broadcast.vertical_tecu(step.time_s, *station_rad)
            self._state.monitor = Monitor(SkyFilter.cold(float(step.epochs.time_s[0]), guess_tecu))
            for system in self._state.pairs:
                self._start_bias(system)
        estimate, faults = self._state.monitor.step(dual, sky, station_rad[0])
        self._leave_out(sky.sats, faults, step.time_s)
        self._satellites = int(estimate.measured.sum())
        if self._satellites < _LEAST_SATELLITES:
            raise _NoPacketError("fewer than two satellites are usable")
        self._state.schedule.warm_steps += 1

        watch = self._state.watch if self._settings.send_early else None
        if not (
            step.packet_due or (watch and watch.has_moved(step.time_s, station_rad, sky, estimate))
        ):
            return None
        packet = self._packet(step.time_s, station_rad, sky, estimate, self._state.monitor)
        self._early_packets += not step.packet_due
        if self._settings.send_early:
            self._state.watch = Watch.over(packet, station_rad, sky, estimate)
        return packet

    def _measurements(self, epochs: Observations) -> DualFrequency:
        pairs, systems = self._state.pairs, self._settings.systems
        seen = {sat[0] for sat in epochs.sats} & set(systems)
        if not seen:
            raise _NoPacketError(f"no satellite of {_named_systems(systems)} is observed")
        self._systems_seen |= seen
        settled = self._state.schedule.warm_steps >= 2
        for pair in selection.better_pairs(epochs, pairs, self._overrides, settled):
            if pair.system in systems:
                if settled and pair.system in pairs:
                    when = format_time(epochs.time_s[-1])
                    _log.warning("%s: %s failed; now using %s", when, pairs[pair.system], pair)
                pairs[pair.system] = pair
                self._start_bias(pair.system)
        dual = dual_frequency(epochs, pairs)
        if not np.isfinite(dual.first_code_m).any():
            asked = " or ".join(self._settings.signals)
            cause = f"with the signals {asked}" if asked else "on a second frequency"
            raise _NoPacketError(f"no satellite has code and carrier {cause}")
        return dual

    def _start_bias(self, system: str) -> None:
        if monitor := self._state.monitor:
            given_ns = self._settings.receiver_bias_ns.get(system)
            tecu_per_ns = self._state.pairs[system].tecu_per_ns
            monitor.restart_system(system, None if given_ns is None else given_ns * tecu_per_ns)

    def _locate(self, epochs: Observations) -> tuple[float, float]:
        """Latitude and longitude."""
        known_m = self._state.position_m
        position_m = self._settings.position_m
        if position_m is None:
            is_new = self._state.schedule.warm_steps == 0
            position_m = located(epochs, self._orbits, None if is_new else known_m) or known_m
        if position_m is None:
            if not self._broadcast.sats(self._settings.systems):
                raise _NoPacketError(_NO_NAVIGATION)
            raise _NoPacketError("the station's position is unknown and no fix gives it: state it")
        if known_m and math.dist(known_m, position_m) > _MOVED_M:
            _log.warning("the station has moved: starting afresh")
            self._state.monitor = None
        self._state.position_m = position_m
        latitude_rad, longitude_rad, _ = to_geodetic(np.array(position_m))
        return float(latitude_rad), float(longitude_rad)

    def _sky(self, dual: DualFrequency, step: Step) -> tuple[DualFrequency, Sky]:
        pairs, measured = self._state.pairs, selection.measured_sats(dual)
        known = self._broadcast.sats("".join(pairs))
        sky, unknown = sky_of(
            self._orbits,
            np.array(self._state.position_m),
            self._settings.shell_at(step.time_s),
            pairs,
            sorted({*known, *measured}),
            float(dual.time_s[-1]),
            (step.time_s, step.time_s + self._settings.interval_s),
        )
        if not set(measured) - set(unknown):
            raise _NoPacketError("no ephemerides fit that time" if known else _NO_NAVIGATION)
        if not set(measured) & set(sky.sats):
            raise _NoPacketError("by the station's position, all satellites are below the horizon")
        self._leave_out(measured, {"no ephemeris": np.isin(measured, unknown)}, step.time_s)
        dual, faults = selection.screened(selection.aligned(dual, sky.sats, pairs), sky)
        self._leave_out(sky.sats, faults, step.time_s)
        return dual, sky

    def _leave_out(self, sats: Sequence[str], faults: Mapping[str, Bools], time_s: int) -> None:
        """Names each satellite once for each cause."""
        for cause, affected in faults.items():
            found = [sats[column] for column in np.flatnonzero(affected)]
            self._left_out.update(dict.fromkeys(found, cause))
            if new := [sat for sat in found if (sat, cause) not in self._named]:
                self._named.update((sat, cause) for sat in new)
                _log.warning("%s: left out %s: %s", format_time(time_s), " ".join(new), cause)

    def _packet(
        self,
        time_s: int,
        station_rad: tuple[float, float],
        sky: Sky,
        estimate: Estimate,
        monitor: Monitor,
    ) -> Packet:
        settings = self._settings
        relayed = () if settings.core_only else self._broadcast.relayed(settings.systems, time_s)
        if settings.method == "robust":
            blank = replace(blank_packet(settings, time_s, *station_rad), klobuchar=relayed)
            outlook = forecast(estimate, sky, settings.interval_s)
            refine = (sky.healthy | estimate.measured) & (not settings.core_only)
            return robust_packet(
                blank, station_rad, sky, outlook, monitor.filter.polynomial, refine
            )
        azimuth_rad, elevation_rad = sky.azimuth_rad[NOW], sky.elevation_rad[NOW]
        used = estimate.measured & (elevation_rad > _PUBLISHED_MASK_RAD)
        slant_tecu = np.where(used, estimate.slant_tecu, np.nan)
        packet = published_packet(
            settings, time_s, *station_rad, azimuth_rad, elevation_rad, slant_tecu
        )
        if packet is None:
            raise _NoPacketError(f"{settings.method} needs six satellites; robust does with fewer")
        return replace(packet, klobuchar=relayed)


_NO_NAVIGATION = "there are no ephemerides for its satellites: give a navigation file"


def _named_systems(systems: str) -> str:
    return " or ".join(SYSTEM_NAMES[system] for system in systems)


def make_packets(
    blocks: Iterable[Observations], navigation: Navigation, settings: StationSettings
) -> list[Packet]:
    station = ReferenceStation(navigation, settings)
    packets = [packet for block in blocks for packet in station.process(block)]
    station.finish()
    return packets
