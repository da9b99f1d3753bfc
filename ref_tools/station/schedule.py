"""Cuts a stream of epochs into steps by their times alone, so that block size changes nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ref_tools.gnss.observations import Observations, concatenate

TAG_TOLERANCE_S = 0.02  # some receivers tag their epochs milliseconds off the second
_LONGEST_STEP_S = 300
_WATCH_STEP_S = 30
_FIRST_PACKET_S = 10
_SECOND_PACKET_S = 60  # after the first, whose levelling has seen almost no code
_OUTAGE_S = 600


@dataclass(frozen=True)
class Step:
    epochs: Observations  # since the previous step; the last is at or just before `time_s`
    time_s: int
    packet_due: bool


@dataclass
class Schedule:
    """A step ends at the first epoch on or after its due time."""

    interval_s: int
    watch: bool  # make short steps, between which a packet may be sent early
    last_epoch_s: float = -math.inf
    last_step_s: float = -math.inf
    warm_steps: int = 0  # steps with usable measurements since the start or an outage
    waiting: list[Observations] = field(default_factory=list)

    def steps(self, block: Observations) -> Iterator[Step]:
        """The caller updates `warm_steps` before it asks for the next step."""
        start = int(np.searchsorted(block.time_s, self.last_epoch_s, side="right"))
        while start < len(block):
            if block.time_s[start] - self.last_epoch_s > _OUTAGE_S + self.interval_s:
                self.waiting.clear()
                self.warm_steps = 0
                self.last_step_s = math.ceil(block.time_s[start] - TAG_TOLERANCE_S)
            step_s, packet_s = self._due_s()
            end = max(start, int(np.searchsorted(block.time_s, step_s - TAG_TOLERANCE_S)))
            after_outage = end < len(block) and end > start and self._is_outage(block, end)
            stop = end if after_outage else min(end + 1, len(block))
            self.waiting.append(block.epochs(slice(start, stop)))
            self.last_epoch_s, start = float(block.time_s[stop - 1]), stop
            if stop > end:
                epochs, self.waiting = concatenate(self.waiting), []
                self.last_step_s = time_s = math.ceil(self.last_epoch_s - TAG_TOLERANCE_S)
                yield Step(epochs, time_s, time_s >= packet_s)

    def _is_outage(self, block: Observations, row: int) -> bool:
        return bool(block.time_s[row] - block.time_s[row - 1] > _OUTAGE_S + self.interval_s)

    def _due_s(self) -> tuple[float, float]:
        def next_multiple(period_s: int) -> float:
            return (self.last_step_s // period_s + 1) * period_s

        packet_s = next_multiple(self.interval_s)
        if self.warm_steps == 0:
            packet_s = self.last_step_s + min(_FIRST_PACKET_S, self.interval_s)
        elif self.warm_steps == 1:
            packet_s = min(packet_s, self.last_step_s + _SECOND_PACKET_S)
        if self.warm_steps < 2 or (self.interval_s <= _LONGEST_STEP_S and not self.watch):
            return packet_s, packet_s
        return min(
            packet_s, next_multiple(_WATCH_STEP_S if self.watch else _LONGEST_STEP_S)
        ), packet_s
