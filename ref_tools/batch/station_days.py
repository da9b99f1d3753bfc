"""Sorts a heap of files into station-days by their content, each with its navigation files."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from ref_tools.batch.runner import Job, Outcome, run_jobs
from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats.input_options import InputOptions
from ref_tools.formats.inputs import SAME_SITE_M, content_kind, first_epoch, read_navigation
from ref_tools.gnss.gpstime import DAY_S, to_calendar

_log = logging.getLogger(__name__)

# Only decides whether a file that we cannot read is a failure or a bystander.
_RECORDING_NAME = re.compile(
    r"\.(rnx|crx|obs|nav|\d\d[odnp]|rtcm3?|ubx)(\.(gz|z|bz2|zip))?$", re.IGNORECASE
)
_RESULT_SUFFIXES = (".cbor", ".csv", ".html", ".json", ".png")
_MIDNIGHT_SLACK_S = 60  # a day's first time tag may fall just before midnight
_EPHEMERIS_REACH_S = 7200


@dataclass(frozen=True)
class StationDay:
    name: str  # such as "DGAR_2024-01-10": unique, and safe as a file name
    station: str
    day: date
    obs_paths: tuple[Path, ...]
    nav_paths: tuple[Path, ...]


@dataclass(frozen=True)
class _Recording:
    path: Path
    start_s: float
    marker: str
    position_m: Sequence[float] | None


@dataclass(frozen=True)
class _NavigationFile:
    path: Path
    is_for_all: bool
    start_s: float
    end_s: float
    ephemerides: int


def find_station_days(
    paths: Iterable[StrPath],
    nav_paths: Iterable[StrPath] = (),
    *,
    options: InputOptions = InputOptions(),  # noqa: B008 (frozen)
    results_folder: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    exclude: Path | None = None,
) -> tuple[list[StationDay], list[Outcome]]:
    """The station-days under `paths` (files or folders), and the files that could not be read.

    A file counts for the day on which it starts. The files are opened as jobs: see `run_jobs`.
    """
    named = [Path(path).absolute() for path in nav_paths]
    roles = {**dict(_files(paths, exclude)), **dict.fromkeys(named, "navigation")}
    jobs = [
        Job(str(path), survey, (path, role, options, named), (path,))
        for path, role in roles.items()
    ]
    outcomes = run_jobs(
        jobs, results_folder=results_folder, workers=workers, scheduler=scheduler, title="files"
    )
    recordings, navigation, failures, ignored = [], [], [], []
    for path, outcome in zip(roles, outcomes, strict=True):
        if outcome.error:
            failures.append(outcome)
        elif outcome.result is None:
            ignored.append(path.name)
        elif "ephemerides" in outcome.result:
            navigation.append(_NavigationFile(path, path in named, **outcome.result))
        else:
            recordings.append(_Recording(path, **outcome.result))
    if ignored:
        shown = ", ".join(ignored[:5]) + (", ..." if len(ignored) > 5 else "")
        _log.warning("files ignored, with nothing in them to use: %d (%s)", len(ignored), shown)
    return _station_days(recordings, navigation), failures


def survey(
    path: Path, role: str, options: InputOptions, nav_paths: Sequence[Path]
) -> dict[str, Any] | None:
    """What sorting needs to know of a file; None for a bystander, such as a README."""
    kind = role if role == "navigation" else content_kind(path)
    if kind == "other" or (kind == "unknown" and role == "anything"):
        return None
    if kind == "navigation":
        toes_s = sorted(one.toe_s for one in read_navigation(path).ephemerides)
        strays = len(toes_s) // 10  # files carry a few records of other days
        return {
            "start_s": toes_s[strays] - _EPHEMERIS_REACH_S,
            "end_s": toes_s[-1 - strays] + _EPHEMERIS_REACH_S,
            "ephemerides": len(toes_s),
        }
    try:
        first = first_epoch(path, options)
    except InputError:
        if kind == "observations" or not nav_paths:
            raise
        first = first_epoch(path, options, nav_paths)  # slower, and needed only to tell the week
    site = first.site
    return {"start_s": first.time_s[0], "marker": site.name, "position_m": site.position_m}


def _files(paths: Iterable[StrPath], exclude: Path | None) -> Iterator[tuple[Path, str]]:
    """Each file and its role. Paths are absolute, for the sake of remote workers."""
    excluded = exclude.resolve() if exclude else None
    for given in (Path(path).absolute() for path in paths):
        if not given.is_dir():
            yield given, "recording"
            continue
        for path in sorted(given.rglob("*")):
            if path.is_dir() or any(part[0] == "." for part in path.relative_to(given).parts):
                continue
            if _RECORDING_NAME.search(path.name):
                yield path, "recording"
            elif not (excluded and _is_result(path.resolve(), excluded, given.resolve())):
                yield path, "anything"


def _is_result(path: Path, output: Path, searched: Path) -> bool:
    """The output folder may be the one that is searched, or lie above it."""
    if searched in output.parents:
        return output in path.parents
    return path.parent == output and path.suffix in _RESULT_SUFFIXES


def _station_days(
    recordings: list[_Recording], navigation: list[_NavigationFile]
) -> list[StationDay]:
    groups: dict[tuple[str, date], list[_Recording]] = {}
    places: dict[str, list[Sequence[float]]] = {}
    for one in sorted(recordings, key=lambda one: (one.start_s, one.path)):
        day = to_calendar(one.start_s + _MIDNIGHT_SLACK_S).date()
        groups.setdefault((_station(one, places), day), []).append(one)
    chooser = _NavigationChooser(navigation, {_prefix(one.path) for one in recordings})
    return [
        StationDay(
            f"{station}_{day}", station, day, tuple(one.path for one in group), chooser.of(group)
        )
        for (station, day), group in sorted(groups.items())
    ]


def _station(recording: _Recording, places: dict[str, list[Sequence[float]]]) -> str:
    """Receivers that share a name, such as UNKNOWN, are told apart by their positions."""
    text = recording.marker or recording.path.name[:4]
    name = re.sub(r"[^A-Z0-9]+", "-", text.upper()).strip("-") or "STATION"
    if recording.position_m is None:
        return name
    known = places.setdefault(name, [])
    near = [math.dist(place, recording.position_m) <= SAME_SITE_M for place in known]
    if not any(near):
        known.append(recording.position_m)
    index = [*near, True].index(True)
    return f"{name}_{index + 1}" if index else name


def _prefix(path: Path) -> str:
    return path.name[:4].upper()


class _NavigationChooser:
    """A station takes its own files and those of no station, not every other station's too."""

    def __init__(self, files: list[_NavigationFile], station_prefixes: set[str]) -> None:
        self._files = files
        self._by_owner: dict[str, list[_NavigationFile]] = {}
        for file in files:
            is_owned = not file.is_for_all and _prefix(file.path) in station_prefixes
            owner = _prefix(file.path) if is_owned else ""
            self._by_owner.setdefault(owner, []).append(file)

    def of(self, group: list[_Recording]) -> tuple[Path, ...]:
        start_s = group[0].start_s + _MIDNIGHT_SLACK_S
        end_s = start_s + DAY_S - 2 * _MIDNIGHT_SLACK_S

        def covering(files: Iterable[_NavigationFile]) -> list[_NavigationFile]:
            return [file for file in files if file.start_s < end_s and start_s < file.end_s]

        owners = sorted({"", *(_prefix(one.path) for one in group)})
        chosen = covering(file for owner in owners for file in self._by_owner.get(owner, []))
        if not chosen and (others := covering(self._files)):
            fullest = max(others, key=lambda file: file.ephemerides)
            chosen = covering(self._by_owner[_prefix(fullest.path)])
        return tuple(file.path for file in chosen)
