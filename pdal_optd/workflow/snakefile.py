"""What the Snakefile needs to run alone, or as a guest in a user's workflow.

A guest leaves the host's default target, handlers, names and config keys as they are. Its inputs
may not exist until one of the host's rules has run.
"""

import atexit
import difflib
import logging
import os
import sys
from itertools import count
from pathlib import Path
from typing import Any

from pdal_optd.config import KEYS, config_of
from pdal_optd.config.yaml_file import Entry, read_yaml
from pdal_optd.errors import OptdError, UsageError
from pdal_optd.workflow.plan import Plan, snakemake_can_name
from pdal_optd.workflow.snakemake_events import listen

_OWN_KEY = "optd"  # the section of a host's config that is ours


def is_guest(workflow: Any) -> bool:
    """Whether the Snakefile, which must be the caller, was loaded by another."""
    return len(workflow.included_stack) > 1


def is_included(workflow: Any) -> bool:
    """Whether it was loaded by `include`, and so shares the host's names."""
    from snakemake.sourcecache import infer_source_file

    if not is_guest(workflow):
        return False
    host, own = workflow.included_stack[-2:]
    module = workflow.modifier.base_snakefile
    return module is None or infer_source_file(module, host.get_basedir()) != own


def free_prefix(workflow: Any) -> str:
    """For the rules of an included Snakefile: optd_, then optd2_, and so on."""
    prefixes = (f"optd{number if number > 1 else ''}_" for number in count(1))
    return next(
        prefix
        for prefix in prefixes
        if not workflow.is_rule(workflow.modifier.modify_rulename(f"{prefix}gather"))
    )


class _UnlessAnother(str):
    """A default target that the host's next rule replaces, as Snakemake takes it for none."""

    def __bool__(self) -> bool:
        return False


def yield_default_target(workflow: Any, hosts_target: str | None) -> None:
    """Leave our first rule the default target only for a host that has no rule of its own."""
    if not hosts_target and workflow.default_target:
        workflow.default_target = _UnlessAnother(workflow.default_target)


def _guests_config(workflow: Any, config: dict[str, Any]) -> dict[str, Any]:
    """Our part of a config. One that the host shares with us has the host's own keys too."""
    if isinstance(config.get(_OWN_KEY), dict):
        return dict(config[_OWN_KEY])
    if not any(config is host.globals["config"] for host in workflow.modifier_stack[:-1]):
        return config
    for key in config.keys() - set(KEYS):
        for meant in difflib.get_close_matches(str(key), set(KEYS) - config.keys(), 1, 0.85):
            print(
                f"warning: pdal-optd leaves the config's key {key} to your own rules. "
                f"Did you mean {meant}? Under a key {_OWN_KEY}, every key is checked.",
                file=sys.stderr,
            )
    return {key: value for key, value in config.items() if key in KEYS}


def _own_config(workflow: Any, config: dict[str, Any]) -> Entry:
    """The config, with its files read again for their lines and for duplicate keys."""
    from snakemake.common.configfile import load_configfile

    root = Entry(config)
    for file in (Path(file) for file in workflow.configfiles if Path(file).suffix != ".json"):
        root = read_yaml(file).overridden_by(config, load_configfile(str(file)))
    return root


def _check_place(workflow: Any, plan: Plan, output: Entry) -> None:
    if not snakemake_can_name(plan.output):
        output.fail("Snakemake gives {} and <> a meaning. Use `optd run`, or --directory.")
    if str(workflow.modifier.modify_path("results", "output")) != "results":
        raise UsageError("pdal-optd's module takes no prefix. Put the folder in its output.")
    # Snakemake loads a module again for each `use rule`, which is no second use.
    uses = vars(workflow).setdefault("_optd_uses", {})
    if uses.setdefault(plan.output.resolve(), plan.config.typed) != plan.config.typed:
        output.fail(f"Two uses of pdal-optd write to {plan.output}. Give each its own output.")


def _prepare_when_jobs_start(workflow: Any, plan: Plan) -> None:
    """Do what `onstart` and `onsuccess` would, which belong to the host.

    Loading the Snakefile is too early: a dry run, or a run that finds the folder locked, must not
    change the plan of one that is under way.
    """
    prepared = False

    def prepare(event: str | None, _: logging.LogRecord) -> None:
        nonlocal prepared
        if event in ("job_started", "job_info") and not prepared and not workflow.dryrun:
            prepared = True
            plan.save()
            plan.remove_copies()
            atexit.register(plan.remove_copies)

    listen(prepare)


def plan_for(workflow: Any, config: dict[str, Any], as_guest: bool) -> Plan:
    """The plan for Snakemake's `config`. If that is wrong, it exits with one line."""
    if not config and not as_guest and "--lint" in sys.argv:  # linting should need no config
        config = {"inputs": ["in.laz"], "sweep": {"percent": 10}}
    try:
        root = (
            Entry(_guests_config(workflow, config)) if as_guest else _own_config(workflow, config)
        )
        plan = Plan(config_of(root), as_guest=as_guest)
        _check_place(workflow, plan, root.child("output", None))
        plan.check_outputs()
    except OptdError as error:
        print(f"error: {'pdal-optd: ' * as_guest}{error}", file=sys.stderr, flush=True)
        os._exit(error.status)  # Snakemake would turn SystemExit into status 1
    if workflow.is_main_process:
        plan.forget_deleted()
        _prepare_when_jobs_start(workflow, plan)
    return plan
