"""The desktop rover on a live receiver and live links. The firmware picks the station."""

import logging
import math
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from ref_tools.formats.input_options import InputOptions
from ref_tools.formats.packet_file import read_payloads
from ref_tools.gnss.constants import SYSTEMS
from ref_tools.live.address import Address
from ref_tools.live.feeds import FeedRequest, open_feed
from ref_tools.live.navigation_keeper import NavigationKeeper
from ref_tools.live.packet_link import PacketLink
from sim.desktop_rover import DesktopRover, RoverSettings
from sim.desktop_rover_csv import DELAYS_HEADER, FIXES_HEADER, delay_rows, fix_rows
from wire_format.codec import PacketError, decode

_log = logging.getLogger(__name__)

_MAX_HELD_PACKETS = 65_536
_MAX_EARLY_S = 600  # a packet further ahead of the receiver than this is not waited for


@dataclass(frozen=True)
class LiveRoverJob:
    receiver: Address
    links: Sequence[Address]
    delays_path: Path  # "-" is standard output
    fixes_path: Path | None = None
    navigation_paths: Sequence[Path] = ()
    systems: str = SYSTEMS
    settings: RoverSettings = field(default_factory=RoverSettings)
    options: InputOptions = field(default_factory=InputOptions)


def follow(job: LiveRoverJob, stop: threading.Event) -> None:
    """Write rows as epochs come, until `stop` is set or a finite input ends."""
    keeper = NavigationKeeper(job.navigation_paths)
    with ExitStack() as stack:
        rover = stack.enter_context(DesktopRover(keeper.navigation, job.settings))
        inbox = _Inbox(job.links, rover, stack)
        request = FeedRequest(keeper.navigation, job.systems)
        feed = stack.enter_context(closing(open_feed(job.receiver, job.options, request)))
        write_delays = _growing_csv(job.delays_path, DELAYS_HEADER, stack)
        write_fixes = job.fixes_path and _growing_csv(job.fixes_path, FIXES_HEADER, stack)
        for block in feed.blocks():
            inbox.collect()
            keeper.follow_files()
            if block is not None:
                inbox.deliver_until(float(block.time_s[-1]))
                result = rover.process(block)
                write_delays(delay_rows(result))
                if write_fixes:
                    write_fixes(fix_rows(result))
                inbox.report_news()
                keeper.prune(float(block.time_s[0]))
            if stop.is_set():
                break
        inbox.report_totals()


class _Inbox:
    """Holds packets until the receiver's time has reached theirs, in bounded memory."""

    def __init__(self, addresses: Sequence[Address], rover: DesktopRover, stack: ExitStack) -> None:
        self._rover = rover
        self._links = []
        self._held: deque[tuple[float, bytes]] = deque(maxlen=_MAX_HELD_PACKETS)
        self._unused: Counter[str] = Counter()
        self._reported: set[str] = set()
        for address in addresses:
            if address.scheme == "file":
                for payload in read_payloads(address.path):
                    rover.deliver(payload)
            else:
                self._links.append(stack.enter_context(closing(PacketLink(address))))

    def collect(self) -> None:
        for link in self._links:
            for payload in link.payloads():
                if len(self._held) == _MAX_HELD_PACKETS:
                    self._unused["too many while the receiver was silent"] += 1
                self._held.append((_time_of(payload), payload))

    def deliver_until(self, time_s: float) -> None:
        for _ in range(len(self._held)):
            packet_s, payload = self._held.popleft()
            if packet_s <= round(time_s):
                self._rover.deliver(payload)
            elif packet_s <= time_s + _MAX_EARLY_S:
                self._held.append((packet_s, payload))
            else:
                self._unused["far ahead of the receiver's time"] += 1

    def report_news(self) -> None:
        for verdict in sorted(self._verdicts().keys() - self._reported):
            self._reported.add(verdict)
            if verdict == "accepted":
                _log.info("accepted the first packet")
            else:
                _log.warning("a packet was not used: %s", verdict)

    def report_totals(self) -> None:
        totals = ", ".join(
            f"{count} {verdict}" for verdict, count in self._verdicts().most_common()
        )
        _log.info("packets: %s", totals or "none")

    def _verdicts(self) -> Counter[str]:
        return self._rover.firmware.verdicts + self._unused


def _time_of(payload: bytes) -> float:
    try:
        return decode(payload).time_s
    except PacketError:
        return -math.inf  # the firmware will refuse it in its own words


def _growing_csv(path: Path, header: str, stack: ExitStack) -> Callable[[str], None]:
    """Not atomic, as a file's output is: other programs read it while it grows."""
    if str(path) == "-":
        file = sys.stdout
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context(path.open("w", newline=""))

    def write(rows: str) -> None:
        file.write(rows)
        file.flush()

    write(header)
    return write
