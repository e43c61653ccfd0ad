"""`optd run`, which starts the workflow, and `optd demo`, which runs it on a generated street."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from pdal_optd.cli.advice import suggest_surface
from pdal_optd.cli.common import (
    CORES,
    argument,
    flag,
    print_table,
    progress_bar,
)
from pdal_optd.cli.outcome import print_rules
from pdal_optd.errors import UsageError, note
from pdal_optd.options import warn_of_idle
from pdal_optd.support.console import say
from pdal_optd.support.package_data import TEMPLATES

if TYPE_CHECKING:
    from pdal_optd.workflow.plan import Plan

_VERBOSE = flag("", "Show Snakemake's log.", "--verbose", "-v")
_MOST_DETAILED_RESULTS = 3


def _print_results(plan: "Plan", results: list[str]) -> None:
    from pdal_optd.report.numbers import length
    from pdal_optd.support.atomic import read_json

    facts = {result: read_json(plan.work / result / "headline.json") for result in results}
    detailed = len(results) <= _MOST_DETAILED_RESULTS
    choices = {result: f"{f['chosen']}: {f['settings']}" for result, f in facts.items()}
    measures = {"mesh_rmse": "Mesh RMSE", "tin_rmse": "Terrain RMSE", "gap_max": "Largest gap"}
    if all(f.get("tin_max") is not None for f in facts.values()):  # only a terrain has that
        measures = {"tin_rmse": "Terrain RMSE", "tin_max": "Largest error"}
    rows = [
        (
            plan.folder(result).name,
            *[choices[result]] * (not detailed),
            # A result that an earlier release left lacks some facts.
            f.get("considered", f["before"]),
            f["after"],
            *(length(f.get(name), f["unit"]) for name in measures),
        )
        for result, f in facts.items()
    ]
    texts = ["Cloud", *["Chosen"] * (not detailed)]
    print_table([(*texts, "Points", "Kept", *measures.values()), *rows], len(texts))
    for result in results if detailed else []:
        cloud = plan.folder(result) / "reduced" if plan.config.survey else plan.reduced(result)
        print(f"\n{textwrap.fill(facts[result]['reason'], 80)}\nChosen: {choices[result]}")
        print_rules(facts[result].get("rules", []))
        print(f"Cloud:  {cloud}")
        for kind in plan.config.deliver:
            print(f"CAD:    {plan.surface(result, kind)}")
        if plan.config.delivers_copc:
            print(f"COPC:   {plan.copc(result)}")
        print(f"Report: {plan.folder(result) / 'report.html'}")
    print(f"Index:  {plan.output / 'index.html'}")


def _run(
    inputs: list[str],
    config: Path,
    output: Path | None,
    cores: int | None,
    verbose: bool,
    after_dashes: list[str],
) -> None:
    from pdal_optd.config import config_of
    from pdal_optd.config.yaml_file import read_yaml
    from pdal_optd.workflow.launch import launch, plan_run
    from pdal_optd.workflow.snakemake_arguments import SnakemakeArguments

    arguments = SnakemakeArguments.read(after_dashes)
    plan = plan_run(config_of(read_yaml(config)), inputs, output)
    warn_of_idle(plan.config.named_options, plan.config.candidates)
    if not plan.config.names_method:
        suggest_surface(plan.config.candidates, "--method surface (in the sweep, method: surface)")
    with progress_bar() as progress:
        finish = launch(plan, cores, arguments, verbose, progress)
    if not arguments.only_asks:
        for warning in [] if verbose else finish.warnings:
            say(warning)
        if not finish.worked:
            say("Nothing to be done: the results are up to date.")
        done = [
            r
            for r in plan.results
            if r not in finish.failures and (plan.work / r / "headline.json").exists()
        ]
        if done and not (plan.config.survey and finish.failures):
            _print_results(plan, done)
        for _, message in finish.failures.values():
            say(f"error: {message}")
    raise typer.Exit(finish.status)


def run(
    context: typer.Context,
    inputs: list[str] | None = argument(
        "[INPUT...]", "Clouds, patterns or folders. Default: the config's inputs.", None
    ),
    config: Path | None = flag(
        "FILE",
        "`optd init` writes one. Default: config.yaml, or else the template basic.",
        "--config",
        "-c",
    ),
    output: Path | None = flag(
        "FOLDER", "Default: the config's output, or results.", "--output", "-o"
    ),
    cores: int | None = CORES,
    verbose: bool = _VERBOSE,
) -> None:
    """Try several reductions, choose one and report. Options after -- go to Snakemake.

    Example: optd run scans/*.laz --config config.yaml --output results
    """
    named, config = config, config or Path("config.yaml")
    if named is None and not config.exists():
        config = TEMPLATES / "basic.yaml"
        if inputs:
            note("There is no config.yaml, so the template basic is used. `optd init` writes it.")
    if not config.exists():
        raise UsageError(f"{config}: There is no such config. `optd init` writes one.")
    _run(inputs or [], config, output, cores, verbose, context.obj)


def demo(
    output: Path = flag(
        "FOLDER", "Where the scene and the results go.", "--output", "-o", default=Path("demo")
    ),
    points: int = flag("N", "The scene's size.", default=650_000, min=100_000),
    cores: int | None = CORES,
    verbose: bool = _VERBOSE,
) -> None:
    """Generate a street scene, and run the workflow on it. Needs no PDAL.

    Example: optd demo --output demo
    """
    from pdal_optd.cli.street_scene import SOFTWARE, write_scene
    from pdal_optd.formats.las.reader import LasFile

    scene = output / "street.laz"
    existing = LasFile(scene) if scene.exists() else None
    if existing and existing.header["software"].rstrip(b"\0") != SOFTWARE.encode():
        raise UsageError(f"{scene} exists, and is not the demo's. Choose another --output.")
    if not existing or existing.count != points or "red" not in (existing.dtype.names or ()):
        say(f"Generating {scene}")
        write_scene(scene, points)
    _run([str(scene)], TEMPLATES / "demo.yaml", output, cores, verbose, [])
