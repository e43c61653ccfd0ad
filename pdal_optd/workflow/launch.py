"""Start Snakemake for `optd run`, follow its progress, and find out what failed."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil

from pdal_optd.config import Config
from pdal_optd.errors import DataError, InfeasibleError, UsageError, about
from pdal_optd.files.compile_ahead import compiling_ahead
from pdal_optd.support.atomic import check_writable, write_json
from pdal_optd.support.console import say
from pdal_optd.support.free_memory import usable_cores
from pdal_optd.support.locks import locked
from pdal_optd.support.package_data import SNAKEFILE
from pdal_optd.workflow.hand_over import NO_WORKERS
from pdal_optd.workflow.locked_snakemake import SECONDS_TO_CANCEL
from pdal_optd.workflow.older_results import mark_as_older
from pdal_optd.workflow.plan import SURVEY, Plan
from pdal_optd.workflow.snakemake_arguments import SnakemakeArguments
from pdal_optd.workflow.snakemake_events import FOLLOWED, split_event

_SNAKEMAKE_LOCK = "snakemake.lock"
_STEPS = {
    "load": "Reading",
    "scan": "Reading the tiles",
    "staying": "Finding what must stay",
    "grid": "Fitting the tiles together",
    "rank": "Ranking",
    "threshold": "Sharing out the budget",
    "measure": "Measuring",
    "search": "Searching",
    "gather": "Choosing",
    "write": "Writing",
    "deliver": "Writing the surface",
    "copc": "Writing COPC",
    "report": "Making the report",
}
_ERROR = re.compile(r"^error (\d): (.*)", re.MULTILINE)
_NO_WORKERS = re.compile(rf"^{NO_WORKERS}.*", re.MULTILINE)


@dataclass
class Finish:
    """How a run ended. `failures` has a status and a message per result that is not there."""

    status: int = 0
    failures: dict[str, tuple[int, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    worked: bool = True


@dataclass
class _Heard:
    """What Snakemake and its jobs have written, and what its events have told."""

    lines: list[str] = field(default_factory=list)
    worked: bool = False
    failed: dict[int, list[str]] = field(default_factory=dict)  # the logs, by the jobs' numbers
    errors: list[str] = field(default_factory=list)  # Snakemake's own

    def add(self, event: dict[str, Any]) -> None:
        self.worked |= "started" in event
        if "failed" in event:
            self.failed[event["failed"]] = event["logs"]
        self.failed.pop(event.get("finished", -1), None)  # at another attempt
        self.errors += [event["error"]] if "error" in event else []


def plan_run(config: Config, inputs: list[str], output: Path | None) -> Plan:
    """The plan for a config and the command's arguments, once its outputs are known to be safe."""
    plan = Plan(
        replace(config, inputs=inputs or config.inputs, output=str(output or config.output))
    )
    plan.check_outputs()
    check_writable(plan.output / "index.html")
    if config.engine == "pdal":
        from pdal_optd.formats.pdal.program import require_driver

        require_driver("filters.python")
    return plan


def _command(plan: Plan, cores: int | None, arguments: SnakemakeArguments) -> list[str]:
    """The command that starts Snakemake. It also writes the config that this names."""
    config_file = (plan.work / "config.json").absolute()
    paths = [str(cloud.path) for cloud in plan.inputs.values()]
    write_json(
        config_file,
        plan.config.typed | {"inputs": paths, "output": ".", "directory": str(plan.directory)},
    )
    local = not (arguments.places_jobs or arguments.only_asks)
    command = [
        sys.executable,
        "-P",  # else Python files in the current folder would be imported in place of libraries
        "-m",
        "pdal_optd.workflow.locked_snakemake",
        str(plan.work.absolute() / _SNAKEMAKE_LOCK),
        str((cores or usable_cores()) if local else 0),
        "--snakefile",
        str(SNAKEFILE),
        "--configfile",
        str(config_file),
    ]
    command += [
        "--directory",
        str(plan.output.absolute()),
        "--keep-going",
        "--rerun-incomplete",
    ]
    command += ["--scheduler", "greedy"]
    if not arguments.has_workflow_profile:  # or Snakemake takes any folder named default for one
        command += ["--workflow-profile", "none"]
    if not arguments.places_jobs:
        command += [
            "--resources",
            f"mem_mb={psutil.virtual_memory().total // 10**6}",
        ]
    if cores or not arguments.names_cores:
        command += ["--cores", str(cores or "all")]
    # Our own lock dies with its process, so nothing ever needs unlocking.
    return [*command, "--nolock", *arguments.words]


