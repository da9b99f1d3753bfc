"""The work of `ionocast batch`: a packet file for every station-day, and a summary."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from ref_tools.batch.runner import Job, Outcome, run_jobs
from ref_tools.batch.station_days import StationDay, find_station_days
from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats.input_options import InputOptions
from ref_tools.formats.inputs import read_navigation, read_observations
from ref_tools.formats.packet_file import write_packets
from ref_tools.formats.tables import write_table
from ref_tools.station.estimator import make_packets
from ref_tools.station.settings import StationSettings

_log = logging.getLogger(__name__)

SUMMARY_NAME = "summary.csv"
RESUME_FOLDER = ".resume"
_SUMMARY_COLUMNS = ("name", "status", "packets", "bytes", "error", "warnings")


def run_batch(
    paths: Sequence[StrPath],
    folder: StrPath,
    settings: StationSettings,
    *,
    nav_paths: Iterable[StrPath] = (),
    options: InputOptions = InputOptions(),  # noqa: B008 (frozen)
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Outcome]:
    """Write NAME.cbor for each station-day under `paths` into `folder`, unless it is up to date.

    Returns an outcome for each station-day and for each file that could not be read.
    """
    folder = Path(folder).absolute()
    resume = folder / RESUME_FOLDER
    days, unreadable = find_station_days(
        paths,
        nav_paths,
        options=options,
        results_folder=resume,
        workers=workers,
        scheduler=scheduler,
        exclude=folder,
    )
    if not days and not unreadable:
        raise InputError("holds no observation files", ", ".join(map(str, paths)))
    jobs = [_job(day, folder, settings, options) for day in days]
    outcomes = run_jobs(jobs, results_folder=resume, workers=workers, scheduler=scheduler)
    for job, outcome in zip(jobs, outcomes, strict=True):
        if outcome.error:
            job.outputs[0].unlink(missing_ok=True)  # an earlier run's, from other inputs
    outcomes += unreadable
    write_table(folder / SUMMARY_NAME, _SUMMARY_COLUMNS, map(_summary_row, outcomes))
    _report(outcomes, folder / SUMMARY_NAME)
    return outcomes


def station_day_packets(
    day: StationDay, output: Path, settings: StationSettings, options: InputOptions
) -> dict[str, int]:
    navigation = read_navigation(day.nav_paths)
    blocks = read_observations(
        day.obs_paths, settings.systems, navigation=navigation, options=options
    )
    packets = make_packets(blocks, navigation, settings)
    write_packets(output, packets)
    return {"packets": len(packets), "bytes": output.stat().st_size}


def _job(day: StationDay, folder: Path, settings: StationSettings, options: InputOptions) -> Job:
    output = folder / f"{day.name}.cbor"
    inputs = (*day.obs_paths, *day.nav_paths, *([Path(options.columns)] if options.columns else []))
    return Job(day.name, station_day_packets, (day, output, settings, options), inputs, (output,))


def _summary_row(outcome: Outcome) -> tuple[object, ...]:
    counts = outcome.result or {}
    status = "failed" if outcome.error else "done"
    warnings = " | ".join(outcome.warnings)
    return outcome.name, status, counts.get("packets"), counts.get("bytes"), outcome.error, warnings


def _report(outcomes: list[Outcome], summary: Path) -> None:
    for outcome in outcomes:
        if outcome.error:
            named = outcome.error.startswith(outcome.name)
            _log.warning("%s%s", "" if named else f"{outcome.name}: ", outcome.error)
    done = [outcome for outcome in outcomes if not outcome.error]
    _log.info(
        "station-days done: %d (%d in earlier runs, %d with warnings); see %s",
        len(done),
        sum(outcome.resumed for outcome in done),
        sum(bool(outcome.warnings) for outcome in done),
        summary,
    )
