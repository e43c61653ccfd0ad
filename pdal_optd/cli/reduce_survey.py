"""`optd reduce --survey`: find the tiles, reduce them as one cloud, and print a summary."""

import json
from dataclasses import replace
from pathlib import Path

from pdal_optd.cli.common import progress_bar
from pdal_optd.cli.outcome import print_outcome
from pdal_optd.cli.reduce_many import print_files, reductions_for
from pdal_optd.errors import UsageError, warn
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.inputs import find_inputs
from pdal_optd.files.many_files import FileOutcome
from pdal_optd.files.survey_files import reduce_survey
from pdal_optd.files.tiles_in_area import tiles_in_area


def reduce_as_survey(
    like: FileReduction, patterns: list[str], folder: Path | None, as_json: bool
) -> None:
    """Each tile goes into the `folder`. Without one, all go into the file that `like` names."""
    if like.size or like.size_share or like.plot:
        name = "--save-plot" if like.plot else "--size"
        raise UsageError(f"--survey does not go with {name}. Leave one out.")
    if like.memory:
        warn("--memory does nothing with --survey, which holds one tile at a time. Leave it out.")
    like = replace(like, memory=None)
    inputs = tiles_in_area(
        find_inputs(patterns, Path(), like.target if folder is None else None), [like.options]
    )
    tiles = [replace(like, source=tile.path) for tile in inputs]
    tiles = reductions_for(like, inputs, folder) if folder else tiles
    with progress_bar(lines_in_logs=True) as progress:
        outcome, counts = reduce_survey(
            {t.id: own for t, own in zip(inputs, tiles)}, progress, is_one_file=folder is None
        )
    if as_json:
        files = [
            own._asdict() | {"input": str(tile.source), "output": str(tile.target)}
            for tile, own in zip(tiles, counts)
        ]
        return print(json.dumps(outcome.summary() | {"files": files}, indent=2))
    if folder:
        print_files({tile: FileOutcome(own._asdict(), []) for tile, own in zip(tiles, counts)})
    return print_outcome(like.options, outcome, folder or like.target)
