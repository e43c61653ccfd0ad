"""The `optd` command. Each module is one command, and loads what it needs only when it runs."""

import re
import sys
from pathlib import Path

from pdal_optd.support.console import run_guarded

_NOT_AT_ONCE = ("--memory", "--cores", "--output-dir", "--survey", "--help")


def _with_mark_value(arguments: list[str]) -> list[str]:
    """Let a bare --mark mean the key-point flag; Typer has no options with an optional value."""
    return [
        "--mark=keypoint"
        if argument == "--mark" and re.search(r"^-|^$|[./\\]", following)
        else argument
        for argument, following in zip(arguments, [*arguments[1:], ""])
    ]


def _start_reading(arguments: list[str]) -> None:
    """For a plain `reduce IN OUT`, start decompressing IN even before the arguments are parsed."""
    is_usual = (
        arguments[:1] == ["reduce"] and len(arguments) > 3 and not arguments[2].startswith("-")
    )
    if is_usual and not any(word.startswith(_NOT_AT_ONCE) for word in arguments):
        from pdal_optd.formats.las import early_decompression

        early_decompression.begin(Path(arguments[1]))


def main() -> None:
    arguments = sys.argv[1:]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    ours = _with_mark_value([argument for argument in arguments[:end] if argument != "--debug"])

    def run() -> None:
        _start_reading(ours)
        from pdal_optd.cli.app import app

        # What follows `--` is Snakemake's in `optd run`, and file names elsewhere.
        app(
            ours + ([] if ours[:1] == ["run"] else arguments[end:]),
            "optd",
            obj=arguments[end + 1 :],
        )

    run_guarded(run, debug="--debug" in arguments[:end])
