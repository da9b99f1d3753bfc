"""The desktop rover from files to files, one block in memory at a time."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TextIO

import numpy as np

from ref_tools.errors import InputError
from ref_tools.files import StrPath, atomic_path, refuse_overwriting
from ref_tools.formats.input_options import InputOptions
from ref_tools.formats.inputs import read_navigation, read_observations
from ref_tools.formats.packet_file import read_payloads
from ref_tools.gnss.constants import SYSTEMS
from ref_tools.models.rover_twin import CORE, NONE, SOURCES
from sim.desktop_rover.rover import DesktopRover, RoverSettings
from sim.desktop_rover.rows import DELAYS_HEADER, FIXES_HEADER, delay_rows, fix_rows
from sim.desktop_rover.unused_packets import describe_refusals, out_of_reach, why_unused
from wire_format.codec import PacketError, decode
from wire_format.packet import Packet

_log = logging.getLogger(__name__)


def run_rover(
    observation_path: StrPath,
    delays_path: StrPath,
    *,
    nav_paths: Sequence[StrPath] = (),
    packet_paths: Sequence[StrPath] = (),
    fixes_path: StrPath | None = None,
    systems: str = SYSTEMS,
    settings: RoverSettings | None = None,
    options: InputOptions | None = None,
) -> None:
    """Write DELAYS.csv and, if asked, FIXES.csv. Bad input leaves neither."""
    refuse_overwriting([observation_path, *nav_paths, *packet_paths], [delays_path, fixes_path])
    settings = replace(settings or RoverSettings(), fixes=fixes_path is not None)
    navigation = read_navigation(nav_paths)
    blocks = read_observations(
        observation_path,
        systems,
        navigation=navigation,
        kinds="CL" if settings.smoothing_s else "C",
        options=options or InputOptions(),
    )
    with ExitStack() as stack:
        rover = stack.enter_context(DesktopRover(navigation, settings))
        packets = [packet for path in packet_paths for packet in _deliver(path, rover)]
        delays_file = stack.enter_context(_csv_file(delays_path, DELAYS_HEADER))
        fixes_file = fixes_path and stack.enter_context(_csv_file(fixes_path, FIXES_HEADER))
        by_source = np.zeros(len(SOURCES), dtype=np.int64)
        for result in map(rover.process, filter(len, blocks)):
            delays_file.write(delay_rows(result))
            if fixes_file:
                fixes_file.write(fix_rows(result))
            answered = result.source[np.isfinite(result.delay_m)]
            by_source += np.bincount(answered, minlength=len(SOURCES))
        tally, verdicts = rover.tally, rover.firmware.verdicts
        tally.check(observation_path, needs_fixes=settings.fixes)
        if packet_paths and not by_source[CORE:].any():
            run = tally.first_s, tally.last_s, result.sky.receiver_m[-1]
            error = InputError(
                why_unused(packets, *run, verdicts), ", ".join(map(str, packet_paths))
            )
            if not out_of_reach(packets, *run):
                raise error
            _log.warning("%s", error)  # a rover may well be out of range: that is no bad input
    tally.warn(needs_fixes=settings.fixes)
    if settings.fixes and settings.smoothing_s and not rover.smoother.saw_carrier:
        _log.warning("%s: no carrier on the rover's band, so no smoothing", observation_path)
    if by_source[NONE] and not nav_paths:
        _log.warning("%s: no Klobuchar coefficients for some or all of it", observation_path)
    if refusals := describe_refusals(verdicts):
        _log.warning("packets refused: %s", refusals)
    _log_summary(by_source.tolist(), tally.epochs, tally.fixes if settings.fixes else None)


def _deliver(path: StrPath, rover: DesktopRover) -> Iterator[Packet]:
    for number, payload in enumerate(read_payloads(path), 1):
        try:
            yield decode(payload)
        except PacketError as error:
            raise InputError(f"packet {number}: {error}", path) from None
        rover.deliver(payload)


@contextmanager
def _csv_file(path: StrPath, header: str) -> Iterator[TextIO]:
    if str(path) == "-":
        sys.stdout.write(header)
        yield sys.stdout
        return
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="") as file:
        file.write(header)
        yield file


def _log_summary(by_source: list[int], epochs: int, fixes: int | None) -> None:
    total = sum(by_source)
    counts = [
        f"{count:,} {source}"
        for source, count in reversed(list(zip(SOURCES, by_source, strict=True)))
        if count
    ]
    solved = "" if fixes is None else f", {fixes:,} fixes"
    _log.info("%s", f"{epochs:,} epochs{solved}, {total:,} delays: {', '.join(counts)}")
