"""Thousands of damaged frames in a row, each followed by a whole one."""

import random
from collections.abc import Sequence

from hil.console import Console
from hil.expected import FrameOracle
from hil.faults import DAMAGE
from wire_format.device.framing import frame


def soak_link(console: Console, payloads: Sequence[bytes], faults: int, seed: int) -> int:
    """How often the board took a damaged frame or missed a whole one. BoardError if it fails."""
    chance = random.Random(seed)
    oracle = FrameOracle(payloads)
    frames = [frame(payload) for payload in payloads]
    kinds = list(DAMAGE.values())
    taken = console.end_epoch().frames
    mistakes = 0
    for _ in range(faults):
        for data in (chance.choice(kinds)(chance.choice(frames), chance), chance.choice(frames)):
            console.send_link(data)
            before, taken = taken, console.end_epoch().frames
            mistakes += taken - before != len(oracle.whole_frames(data))
    return mistakes
