"""The files that the writers in `after` make: their names, and that none overwrites another."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from pdal_optd.errors import UsageError
from pdal_optd.formats.interface import Stage

NAME = "{name}"
_NO_FILE = re.compile(rf"(?i)stdout$|{re.escape(os.devnull)}$|\w\w+:(?!//)")  # the last as in PG:
_REMOTE = re.compile(r"/vsi|\w\w+://")
_VIEW_NUMBER = "#"  # PDAL writes a file for each view, with its number in this place


def named_for(stages: list[Stage], name: str) -> list[Stage]:
    """The stages with a result's `name` in their file names."""
    return [
        stage | {"filename": stage["filename"].replace(NAME, name)}
        if isinstance(stage.get("filename"), str)
        else stage
        for stage in stages
    ]


def writes_file(stage: Stage) -> bool:
    """Whether a stage replaces a file. Other writers, as for a database, can run many times."""
    is_writer = stage["type"].startswith("writers.") and isinstance(stage.get("filename"), str)
    return is_writer and not _NO_FILE.match(stage["filename"])


def local_files(stages: list[Stage], directory: Path) -> list[Path]:
    names = (stage["filename"] for stage in stages if writes_file(stage))
    return [Path(os.path.abspath(directory / name)) for name in names if not _REMOTE.match(name)]


def missing_files(stages: list[Stage], directory: Path) -> list[Path]:
    files = local_files(stages, directory)
    return [path for path in files if _VIEW_NUMBER not in path.name and not path.exists()]


def make_folders(stages: list[Stage], directory: Path) -> None:
    for path in local_files(stages, directory):
        path.parent.mkdir(parents=True, exist_ok=True)


def check_writers_come_last(stages: list[Stage]) -> None:
    """A survey's filters run on each tile, and then its writers run once, on all the tiles."""
    first = next((n for n, stage in enumerate(stages) if writes_file(stage)), len(stages))
    if late := [stage["type"] for stage in stages[first:] if stage["type"].startswith("filters.")]:
        raise UsageError(
            f"after: {late[0]} follows the writer of {stages[first]['filename']}. In a survey, "
            "the writers run once, on all the finished tiles. Put them last."
        )


def check_apart(
    stages: list[Stage], names: list[str], directory: Path, others: Iterable[Path]
) -> None:
    """Refuse writers that would write one file twice, or one of the run's `others`."""
    if not (writers := [stage for stage in stages if writes_file(stage)]):
        return
    taken = set(map(os.path.realpath, others))
    written_for: dict[str, str] = {}
    for name in names:
        for typed, writer in zip(writers, named_for(writers, name)):
            file = writer["filename"]
            place = file if _REMOTE.match(file) else os.path.realpath(directory / file)
            if _VIEW_NUMBER in name and NAME in typed["filename"]:
                raise UsageError(f"after: PDAL would put a number for the # in {file}. Rename it.")
            if place in taken:
                raise UsageError(
                    f"after: {file} is an input or a result of this run. Write to another file."
                )
            if written_for.get(place) == name:
                raise UsageError(f"after: Two writers write {file}. Give each a file of its own.")
            if place in written_for:
                example = f"{NAME}-{Path(typed['filename']).name}"
                raise UsageError(
                    f"after: {written_for[place]} and {name} would both be written to {file}. "
                    f"Put {NAME} in the file's name, as in '{example}'."
                )
            written_for[place] = name
