"""The docs' examples run, and their tables match the code."""

import json
import re
import shlex
import textwrap

import pytest
from support import (
    BIN,
    MAP,
    ROOT,
    kept_rows,
    las_of,
    optd,
    run,
    run_pdal,
    terrain,
    write_cloud,
    write_tiles,
)

from pdal_optd.cli.app import app
from pdal_optd.config import KEYS, config_of
from pdal_optd.config.report import SECTIONS
from pdal_optd.config.yaml_file import read_yaml
from pdal_optd.methods import METHODS
from pdal_optd.metrics.columns import MEASURES
from pdal_optd.options import OPTIONS, SMOOTHERS
from pdal_optd.support.package_data import PIPELINES, TEMPLATES

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def table(page, heading):
    """The rows of the first table under a heading."""
    section = (ROOT / "docs" / page).read_text().split(f"## {heading}\n")[1]
    rows = re.search(r"(?:^\|.*\n)+", section, re.MULTILINE)[0].splitlines()[2:]
    return [[cell.strip() for cell in row.strip("|").split(" | ")] for row in rows]


def names(page, heading):
    return {name for row in table(page, heading) for name in re.findall("`(.*?)`", row[0])}


def examples(page):
    """`shell` blocks install things or need a cluster, and are not run."""
    return re.findall(
        r"^```(sh|python|json|yaml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )


@pytest.mark.long
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(pdal, page, tmp_path):
    write_cloud(tmp_path / "in.laz")
    write_tiles(las_of(terrain() * (1, 0.5, 1) + MAP), tmp_path / "tiles", 50)
    for language, code in examples(page):
        if language == "yaml":
            (path := tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
            assert not re.search("sweep|search", code) or config_of(read_yaml(path)).candidates
        elif language == "json":
            run_pdal(
                [
                    "in.laz",
                    json.loads(code),
                    {"filename": "stage.laz", "forward": "all", "extra_dims": "all"},
                ],
                tmp_path,
            )
            assert len(kept_rows(tmp_path / "stage.laz")) == 500
        else:
            (script := tmp_path / "example").write_text(code)
            shell = ["bash", "-eo", "pipefail"] if language == "sh" else [BIN / "python"]
            run(*shell, script, cwd=tmp_path)


def assert_all_run(cloud, lines_of_flags):
    """In one process, since starting one takes far longer than these reductions."""
    start = ["optd", "reduce", cloud.name, "out.laz", "--debug"]  # which ends with an exception
    commands = [start + shlex.split(flags) for flags in lines_of_flags]
    code = textwrap.dedent(f"""
        import contextlib, sys, pdal_optd.cli
        for sys.argv in {commands}:
            with contextlib.suppress(SystemExit):
                pdal_optd.cli.main()
    """)
    said = run(BIN / "python", "-c", code, cwd=cloud.parent).stdout
    assert len(re.findall(r"^(Kept|Marked) \S+ of ", said, re.MULTILINE)) == len(commands)


def test_each_job_in_the_table_runs(cloud):
    rows = table("options.md", "Which options for which job")
    assert_all_run(cloud, [flags.strip("`") for _, flags in rows])


def test_each_translation_from_another_tool_runs(cloud):
    lines = re.findall(r"\| `(--.*?)`", (ROOT / "docs/switching.md").read_text())
    assert len(lines) > 15
    assert_all_run(cloud, set(lines))


def test_the_tables_match_the_definitions():
    rows = table("options.md", "All options")
    assert [(name, meaning) for name, _, meaning in rows] == [
        (f"`{name}`", option.metadata["meaning"]) for name, option in OPTIONS.items()
    ]
    assert [default.strip("`") for _, default, _ in rows] == [
        str(option.default or "") for option in OPTIONS.values()
    ]
    assert names("workflow.md", "The report") == set(SECTIONS)
    assert names("smooth-and-segment.md", "Smoothing") == set(SMOOTHERS)
    assert names("options.md", "Which method") == set(METHODS)
    assert names("workflow.md", "Config keys") == set(KEYS)
    assert names("selection.md", "Measures") == {*MEASURES, "kept_class_<code>"}
    assert names("workflow.md", "Templates") == {path.stem for path in TEMPLATES.iterdir()}
    assert names("pdal.md", "Ready pipelines") == {path.stem for path in PIPELINES.iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings
            ]


@pytest.mark.parametrize(
    "command", [command.callback.__name__ for command in app.registered_commands]
)
def test_each_help_has_an_example(command):
    assert f"Example: optd {command}" in optd(command, "--help").stdout


def test_the_short_help_fits_a_screen_and_the_long_one_has_every_option():
    short, long = (optd("reduce", flag, env={"COLUMNS": "80"}).stdout for flag in ("-h", "--help"))
    assert len(short.splitlines()) <= 45
    assert "How much to keep" in short and "--percent" in short and "--help" in short
    assert all(f"--{name.replace('_', '-')}" in long for name in OPTIONS)
