"""`optd run` on other machines, and when its processes die."""

import os
import shutil
import subprocess
import time

import psutil
import pytest
from support import (
    BIN,
    MAP,
    NO_PICTURES,
    kept_rows,
    las_of,
    optd,
    refusal,
    run_with,
    terrain,
    write_tiles,
)

from pdal_optd.support.console import job_status, say
from pdal_optd.support.package_data import PROFILES
from pdal_optd.workflow.snakemake_arguments import SnakemakeArguments

QUICK = "sweep: {percent: 10}" + NO_PICTURES
LONG_SEARCH = """
search: {method: bee-colony, evaluations: 60, over: {percent: {from: 2, to: 40}}}
objectives: {points: min, mesh_rmse: min}
"""
# Snakemake and our plan then see a path's text as they would on Windows. What goes into a file or
# a command stays as it is, because this system could not follow it.
WINDOWS_PATHS = """
import pathlib, sys

as_here = pathlib.PurePath.__str__

def as_on_windows(path):
    caller = sys._getframe(1).f_code
    planning = caller.co_filename.endswith(("workflow/plan.py", ".smk", "Snakefile"))
    if planning and caller.co_name not in ("job_command", "save") and not path.is_absolute():
        return as_here(path).replace("/", "\\\\")
    return as_here(path)

pathlib.PurePath.__str__ = as_on_windows
"""
DYING_WORKERS = """
import signal, sys

as_usual = signal.signal

def failing_in_workers(*arguments):
    if sys._getframe(1).f_code.co_name == "_work":
        raise MemoryError("no room for a worker")
    return as_usual(*arguments)

signal.signal = failing_in_workers
"""


def in_every_python(code, folder):
    """An environment in which each Python process runs `code` at its start."""
    (folder / "site").mkdir()
    (folder / "site" / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder / "site")}


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.long
def test_kill_9_ends_all_its_processes_and_the_next_run_goes_on(cloud, tmp_path):
    def measured():
        return {p: p.stat().st_mtime_ns for p in tmp_path.glob("results/.optd/*/measures/[!.]*")}

    (tmp_path / "config.yaml").write_text(LONG_SEARCH + NO_PICTURES)
    with subprocess.Popen([BIN / "optd", "run", "in.laz"], cwd=tmp_path) as run:
        while len(measured()) < 3 and run.poll() is None:
            time.sleep(0.005)
        started = psutil.Process(run.pid).children(recursive=True)
        run.kill()
    deadline = time.monotonic() + 60
    while any(map(is_running, started)) and time.monotonic() < deadline:
        time.sleep(0.05)
    before = measured()
    assert len(started) > 2 and not any(map(is_running, started))
    assert len(before) < 60 and not list(tmp_path.glob("results/in/*.csv"))
    optd("run", "in.laz", cwd=tmp_path)
    assert len(measured()) == 60 and before.items() <= measured().items()


@pytest.mark.long
def test_workers_that_die_at_their_start_stop_the_run(cloud, tmp_path):
    (tmp_path / "config.yaml").write_text(QUICK)
    environment = in_every_python(DYING_WORKERS, tmp_path)
    said = refusal("run", "in.laz", cwd=tmp_path, env=environment, status=1, timeout=120)
    assert "die as they start (MemoryError: no room for a worker)" in said
    optd("run", "in.laz", cwd=tmp_path)


@pytest.mark.long
def test_a_home_folder_that_cannot_be_written(cloud, tmp_path):
    run_with(QUICK, tmp_path, "in.laz", env={"HOME": os.devnull, "XDG_CACHE_HOME": ""})
    assert len(kept_rows(tmp_path / "results" / "in" / "reduced.laz")) == 500


@pytest.mark.long
@pytest.mark.parametrize("survey", [False, True])
def test_with_windows_paths(tmp_path, survey):
    write_tiles(las_of(terrain(4000) * (1, 0.5, 1) + MAP), tmp_path / "tiles", 50)
    environment = in_every_python(WINDOWS_PATHS, tmp_path)
    run_with(QUICK + f"survey: {survey}", tmp_path, "tiles", env=environment)
    assert len(list(tmp_path.glob("results/*/**/*.laz"))) == 2


def test_a_dry_run_shows_its_commands_and_does_nothing(cloud, tmp_path):
    done = run_with(QUICK, tmp_path, "in.laz", "--", "-np")
    assert "Shell command" in done.stdout + done.stderr and not list(tmp_path.glob("results/in/*"))
    said = refusal("run", "in.laz", "--", "--dry-ran", cwd=tmp_path, status=2)
    assert "Snakemake: unrecognized arguments: --dry-ran" in said