def _follow(
    process: "subprocess.Popen[str]",
    verbose: bool,
    progress: Callable[[str, float], None],
    on_compiling: Callable[[], None],
) -> _Heard:
    """Show Snakemake's progress as it comes."""
    heard, step, share = _Heard(), "Starting", 0.0
    try:
        for line, event in map(split_event, process.stdout or ()):
            if compiles := line.startswith("Compiling kernels"):
                on_compiling()
            if line and (verbose or (compiles and line not in heard.lines)):
                say(line.rstrip())
            heard.lines.append(line)
            heard.add(event)
            searched = line.rstrip() if line.startswith("Tried candidate ") else None
            if not verbose and (searched or event.keys() & {"started", "share"}):
                step = searched or _STEPS.get(event.get("started", ""), step)
                progress(step, share := event.get("share", share))
    except KeyboardInterrupt:
        if sys.platform != "win32":  # on Windows, the console has sent Ctrl-C to every process
            process.send_signal(signal.SIGINT)
        process.communicate()
        raise
    return heard


def _finish(plan: Plan, status: int, heard: _Heard) -> Finish:
    """How the run ended, going by Snakemake's `status`, what was `heard`, and the jobs' logs."""
    said = "".join(heard.lines)
    if found := _NO_WORKERS.search(said):
        raise DataError(found[0])
    finish = Finish(worked=heard.worked)
    finish.warnings = list(dict.fromkeys(re.findall(r"^(?:warning|note): .*", said, re.MULTILINE)))
    if not status:
        return finish
    for log in (plan.output / name for logs in heard.failed.values() for name in logs):
        owner = log.parent.name
        errors = _ERROR.findall(log.read_text("utf-8", "replace")) if log.exists() else []
        subject = plan.inputs[owner].path if owner in plan.inputs else plan.output
        stopped = f"{subject}: A job was stopped, perhaps for lack of memory or disk space."
        code, message = errors[-1] if errors else (1, f"{stopped} See {log}.")
        finish.failures.setdefault(owner, (int(code), message))
    if not finish.failures:
        (plan.logs / "snakemake.log").write_text(said, "utf-8", "replace")
        cause = heard.errors or said.strip().splitlines() or ["no cause given"]
        kind = UsageError if "usage: snakemake" in said else DataError
        raise kind(f"Snakemake stopped: {cause[-1].strip()} See {plan.logs / 'snakemake.log'}.")
    codes = {code for code, _ in finish.failures.values()}
    only_the_config = codes == {UsageError.status} and len(finish.failures) >= len(plan.results)
    finish.status = codes.pop() if only_the_config or codes == {InfeasibleError.status} else 1
    return finish


def launch(
    plan: Plan,
    cores: int | None,
    arguments: SnakemakeArguments,
    verbose: bool,
    progress: Callable[[str, float], None],
) -> Finish:
    """Run the workflow, while holding the lock on its output folder."""
    with about(plan.output), ExitStack() as stack:
        try:
            stack.enter_context(locked(plan.work / "lock", wait=0))
            # The Snakemake of a run that was just killed may still be ending.
            with locked(plan.work / _SNAKEMAKE_LOCK, wait=SECONDS_TO_CANCEL + 5):
                pass
        except TimeoutError:
            raise DataError(
                "Another run is writing here. Wait for it, or choose another --output."
            ) from None
        plan.logs.mkdir(exist_ok=True)
        command = _command(plan, cores, arguments)
        # Snakemake starts Pythons of its own, which must not import from the current folder either.
        environment = os.environ | {"PYTHONSAFEPATH": "1"}
        lifeline, held = os.pipe()  # see locked_snakemake.py
        for end in (lifeline, held):
            stack.callback(os.close, end)
        if arguments.only_asks:
            return Finish(subprocess.run(command, stdin=lifeline, env=environment).returncode)
        local_cores = 1 if arguments.places_jobs else cores or usable_cores()
        ahead = stack.enter_context(
            compiling_ahead(plan.config.candidates, local_cores, measures=True)
        )
        with subprocess.Popen(
            command,
            stdin=lifeline,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=environment | {"PYTHONIOENCODING": "utf-8", FOLLOWED: "1"},
        ) as process:
            heard = _follow(process, verbose, progress, ahead)
        finish = _finish(plan, process.returncode, heard)
        if finish.failures:
            from pdal_optd.workflow.index import index

            messages = {owner: message for owner, (_, message) in finish.failures.items()}
            if plan.config.survey:
                messages = {SURVEY: " ".join(messages.values())}
            unfinished = {
                result: "Not finished."
                for result in plan.results
                if not (plan.work / result / "headline.json").exists()
            }
            # A job that was killed could not mark its old results itself.
            for result in messages.keys() & set(plan.results):
                mark_as_older(plan, result)
            index(plan, unfinished | messages)
        return finish
