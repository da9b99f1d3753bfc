import json
import logging
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from ref_tools.batch import cluster, results
from ref_tools.batch.runner import Job, run_jobs
from ref_tools.errors import InputError
from tests.support import jobs
from tests.support.live import LOOPBACK, PATIENCE_S, Process, reserved_port, wait_until

ROOT = Path(__file__).parents[3]


def squares(*numbers):
    return [Job(f"job {number}", jobs.square, (number,)) for number in numbers]


def hanging_process(marker):
    return int(wait_until(lambda: marker.exists() and marker.read_text()))


@pytest.mark.parametrize("workers", [1, 2])
def test_bad_jobs_are_reported_and_the_rest_done_in_order(workers, caplog):
    caplog.set_level(logging.INFO, "ref_tools")
    three, unlucky, bug, four = run_jobs(squares(3, 13, 0, 4), workers=workers)
    assert (three.result["square"], three.error, three.warnings) == (9, None, ())
    assert (three.result["process"] == os.getpid()) == (workers == 1)
    assert unlucky.error == "13.rnx: line 7: is unlucky"
    assert bug.error.startswith("unexpected ZeroDivisionError")
    assert (four.result["square"], four.warnings) == (16, ("four is even",))
    assert caplog.messages == [f"station-days: {count} of 4" for count in (1, 2, 3, 4)]


def test_a_job_that_kills_its_process_fails_alone():
    killer, *others = run_jobs([Job("killer", jobs.die), *squares(1, 2, 3)], workers=2)
    assert "died" in killer.error
    assert [outcome.result["square"] for outcome in others] == [1, 4, 9]


def test_an_interrupted_run_goes_on_where_it_stopped(tmp_path):
    stopper = Job("stopper", jobs.interrupt_the_first_time, (tmp_path / "marker",))
    all_jobs = [*squares(2, 4, 13), stopper, *squares(5)]
    with pytest.raises(KeyboardInterrupt):
        run_jobs(all_jobs, results_folder=tmp_path, workers=1)
    outcomes = run_jobs(all_jobs, results_folder=tmp_path, workers=1)
    assert [outcome.resumed for outcome in outcomes] == [True, True, False, False, False]
    assert (outcomes[1].result["square"], outcomes[1].warnings) == (16, ("four is even",))


@pytest.mark.parametrize("spoilt", ["source", "target", "record"])
def test_a_changed_input_output_or_record_means_doing_it_again(spoilt, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    source.write_text("one")
    job = Job("copy", jobs.copy, (source, target), (source,), (target,))

    def resumed():
        return run_jobs([job], results_folder=tmp_path / "results")[0].resumed

    assert [resumed(), resumed()] == [False, True]
    record = results.ResultStore(tmp_path / "results").path(job)
    {"source": source, "target": target, "record": record}[spoilt].write_text("changed")
    assert [resumed(), resumed()] == [False, True]
    assert target.read_text() == source.read_text()


def test_a_stored_record_opens_and_a_newer_one_is_refused(tmp_path):
    store, (job,) = results.ResultStore(tmp_path), squares(4)
    shutil.copy(ROOT / "tests/stored/batch_result/v1.json", store.path(job))
    stored = json.loads(store.path(job).read_text())
    assert store.load(job, stored["inputs"]).result["square"] == 16
    store.path(job).write_text(json.dumps({**stored, "version": 2}))
    with pytest.raises(InputError, match="newer"):
        run_jobs([job], results_folder=tmp_path)


def dask_program(name, *arguments):
    module = f"distributed.cli.dask_{name}"
    command = [sys.executable, "-m", module, "--host", LOOPBACK, "--no-dashboard", *arguments]
    return Process(*command, "--dashboard-address", f"{LOOPBACK}:0", cwd=ROOT)


def test_a_dask_cluster_finishes_after_a_worker_is_killed_in_mid_job(tmp_path):
    pytest.importorskip("distributed", reason="needs the extra ionocast[cluster]")
    marker = tmp_path / "marker"
    all_jobs = [*squares(1, 2, 4), Job("victim", jobs.hang_the_first_time, (marker,)), *squares(13)]
    with ThreadPoolExecutor(1) as background, ExitStack() as running:
        scheduler = running.enter_context(dask_program("scheduler", "--port", 0))
        address = scheduler.wait_for(r"Scheduler at: +(\S+)")[1]
        options = (address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        workers = [running.enter_context(dask_program("worker", *options)) for _ in range(2)]
        for worker in workers:
            worker.wait_for("Registered to")
        by_process = {worker.process.pid: worker for worker in workers}

        batch = background.submit(run_jobs, all_jobs, scheduler=address)
        by_process.pop(hanging_process(marker)).kill()
        one, two, four, victim, unlucky = batch.result(PATIENCE_S)

    assert [outcome.result["square"] for outcome in (one, two, four)] == [1, 4, 16]
    assert four.warnings == ("four is even",)
    assert [victim.result] == list(by_process)
    assert "unlucky" in unlucky.error


def test_a_scheduler_that_is_not_there_is_bad_input(monkeypatch):
    pytest.importorskip("distributed", reason="needs the extra ionocast[cluster]")
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with reserved_port() as port, pytest.raises(InputError, match="cannot reach"):
        run_jobs(squares(1), scheduler=f"tcp://{LOOPBACK}:{port}")


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"ionocast\[cluster\]"):
        run_jobs(squares(1), scheduler=f"tcp://{LOOPBACK}:1")