@pytest.mark.parametrize(
    ("words", "only_asks", "places_jobs"),
    [
        ("-np", True, False),
        ("-pn", True, False),
        ("--dry-r", True, False),
        ("--dag", True, False),
        ("--list-rules", True, False),
        ("--report=all.html", True, False),
        ("--report all.html --report-after-run", False, False),
        ("-p --forceall", False, False),
        ("--config title=-n", False, False),
        ("--executor=local", False, True),
        ("--resources mem_mb=900", False, True),
        ("--profile=slurm", False, True),
    ],
)
def test_snakemake_says_what_its_arguments_mean(words, only_asks, places_jobs):
    read = SnakemakeArguments.read(words.split())
    assert (read.only_asks, read.places_jobs) == (only_asks, places_jobs)


@pytest.mark.parametrize("words", ["--profile slurm", "--profile=slurm", "--workflow-prof=slurm"])
def test_our_profile_is_found_however_the_flag_is_typed(words):
    assert SnakemakeArguments.read(words.split()).words[-1].endswith(str(PROFILES / "slurm"))


@pytest.mark.long
def test_resources_alone_still_run_on_all_cores(cloud, tmp_path):
    run_with(QUICK, tmp_path, "in.laz", "--", "--resources", "mem_mb=4000")
    assert len(kept_rows(tmp_path / "results" / "in" / "reduced.laz")) == 500


def test_the_scheduler_rests_while_jobs_wait_unless_the_user_limits_their_rate(cloud, tmp_path):
    shutil.copy(tmp_path / "in.laz", tmp_path / "other.laz")

    def said(output, *words):
        arguments = ("in.laz", "other.laz", "-o", output, "--verbose", "--", "--verbose", *words)
        return run_with(QUICK, tmp_path, *arguments).stderr

    usual = said("usual", "--cores", "1")
    assert 0 < usual.count("Ready jobs:") <= usual.count("Finished jobid") + 1
    # Snakemake's own default counts too, once it is typed.
    typed = said("typed", "--cores", "1", "--max-jobs-per-timespan", "100/1s")
    assert "maximum 100 job(s)" in typed and "maximum 100 job(s)" not in usual
    both = ("--until", "rank", "--cores", "2")
    assert "Execute 2 jobs" in said("at-once", *both)
    assert "Execute 2 jobs" not in said("in-turn", *both, "--max-jobs-per-timespan", "1/1s")


def test_a_jobs_note_has_a_line_of_its_own_beside_another_writers_unfinished_one(tmp_path, capfd):
    os.write(2, b"Finished job 3")
    job_status(lambda: say("note: Look here."), tmp_path / "job.log")
    assert "note: Look here." in capfd.readouterr().err.splitlines()
    assert (tmp_path / "job.log").read_text() == "note: Look here.\n"


def test_no_run_leaves_a_process_behind(cloud, tmp_path):
    mark = {"OPTD_TEST_RUN": str(tmp_path)}

    def is_ours(process):
        return mark.items() <= (process.info["environ"] or {}).items() and is_running(process)

    for expected in ("Chosen", "Nothing to be done"):
        done = run_with(QUICK, tmp_path, "in.laz", env=mark, timeout=300)
        assert expected in done.stdout + done.stderr
        _, alive = psutil.wait_procs([*filter(is_ours, psutil.process_iter(["environ"]))], 2)
        assert not [process.cmdline() for process in alive if is_running(process)]


@pytest.mark.long
def test_the_usual_profile_is_heeded_and_a_folder_named_default_is_none(cloud, tmp_path):
    (tmp_path / "default").mkdir()
    (tmp_path / "asking").mkdir()
    (tmp_path / "asking" / "config.yaml").write_text("dry-run: true")
    done = run_with(QUICK, tmp_path, "in.laz", env={"SNAKEMAKE_PROFILE": "asking"})
    assert "dry-run" in done.stdout + done.stderr and not list(tmp_path.glob("results/in/*"))
    said = refusal("run", "in.laz", cwd=tmp_path, env={"SNAKEMAKE_PROFILE": "gone"}, status=2)
    assert "gone: Snakemake finds no such profile" in said
    optd("run", "in.laz", cwd=tmp_path)
    assert len(kept_rows(tmp_path / "results" / "in" / "reduced.laz")) == 500
