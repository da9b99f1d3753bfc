"""Several files of one receiver, merged into one run in time order."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ref_tools.gnss.observations import Observations, concatenate

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    start_s: float
    blocks: Callable[[float], Iterator[Observations]]  # takes the run's last epoch so far


def merged(sources: Iterable[Source]) -> Iterator[Observations]:
    """A file is opened when its time comes. Where files overlap, the earlier one's values win."""
    waiting = deque(sorted(sources, key=lambda source: source.start_s))
    reading: list[tuple[Observations, Iterator[Observations]]] = []
    last_s, overlapping = -math.inf, 0
    while waiting or reading:
        horizon_s = min((block.time_s[-1] for block, _ in reading), default=math.inf)
        if waiting and waiting[0].start_s <= horizon_s:
            blocks = waiting.popleft().blocks(last_s)
            if first := next(filter(len, blocks), None):
                reading.append((first, blocks))
            continue
        parts, reading_on = [], []
        for block, blocks in reading:
            start, stop = np.searchsorted(block.time_s, [last_s, horizon_s], side="right")
            overlapping += start
            if start < stop:
                parts.append(block.epochs(slice(start, stop)))
            reading_on.append((block.epochs(slice(max(start, stop), None)), blocks))
        if parts:
            together = _overlaid(parts)
            overlapping += sum(map(len, parts)) - len(together)
            last_s = horizon_s
            yield together
        reading = [
            (rest, blocks)
            for left, blocks in reading_on
            if (rest := left or next(filter(len, blocks), None))
        ]
    if overlapping:
        _log.warning("epochs that stand in more than one file, used once: %d", overlapping)


def _overlaid(parts: list[Observations]) -> Observations:
    if len(parts) == 1:
        return parts[0]
    stacked = concatenate(parts)
    time_s, row_of = np.unique(stacked.time_s, return_inverse=True)
    shape = (len(time_s), len(stacked.sats))
    values = {code: np.full(shape, np.nan) for code in stacked.values}
    lost_lock = {code: np.zeros(shape, np.bool_) for code in stacked.lost_lock}
    start = 0
    for part in parts:
        own = slice(start, start + len(part))
        rows, start = row_of[own], own.stop
        for code, table in values.items():
            free = np.isnan(table[rows])
            table[rows] = np.where(free, stacked.values[code][own], table[rows])
            if code in lost_lock:
                lost_lock[code][rows] |= free & stacked.lost_lock[code][own]
    return replace(stacked, time_s=time_s, values=values, lost_lock=lost_lock)
