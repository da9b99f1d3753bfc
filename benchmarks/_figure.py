"""What a benchmark module returns, and the measuring that several of them share."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ref_tools.errors import InputError

IONOCAST = (sys.executable, "-m", "ionocast")

# A child inherits its parent's peak memory, so a small process in between does the measuring.
_METER = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    source: str  # "real", "reconstructed" or "simulated", plus ", emulator" where it applies
    at_most: float | None = None
    at_least: float | None = None
    baseline: str = ""

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    peak_mb: float


def data_folder() -> Path:
    folder = os.environ.get("IONOCAST_DATA")
    if not folder:
        raise InputError("needs real recordings: set IONOCAST_DATA")
    return Path(folder)


def cost_of(command: Sequence[object], runs: int = 1) -> Cost:
    """CPU time (the least of `runs`) and peak memory of a command."""
    costs = []
    for _ in range(runs):
        with tempfile.TemporaryFile("w+") as errors:
            metered = [sys.executable, "-S", "-c", _METER, *map(str, command)]
            done = subprocess.run(metered, stdout=subprocess.PIPE, stderr=errors, check=False)
            if done.returncode:
                errors.seek(0)
                raise RuntimeError(f"{command} failed: {errors.read()[-500:]}")
        cpu_s, peak = map(float, done.stdout.split())
        costs.append(Cost(cpu_s, peak / (2**20 if sys.platform == "darwin" else 2**10)))
    return min(costs, key=lambda cost: cost.cpu_s)
