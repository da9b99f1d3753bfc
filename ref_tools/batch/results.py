"""Finished jobs on disk, one small file each, so that an interrupted batch can go on."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path

from ref_tools.batch.jobs import Job, Outcome
from ref_tools.errors import InputError
from ref_tools.files import write_atomically

FORMAT_VERSION = 1


class ResultStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._release = version("ionocast")

    def input_key(self, job: Job) -> str:
        """Take it before the job runs: a file that grows meanwhile must be done again."""
        return _digest((self._release, job.arguments, _stamps(job.inputs)))

    def load(self, job: Job, input_key: str) -> Outcome | None:
        path = self.path(job)
        try:
            stored = json.loads(path.read_bytes())
            if stored["version"] > FORMAT_VERSION:
                raise InputError("was written by a newer Ionocast: choose another folder", path)
            if (stored["inputs"], stored["outputs"]) != (input_key, _digest(_stamps(job.outputs))):
                return None
            return Outcome(job.name, stored["result"], None, tuple(stored["warnings"]), True)
        except InputError:
            raise
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, job: Job, input_key: str, outcome: Outcome) -> None:
        stored = {
            "version": FORMAT_VERSION,
            "name": job.name,
            "inputs": input_key,
            "outputs": _digest(_stamps(job.outputs)),
            "result": outcome.result,
            "warnings": outcome.warnings,
        }
        write_atomically(self.path(job), json.dumps(stored) + "\n")

    def path(self, job: Job) -> Path:
        return self._folder / f"{_digest((job.function.__qualname__, job.name))}.json"


def _stamps(paths: tuple[Path, ...]) -> list[tuple[int, int] | None]:
    found = [path.stat() if path.exists() else None for path in paths]
    return [status and (status.st_size, status.st_mtime_ns) for status in found]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]
